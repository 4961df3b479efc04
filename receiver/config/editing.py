"""Changes a config from the page, keeps its comments, and can undo each change."""

import hashlib
import tomllib
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, get_args

import msgspec

from calib_store.atomic import write_atomically
from dsp.errors import InputError
from receiver.config.array import Array
from receiver.config.decoder import Name
from receiver.config.radios import preset_of, preset_text, tuned_to
from receiver.config.rewrite import with_changes, with_tables
from receiver.config.station import Config, load_config, state_path
from receiver.config.tables import Estimator, Station
from receiver.text.decoding import read_text
from receiver.text.toml import MAX_BYTES, as_strict_toml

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
MOST_ENTRIES = {
    "watch": 1000,
    "alert": 100,
    "source.scan_hz": 1000,
    "detector.ignore_hz": 1000,
    "web.signal_hz": 100,
}
"""To which a change may let a list grow. A config that is longer already still opens."""
_MOST_UNDO = 20
_DECODERS = [name for name in get_args(Name) if name != "command"]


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
    running = {one.name for one in config.decoders}
    values |= {f"decoder.{name}": name in running for name in _DECODERS}
    return values | {name: tables[name] for name in LISTS} | {"radio": preset_of(config.source)}


def _with_decoder(text: str, name: str, wanted: object) -> str:
    """Switch a named decoder on or off. The others, and so every command, stay as they are."""
    if not isinstance(wanted, bool | None):
        raise InputError(f"decoder.{name}: must be true or false")
    before = tomllib.loads(as_strict_toml(text)).get("decoder", [])
    others = [one for one in before if one.get("name") != name]
    if bool(wanted) == (others != before):
        return text
    return with_changes(text, {"decoder": [*others, {"name": name}] if wanted else others})


def _sha256(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


class Editor:
    """A config file, and the last twenty versions of it."""

    def __init__(self, path: Path) -> None:
        self._path, self._steps_path = path, state_path(path, "undo.json")

    @property
    def revision(self) -> str:
        """A word that changes whenever the file does."""
        return _sha256(self._text())[:16]

    @property
    def can_undo(self) -> bool:
        """Whether the file is as the last change left it."""
        steps = self._steps()
        return bool(steps) and steps[-1].after_sha256 == _sha256(self._text())

    def propose(self, changes: dict[str, Any]) -> tuple[str, Config, str]:
        """Return the new text, its config and a remark, or raise `InputError`. Nothing is saved."""
        changes, text = dict(changes), self._text()
        if new_radio := "radio" in changes:
            text = self._with_radio(text, changes.pop("radio"))
        for name in _DECODERS:
            if f"decoder.{name}" in changes:
                text = _with_decoder(text, name, changes.pop(f"decoder.{name}"))
        for name, value in changes.items():
            table, _, key = name.partition(".")
            if name not in LISTS and key not in EDITABLE.get(table, ()):
                raise InputError(f"{name!r} cannot be changed from here")
            most = MOST_ENTRIES.get(name)
            if most and isinstance(value, list) and len(value) > max(most, self._length(name)):
                raise InputError(f"{name}: takes at most {most} entries, not {len(value)}")
        text, remark = with_changes(text, changes), ""
        config = load_config(self._path, text)
        config.require_plausible(self._path)
        try:
            config.load_calibrations()
        except InputError:
            if not new_radio and not any(name.startswith("array.") for name in changes):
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

    def _with_radio(self, text: str, name: str) -> str:
        """Keep the tuning, and the array unless the new radio has another number of inputs."""
        old, preset = load_config(self._path), tomllib.loads(preset_text(name))
        tables = {table: preset.get(table) for table in ("source", "alignment")}
        changes = tuned_to(name, old.centers_hz[0]) if old.centers_hz else {}
        if scan_hz := getattr(old.source, "scan_hz", None):
            changes |= {"source.center_hz": None, "source.scan_hz": scan_hz}
        array = preset["array"]
        inputs = array.get("elements") or len(array["positions_m"])
        if name != "simulator" and inputs != old.channels:
            tables["array"] = array
            searched = preset.get("estimator", {}).get("azimuth_range_deg")
            changes["estimator.azimuth_range_deg"] = searched
        return with_changes(with_tables(text, tables), changes)

    def _length(self, name: str) -> int:
        with suppress(InputError):
            return len(settings_of(load_config(self._path)).get(name, []))
        return 0

    def _text(self) -> str:
        return read_text(self._path, MAX_BYTES)

    def _steps(self) -> list[_Step]:
        try:
            return msgspec.json.decode(self._steps_path.read_bytes(), type=list[_Step])
        except (OSError, ValueError):
            return []
