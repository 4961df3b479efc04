"""The offset between a recording's clock and a track's.

At an even speed, an offset looks exactly like a turned mast. At an uneven one it makes an
error that follows the speed, which a turned mast and the antenna's own errors do not.
"""

from typing import NamedTuple

import numpy as np

from dsp.drive.path import Path
from dsp.geometry import difference
from dsp.types import Reals

MOST_OFFSET_S = 30.0
_UNEVEN = 0.08
_HARMONICS = 30
_FREE_DEG, _TRUE_HEADING_DEG = 20.0, 0.1
_CELLS = 360


class Offset(NamedTuple):
    """What to add to the recording's times."""

    seconds: float
    by_heading: bool
    """Whether it also rests on the config's heading being right, which the data allow."""


def is_uneven(path: Path, time_s: Reals) -> bool:
    """Say whether the azimuth's rate varies enough to show an offset, over and above GPS noise."""
    times = np.linspace(time_s[0], time_s[-1], 25)
    azimuth, sigma, _ = path.at(times)
    steps = np.diff(azimuth)
    return bool(
        steps.std() > max(_UNEVEN * abs(steps.mean()), 3 * path.smoothing * np.median(sigma))
    )


def estimate_offset(path: Path, time_s: Reals, seen_deg: Reals) -> Offset:
    """Find the offset with which rough bearings differ from the track's in the smoothest way."""
    cells = np.array_split(np.arange(len(time_s)), min(_CELLS, len(time_s)))
    rows = np.array([cell[len(cell) // 2] for cell in cells])
    time_s, seen_deg = time_s[rows], seen_deg[rows]
    angles = np.radians(seen_deg)[:, None] * np.arange(1, _HARMONICS + 1)
    waves = np.hstack([np.cos(angles), np.sin(angles)])

    def errors(offset_s: float) -> Reals:
        return difference(seen_deg, path.at(time_s + offset_s)[0])

    offsets = np.arange(-MOST_OFFSET_S, MOST_OFFSET_S + 0.01, 0.05)
    table = np.array([errors(offset_s) for offset_s in offsets])
    # The antenna's error is a smooth function of direction, of about the size that is seen.
    ripple = np.min(np.median(np.abs(table - np.median(table, axis=1)[:, None]), axis=1)) * 1.48
    table = np.clip(table, -45, 45)
    noise = np.maximum(path.at(time_s)[1], 0.2 * ripple + 0.05)
    covariance = np.diag(noise**2) + ripple**2 / _HARMONICS * waves @ waves.T

    def best(turn_deg: float) -> tuple[float, float]:
        cost = np.sum(table * np.linalg.solve(covariance + turn_deg**2, table.T).T, axis=1)
        return float(offsets[cost.argmin()]), float(cost.min())

    (free_s, free_cost), (tied_s, tied_cost) = best(_FREE_DEG), best(_TRUE_HEADING_DEG)
    agrees = tied_cost - free_cost < 9
    return Offset(tied_s if agrees else free_s, agrees)
