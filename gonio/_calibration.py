"""Fitting, loading and saving a calibration."""

import warnings
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from calib_store import Calibration, load, save
from calib_store.file import encode
from dsp.coupling.sweep import Sweep
from dsp.errors import InputError
from gonio._station import Name, Settings, finite, station


def calibrate(
    sweep: ArrayLike | Name,
    *,
    azimuth_deg: ArrayLike | None = None,
    frequency_hz: ArrayLike | None = None,
    elevation_deg: ArrayLike = 0.0,
    positions_m: ArrayLike | None = None,
    config: Settings | None = None,
    sectors: int | None = None,
) -> Calibration:
    """Fit a sweep table, or (rows, channels) of responses with each row's azimuth and frequency.

    Each row may have its own unknown complex scale. `held_out_deg` has the error that is left.
    """
    from receiver.calibrate.sweep import Options, calibrate_sweep, fit_sweep, require_fit_for_array

    settings, options = station(positions_m, config, None), Options(sectors=sectors)
    if sectors is not None and not 1 <= sectors <= 360:
        raise InputError("sectors: must be from 1 to 360")
    if isinstance(sweep, str | PathLike):
        outcome = calibrate_sweep(Path(sweep), settings, options)
    else:
        rows = finite(sweep, "sweep", complex)
        if rows.ndim != 2 or rows.shape[1] != settings.channels or not len(rows):
            raise InputError(
                f"sweep: has the shape {rows.shape}, and must be (rows, {settings.channels})"
            )
        given = {
            "frequency_hz": frequency_hz,
            "azimuth_deg": azimuth_deg,
            "elevation_deg": elevation_deg,
        }
        columns = [finite(values, name, float) for name, values in given.items()]
        if any(one.shape not in ((), (len(rows),)) for one in columns):
            raise InputError(f"{', '.join(given)}: each must be one number, or one for each row")
        hertz, azimuth, elevation = (one * np.ones(len(rows)) for one in columns)
        table = Sweep(hertz, azimuth % 360, elevation, rows)
        require_fit_for_array(table, settings, "sweep")
        outcome = fit_sweep(table, settings, options, lambda: None)
    for warning in outcome.warnings:
        warnings.warn(warning, stacklevel=2)
    return encode(outcome.calibration)[1]


def load_calibration(path: Name) -> Calibration:
    """Read a calibration file."""
    return load(Path(path))


def save_calibration(calibration: Calibration, path: Name) -> None:
    """Write a file that a station's `[calibration] file` can name."""
    save(calibration, Path(path))
