"""Figures of merit of a pattern in azimuth."""

from typing import NamedTuple

import numpy as np

from dsp.geometry import difference
from dsp.types import Complexes, Reals


class Lobes(NamedTuple):
    """A figure is None where the pattern has no such thing."""

    peak_deg: float
    width_deg: float | None
    """Between the half-power points."""
    sidelobe_db: float | None
    """The highest level outside the main lobe, over the main lobe's."""


def lobes(azimuth_deg: Reals, pattern: Complexes, look_deg: float) -> Lobes:
    """Measure the lobe that holds the look direction. A whole circle is cut open behind it."""
    order = np.argsort(difference(azimuth_deg, look_deg))
    angle, level = difference(azimuth_deg, look_deg)[order], np.abs(pattern[order])
    top = int(np.abs(angle).argmin())
    while (
        higher := max(top - 1, top + 1, key=lambda n: level[n] if 0 <= n < len(level) else 0)
    ) >= 0:
        if higher == len(level) or level[higher] <= level[top]:
            break
        top = higher
    level_db = 20 * np.log10(level / level[top] + 1e-15)
    edges, outside = [], []
    for side in (slice(top, None), slice(top, None, -1)):
        levels, angles = level_db[side], angle[side]
        down = np.flatnonzero(levels < -3.0103)
        if len(down):
            pair = [down[0], down[0] - 1]
            edges.append(float(np.interp(-3.0103, levels[pair], angles[pair])))
            rising = np.flatnonzero(np.diff(levels[down[0] :]) > 0)
            outside += [float(levels[down[0] + first + 1 :].max()) for first in rising[:1]]
    width = edges[0] - edges[1] if len(edges) == 2 else None
    return Lobes(float(azimuth_deg[order[top]]), width, max(outside, default=None))


def correlation(one: Complexes, other: Complexes) -> float:
    """Return how alike two patterns are, in amplitude and phase, up to a scale."""
    return float(abs(np.vdot(one, other)) / (np.linalg.norm(one) * np.linalg.norm(other)))
