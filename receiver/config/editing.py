"""Changes a config from the page, keeps its comments, and can undo each change."""

import hashlib
from collections.abc import MutableMapping
from itertools import count
from pathlib import Path
from typing import Any

import msgspec
import tomlkit

from calib_store.atomic import write_atomically
from dsp.errors import InputError
from receiver.config.array import Array
from receiver.config.station import Config, Estimator, Station, load_config, state_path
from receiver.text.decoding import read_text
from receiver.text.toml import as_strict_toml

EDITABLE = {
    "station": Station.__struct_fields__,
    "array": Array.__struct_fields__,
    "source": ("center_hz", "gain_db", "scan_hz", "dwell_s"),
    "detector": ("ignore_hz", "watched_only", "resolution_hz"),
    "estimator": Estimator.__struct_fields__,
    "web": ("signal_hz",),
}
"""None of these is a path, a command, a secret or an address to listen on."""
LISTS = ("watch", "alert")
_MOST_UNDO = 20


class _Step(msgspec.Struct):
    before: str
    after_sha256: str


def settings_of(config: Config) -> dict[str, Any]:
    """Return what can be changed, by dotted key. Apprise's addresses hold secrets, and stay out."""
    tables = msgspec.to_builtins(config, enc_hook=str)
    values = {
        f"{table}.{key}": tables[table][key]
        for table, keys in EDITABLE.items()
        for key in keys
        if key in (tables[table] or {})
    }
    for rule in tables["alert"]:
        del rule["apprise"]
    return values | {name: tables[name] for name in LISTS}


def with_changes(text: str, changes: dict[str, Any]) -> str:
    """Return a config's text with these dotted keys set. None removes a key."""
    try:
        document = tomlkit.parse(as_strict_toml(text))
        for name, value in changes.items():
            table, _, key = name.partition(".")
            if not key:
                _set_list(document, name, value)
            elif value is not None:
                document.setdefault(table, tomlkit.table())[key] = value
            elif key in document.get(table, ()):
                del document[table][key]
        return tomlkit.dumps(document)
    except (
        ValueError,
        TypeError,
        AttributeError,
        RecursionError,
        tomlkit.exceptions.TOMLKitError,
    ) as error:
        raise InputError(f"the change cannot be written as TOML: {error}") from None


def _set_list(document: MutableMapping[str, Any], name: str, entries: list[dict[str, Any]]) -> None:
    """An entry that keeps its name keeps its comments, and the keys that the page does not show."""
    old, tables = list(document.pop(name, [])), tomlkit.aot()
    for index, entry in enumerate(entries):
        if "apprise" in entry:
            raise InputError("apprise addresses can name files, so they are set in the config only")
        renamed = len(old) == len(entries) and all(
            old[index].get("name") != e.get("name") for e in entries
        )
        same = (
            old[index]
            if renamed
            else next((one for one in old if one.get("name") == entry.get("name")), None)
        )
        reusable = isinstance(same, tomlkit.items.Table) and not any(same is one for one in tables)
        table = same if isinstance(same, tomlkit.items.Table) and reusable else tomlkit.table()
        if same and not reusable and "apprise" in same:
            table["apprise"] = list(same["apprise"])
        for key in set(table) - {"apprise"} - {key for key in entry if entry[key] is not None}:
            del table[key]
        table.update({k: v for k, v in entry.items() if v is not None and table.get(k) != v})
        tables.append(table)
    if entries:
        document[name] = tables


def _sha256(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


class Editor:
    """A config file, and the last twenty versions of it."""

    def __init__(self, path: Path) -> None:
        self._path, self._steps_path = path, state_path(path, "undo.json")

    @property
    def can_undo(self) -> bool:
        """Whether the file is as the last change left it."""
        steps = self._steps()
        return bool(steps) and steps[-1].after_sha256 == _sha256(self._text())

    def propose(self, changes: dict[str, Any]) -> tuple[str, Config, str]:
        """Return the new text, its config and a remark, or raise `InputError`. Nothing is saved."""
        for name in changes:
            table, _, key = name.partition(".")
            if name not in LISTS and key not in EDITABLE.get(table, ()):
                raise InputError(f"{name!r} cannot be changed from here")
        text, remark = with_changes(self._text(), changes), ""
        config = load_config(self._path, text)
        config.require_plausible(self._path)
        try:
            config.load_calibrations()
        except InputError:
            if not any(name.startswith("array.") for name in changes):
                raise
            folder = config.store.folder
            unused = (f"{folder}-{n}" for n in count(2) if not Path(f"{folder}-{n}").exists())
            text = with_changes(text, {"calibration.file": None, "calibration.store": next(unused)})
            config, remark = (
                load_config(self._path, text),
                "The old array's calibration is set aside.",
            )
        return text, config, remark

    def save(self, text: str) -> None:
        """Replace the file."""
        steps = [*self._steps()[1 - _MOST_UNDO :], _Step(self._text(), _sha256(text))]
        if not self._steps_path.exists():
            self._steps_path.touch(0o600)  # It holds the token, as the config does.
        write_atomically(self._steps_path, msgspec.json.encode(steps))
        try:
            write_atomically(self._path, text.encode())
        except InputError:
            write_atomically(self._steps_path, msgspec.json.encode(steps[:-1]))
            raise

    def undo(self) -> None:
        """Take the last change back, or raise `InputError`."""
        if not self.can_undo:
            raise InputError("there is nothing to undo, or the file has been edited since")
        *steps, last = self._steps()
        write_atomically(self._path, last.before.encode())
        write_atomically(self._steps_path, msgspec.json.encode(steps))

    def _text(self) -> str:
        return read_text(self._path, 1 << 20)

    def _steps(self) -> list[_Step]:
        try:
            return msgspec.json.decode(self._steps_path.read_bytes(), type=list[_Step])
        except (OSError, ValueError):
            return []
