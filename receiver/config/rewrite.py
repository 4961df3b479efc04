"""Changes the text of a config one table at a time, so that all else stays as it was written.

A TOML library takes a comment above a header for part of the table before it, and so moves or
drops it with that table.
"""

import re
import tomllib
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import tomlkit

from dsp.errors import InputError
from receiver.text.toml import as_strict_toml

_HEADER = re.compile(r"""\s*\[\[?[\w\s."'-]+\]\]?\s*(#.*)?\s*""")
_COMMENT, _UNUSED_KEY = re.compile(r"\s*#"), re.compile(r"\s*#\s*[\w.]+\s*=")


@dataclass(eq=False)
class _Table:
    """A table or an entry of a list, with the comments that touch it."""

    header: str
    text: str
    after: str = "\n"
    """The blank lines and comments that follow, and belong to no table."""

    @property
    def values(self) -> dict[str, Any]:
        return tomllib.loads(self.text)


def _split(text: str) -> list[_Table]:
    """Return the keys before the first header, and then each table."""
    groups: list[tuple[str, list[str]]] = [("", [])]
    for line in re.findall(r".*\n", text if text.endswith("\n") else f"{text}\n"):
        before = groups[-1][1]
        with suppress(tomllib.TOMLDecodeError):  # Then the line is within a long text or list.
            if _HEADER.fullmatch(line) and tomllib.loads("".join(before)) is not None:
                start = len(before)
                while start and _COMMENT.match(before[start - 1]):
                    start -= 1
                follows_key = bool(start and before[start - 1].strip())
                while start < len(before) and follows_key and _UNUSED_KEY.match(before[start]):
                    start += 1
                start = start or len(before)  # The file's title is no table's.
                groups.append((re.sub(r"""[\s"']|#.*""", "", line), before[start:]))
                del before[start:]
        groups[-1][1].append(line)
    tables = []
    for header, lines in groups:
        end = len(lines)
        while end and (_COMMENT.match(lines[end - 1]) or not lines[end - 1].strip()):
            end -= 1
        while end < len(lines) and lines[end].strip():
            end += 1
        tables.append(_Table(header, "".join(lines[:end]), "".join(lines[end:])))
    return tables


def with_changes(text: str, changes: dict[str, Any]) -> str:
    """Return a config's text with these dotted keys or lists set. None removes a key."""
    try:
        tables = _split(as_strict_toml(text))
        for name, value in changes.items():
            table, _, key = name.partition(".")
            if key:
                _set_key(tables, table, key, value)
            else:
                _set_list(tables, name, value)
        return "".join(one.text + one.after for one in tables)
    except (
        ValueError,
        TypeError,
        AttributeError,
        RecursionError,
        tomlkit.exceptions.TOMLKitError,
    ) as error:
        raise InputError(f"the change cannot be written as TOML: {error}") from None


def with_tables(text: str, new: dict[str, dict[str, Any] | None]) -> str:
    """Return a config's text with these whole tables in place of its own. None removes one."""
    root, *tables = _split(as_strict_toml(text))
    document = tomlkit.parse(root.text)
    for name in new:
        document.pop(name, None)
    root.text, kept = tomlkit.dumps(document), [root]
    for table in tables:
        if table.header.strip("[]").partition(".")[0] in new:
            kept[-1].after += table.after * bool(table.after.strip())
        else:
            kept.append(table)
    for name, values in new.items():
        if values:
            _insert(kept, len(kept), _Table(f"[{name}]", tomlkit.dumps({name: values})))
    return "".join(one.text + one.after for one in kept)


def _insert(tables: list[_Table], place: int, new: _Table) -> _Table:
    """Put a table in, with a blank line before it, and ahead of what followed the one before."""
    before = tables[place - 1]
    if place < len(tables):
        new.after, before.after = before.after, "\n"
    else:
        new.after, before.after = (
            "",
            before.after.rstrip() + "\n" * (1 + bool(before.after.strip())),
        )
    tables.insert(place, new)
    return new


def _set_key(tables: list[_Table], name: str, key: str, value: Any) -> None:
    found = tables[0] if name in tables[0].values else None
    found = found or next((one for one in tables if one.header == f"[{name}]"), None)
    if value is None and not (found and key in found.values[name]):
        return
    found = found or _insert(tables, len(tables), _Table(f"[{name}]", f"[{name}]\n"))
    document: Any = tomlkit.parse(found.text)
    if value is None:
        del document[name][key]
    else:
        document[name][key] = value
    found.text = tomlkit.dumps(document)


def _set_list(tables: list[_Table], name: str, entries: list[dict[str, Any]]) -> None:
    """An entry that keeps its name keeps its comments, and the keys that the page does not show."""
    header = f"[[{name}]]"
    if name in (root := tables[0]).values:  # A list on one line becomes tables.
        document = tomlkit.parse(root.text)
        for entry in document.pop(name).unwrap():
            _insert(tables, len(tables), _Table(header, f"{header}\n{tomlkit.dumps(entry)}"))
        root.text = tomlkit.dumps(document)
    old = [one for one in tables if one.header == header]
    texts = [
        _entry(text or f"{header}\n", name, entry)
        for text, entry in zip(_match(old, name, entries), entries, strict=True)
    ]
    for table, text in zip(old, texts, strict=False):
        table.text = text
    for table in old[len(texts) :]:
        before = tables[tables.index(table) - 1]
        before.after = before.after * bool(before.after.strip()) + table.after or before.after
        tables.remove(table)
    place = tables.index(old[-1]) + 1 if len(texts) > len(old) > 0 else len(tables)
    for offset, text in enumerate(texts[len(old) :]):
        _insert(tables, place + offset, _Table(header, text))


def _match(old: list[_Table], name: str, entries: list[dict[str, Any]]) -> list[str | None]:
    """Return each entry's old text: by its name, or else by its place if it was renamed."""
    free = {index: one.values[name][0].get("name") or None for index, one in enumerate(old)}
    chosen: list[int | None] = []
    for entry in entries:
        same = (index for index, known in free.items() if known == (entry.get("name") or None))
        chosen.append(index := next(same, None))
        if index is not None:
            del free[index]
    if len(old) == len(entries):
        chosen = [n if one is None and n in free else one for n, one in enumerate(chosen)]
    return [None if index is None else old[index].text for index in chosen]


def _entry(text: str, name: str, entry: dict[str, Any]) -> str:
    if "apprise" in entry:
        raise InputError("apprise addresses can name files, so they are set in the config only")
    document: Any = tomlkit.parse(text)
    table, given = document[name][0], {k: v for k, v in entry.items() if v is not None}
    for key in set(table) - {"apprise", *given}:
        del table[key]
    table.update({key: value for key, value in given.items() if table.get(key) != value})
    return tomlkit.dumps(document)
