"""A survey's spectra, small enough to draw."""

from dataclasses import dataclass

import numpy as np

from dsp.occupancy import Watch
from dsp.types import Reals
from receiver.history.period import Period
from receiver.model.observation import NO_LEVEL, Observation
from receiver.model.panorama import Axis

_GAP_SHARE, _MOST_RANGES = 0.1, 12


@dataclass(frozen=True)
class Panorama:
    """Levels are in dBFS, and NaN where there is none."""

    axis: Axis
    peak: Reals
    mean: Reals
    waterfall: Reals
    """The peak of each of the period's slices."""
    watch: Watch
    """How the usual frequency was observed."""


def _levels(one: Observation, column: str, axis: Axis) -> Reals:
    cells = one.cells[one.cells[column] > NO_LEVEL]
    return axis.highest(cells["cell"] * one.cell_hz, one.cell_hz, cells[column] / 10)


def panorama(period: Period, band_hz: tuple[float, float] | None, points: int) -> Panorama | None:
    """Return that of a band, or of all that was observed, with wide gaps left out."""
    hertz = np.unique(np.concatenate([[], *(t.cells["cell"] * t.cell_hz for t in period.totals)]))
    hertz = hertz[(hertz >= band_hz[0]) & (hertz <= band_hz[1])] if band_hz else hertz
    if not len(hertz):
        return None
    cell_hz, gaps_hz = max(one.cell_hz for one in period.totals), np.diff(hertz)
    wide = np.flatnonzero(gaps_hz > cell_hz * (_GAP_SHARE * len(hertz) + 4))
    cuts = np.sort(wide[np.argsort(-gaps_hz[wide])[: _MOST_RANGES - 1]]) + 1
    ranges_hz = [
        (float(r[0] - cell_hz / 2), float(r[-1] + cell_hz / 2)) for r in np.split(hertz, cuts)
    ]
    axis = Axis(ranges_hz, min(points, len(hertz)))
    peak, mean = (
        np.fmax.reduce([_levels(one, name, axis) for one in period.totals])
        for name in ("peak", "mean")
    )
    watches = sorted(period.watches(hertz[:: len(hertz) // 200 + 1]), key=lambda w: w.observed_s)
    waterfall = np.array([_levels(one, "peak", axis) for one in period.slices])
    return Panorama(axis, peak, mean, waterfall, watches[len(watches) // 2])
