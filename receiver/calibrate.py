"""From a user's measurements to a calibration."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from calib_store import Calibration
from dsp.coupling.fit import Size
from dsp.coupling.select import MIN_AZIMUTHS, select
from dsp.errors import InputError
from receiver.config import Config
from receiver.files.sweep import read_sweep

SWEEP_METHODS = ("transformation", "gains")


@dataclass(frozen=True)
class Outcome:
    """A calibration, and the evidence for it."""

    calibration: Calibration
    rows: int
    azimuths: int
    frequencies: int
    held_out_deg: dict[str, float]
    """The error of the best model of each kind, by description, simplest first."""


def describe(size: Size) -> str:
    """Return a model's size in words."""
    if size.kind == "none":
        return "no correction"
    order = f"order {size.order} in frequency" if size.order else "flat in frequency"
    if size.kind == "gains":
        return f"channel gains, {order}"
    if size.elevation_sectors > 1:
        return f"{size.sectors} x {size.elevation_sectors} sectors, {order}"
    return f"{size.sectors} sectors, {order}" if size.sectors > 1 else f"one matrix, {order}"


def calibrate_sweep(
    path: Path,
    config: Config,
    method: str = "transformation",
    sectors: int | None = None,
    tried: Callable[[], None] = lambda: None,
) -> Outcome:
    """Fit a sweep table. `sectors=None` leaves their number to cross-validation."""
    sweep = read_sweep(path, config.channels)
    azimuths = len(sweep.azimuths()[0])
    if azimuths < MIN_AZIMUTHS:
        raise InputError(
            f"{path}: has {azimuths} distinct azimuths, and cross-validation needs {MIN_AZIMUTHS}"
        )
    if sectors and sectors > azimuths:
        raise InputError(f"{path}: {azimuths} azimuths are too few for {sectors} sectors")
    if len(dead := (abs(sweep.response).max(axis=0) == 0).nonzero()[0]):
        raise InputError(f"{path}: channel {dead[0]} is zero in every row")
    found = select(sweep, config.search, sectors=sectors, matrices=method != "gains", tried=tried)
    errors = {describe(size): error for size, error in found.held_out_deg.items()}
    calibration = Calibration(
        config.array.positions,
        found.model,
        f"sweep/{method}",
        describe(found.size),
        {path.name: hashlib.sha256(path.read_bytes()).hexdigest()},
        {"before": found.held_out_deg[Size("none")], "after": found.held_out_deg[found.size]},
    )
    return Outcome(calibration, len(sweep), azimuths, len(sweep.frequencies()), errors)
