"""TOML into typed structs, with errors that name the key."""

import logging
import math
import re
import tomllib
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from dsp.errors import InputError
from receiver.text.decoding import read_text
from receiver.text.units import TYPED, hertz_or_range

T = TypeVar("T")

MAX_BYTES = 1 << 20
_WORDS = {
    "float": "a number",
    "int": "a whole number",
    "str": "text",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
}


def load_toml(
    path: Path,
    kind: type[T],
    prepare: Callable[[dict[str, Any]], None] = lambda _: None,
    text: str | None = None,
) -> T:
    """Read a file, or `text` in its place, into `kind`. Paths are taken relative to the file."""
    guesses: list[bool] = []
    if text is not None and len(text.encode(errors="replace")) > MAX_BYTES:
        raise InputError(f"{path}: would be larger than its limit of {MAX_BYTES >> 20} MiB")
    try:
        text = read_text(path, MAX_BYTES, lambda: guesses.append(True)) if text is None else text
        data = tomllib.loads(as_strict_toml(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    if guesses and not str(data).isascii():
        logging.getLogger("gonio").warning("%s: not UTF-8, so read as Windows-1252", path)
    return convert_tables(data, kind, path, path.absolute().parent, prepare)


def convert_tables(
    data: dict[str, Any],
    kind: type[T],
    name: object,
    folder: Path,
    prepare: Callable[[dict[str, Any]], None] = lambda _: None,
) -> T:
    """Return a file's tables as `kind`, with its paths taken from a folder."""

    def locate(_: type, value: Any) -> Path:
        if not isinstance(value, str) or not value or "\0" in value:
            raise ValueError("expected the name of a file")
        try:
            return folder / Path(value).expanduser()
        except RuntimeError:
            raise ValueError("no such home folder") from None

    try:
        _read_frequencies(data, "")
        prepare(data)
        _check(data, inspect.type_info(kind), "")
        return msgspec.convert(data, kind, dec_hook=locate)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except msgspec.ValidationError as error:
        cause, _, place = str(error).partition(" - at `$")
        cause = cause.replace("Object missing required field", "missing key")
        if cause.startswith("Expected"):
            cause = re.sub("`(.*?)`", _in_words, cause.replace("Expected", "expected"))
        place = place.strip(".`")
        raise InputError(f"{name}: {place}: {cause}" if place else f"{name}: {cause}") from None


def as_strict_toml(text: str) -> str:
    """Mend what people type and TOML forbids: a bare 433.92M, and a word processor's spaces."""
    try:
        tomllib.loads(text)
        return text
    except tomllib.TOMLDecodeError:

        def quote(pair: re.Match[str]) -> str:
            typed = rf'(?<![\w.":])({TYPED}(?::{TYPED})?)(?![\w":])'
            return pair[1] + re.sub(typed, r'"\1"', pair[2])

        text = text.replace("\N{NO-BREAK SPACE}", " ")
        lists = r"\[(?:[^][]|\[[^][]{,200}\]){,4000}\]"
        return re.sub(rf"(_hz *= *)({lists}|[^\n#,}}]{{,60}})", quote, text)


def _as_hertz(value: Any, depth: int = 2) -> Any:
    if isinstance(value, list) and depth:
        return [_as_hertz(item, depth - 1) for item in value]
    return hertz_or_range(value) if isinstance(value, str) else value


def _read_frequencies(table: dict[str, Any], place: str) -> None:
    for key, value in table.items():
        items = value if isinstance(value, list) else [value]
        if key.endswith("_hz"):
            try:
                table[key] = _as_hertz(value)
            except ValueError as error:
                raise InputError(f"{place}{key}: {error}") from None
        for item in items:
            if isinstance(item, dict) and place.count(".") < 4:
                _read_frequencies(item, f"{place}{key}.")


def _in_words(types: re.Match[str]) -> str:
    names = (name for name in types[1].split(" | ") if name != "null")
    return " or ".join(_WORDS.get(name, name) for name in names)


def _check(value: Any, info: inspect.Type, place: str) -> None:
    """Refuse unknown keys and words, and numbers that are not finite."""
    options = info.types if isinstance(info, inspect.UnionType) else (info,)
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{place}: expected a finite number, got {value}")
    if isinstance(value, list):
        lists = (one.item_type for one in options if isinstance(one, inspect.ListType))
        inner = next(lists, inspect.FloatType())
        for index, item in enumerate(value):
            _check(item, inner, f"{place}[{index}]")
    elif isinstance(value, str):
        words = [w for one in options if isinstance(one, inspect.LiteralType) for w in one.values]
        if words and value not in words:
            also = ["a number"] * any(isinstance(one, inspect.IntType) for one in options)
            raise InputError(
                f"{place}: {value!r} is not one of {', '.join(map(str, words + also))}"
            )
    elif isinstance(value, dict):
        structs = [one for one in options if isinstance(one, inspect.StructType)]
        if structs:
            _check_table(value, structs, place)


def _check_table(table: dict[str, Any], structs: list[inspect.StructType], place: str) -> None:
    struct, known = structs[0], {}
    if tag := struct.tag_field:
        tags = tuple(str(one.tag) for one in structs)
        known[tag] = inspect.LiteralType(tags)
        if tag not in table:
            raise InputError(f"{place}: missing key {tag}, one of {', '.join(tags)}")
        _check(str(table[tag]), known[tag], f"{place}.{tag}")
        struct = structs[tags.index(table[tag])]
    types: dict[str, inspect.Type] = {**known, **{f.encode_name: f.type for f in struct.fields}}
    for key, value in table.items():
        if key not in types:
            where = f" in [{re.sub(r'[][]', ' ', place).strip()}]" if place else ""
            where += f" with {tag} = {struct.tag!r}" if tag else ""
            raise InputError(f"unknown key {key!r}{where}; {_suggest(key, types)}")
        _check(value, types[key], f"{place}.{key}".lstrip("."))


def _suggest(key: str, types: dict[str, inspect.Type]) -> str:
    for name, info in types.items():
        if isinstance(info, inspect.StructType) and key in [f.encode_name for f in info.fields]:
            return f"it belongs in [{name}]"
    return f"did you mean {get_close_matches(key.lower(), list(types), 1, 0)[0]!r}?"
