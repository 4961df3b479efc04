"""Turns a caller's arguments into a station's config."""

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

Name = str | PathLike[str]


def station(
    positions_m: ArrayLike | None, config: Name | None, heading_deg: float | None
) -> Config:
    """Return the config in a file, or the default one for an array."""
    if (positions_m is None) == (config is None):
        raise InputError("give either positions_m or config")
    if config is not None:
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
