"""Turns a caller's arguments into a station's config."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from calib_store import Calibration
from calib_store.file import encode
from dsp.errors import InputError
from receiver.config import Config, load_config
from receiver.text.toml import convert_tables

Name = str | PathLike[str]
Settings = Name | Mapping[str, Any]
"""A config's path, or its tables."""


def _plain(value: Any, depth: int = 8) -> Any:
    """Return a copy in the types that a TOML file has. A key with None is left out."""
    if not depth:
        raise InputError("config: is nested too deeply")
    if isinstance(value, Mapping):
        return {str(k): _plain(one, depth - 1) for k, one in value.items() if one is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(one, depth - 1) for one in value]
    return str(value) if isinstance(value, PathLike) else value


def station(
    positions_m: ArrayLike | None, config: Settings | None, heading_deg: float | None
) -> Config:
    """Return the config in a file or a dict, or the default one for an array."""
    if isinstance(config, Mapping):
        tables = _plain(config)
        if positions_m is not None:
            if "array" in tables:
                raise InputError("give either positions_m, or an array in config")
            tables["array"] = {"positions_m": finite(positions_m, "positions_m", float).tolist()}
        if isinstance(tables.get("source"), dict):
            tables["source"].setdefault("kind", "zmq")
        if isinstance(tables.get("history"), dict):
            tables["history"].setdefault("file", "history.sqlite")
        found = convert_tables(tables, Config, "config", Path.cwd())
    elif (positions_m is None) == (config is None):
        raise InputError("give either positions_m or config")
    elif config is not None:
        found = load_config(Path(config))
    else:
        rows = finite(positions_m, "positions_m", float).tolist()
        found = checked({"array": {"positions_m": rows}}, Config)
    if heading_deg is None:
        return found
    own = msgspec.structs.replace(
        found.station, heading_deg=float(finite(heading_deg, "heading_deg", float))
    )
    return msgspec.structs.replace(found, station=own)


def calibrations(config: Config, calibration: Name | Calibration | None) -> list[Calibration]:
    """Return the one given, or else those of a config that came from a file."""
    if isinstance(calibration, Calibration):
        calibration.require_geometry(config.array.positions, "calibration")
        return [calibration if calibration.id else encode(calibration)[1]]
    if calibration is None and not (config.calibration.file or config.calibration.store):
        return []
    return config.load_calibrations(None if calibration is None else Path(calibration))


def checked(values: object, kind: Any) -> Any:
    """Return values as a table of the config, with its checks."""
    try:
        return msgspec.convert(values, kind)
    except msgspec.ValidationError as error:
        raise InputError(str(error).replace("`", "").replace("$.", "")) from None


def finite(values: Any, name: str, kind: type) -> np.ndarray:
    """Return numbers as an array."""
    try:
        array: np.ndarray = np.asarray(values, kind)
    except (TypeError, ValueError):
        raise InputError(f"{name}: must be numbers, in rows of one length") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name}: must be given, and finite")
    return array
