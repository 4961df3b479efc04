"""The other estimators, each of which moves a source from MUSIC's peak to its own nearest one."""

from typing import Literal

import numpy as np

from dsp.array.manifold import Search
from dsp.doa.refine import Nulls, refine
from dsp.doa.sighting import Sightings
from dsp.geometry import SPEED_OF_LIGHT_M_S, difference, uniform_line, wrap
from dsp.linalg import adjoint
from dsp.types import Reals

Method = Literal["music", "bartlett", "capon", "root-music"]


def peak(method: Method, seen: Sightings, search: Search, null: Nulls) -> tuple[Reals, Reals]:
    """Return the method's azimuths and elevations."""
    if method == "music":
        return null.azimuth_deg, null.elevation_deg
    if method == "root-music":
        return _root(seen, search, null), null.elevation_deg
    values = seen.values
    weights = 1 - values / values[:, :1] if method == "bartlett" else values[:, -1:] / values
    start = null.azimuth_deg, null.elevation_deg
    found = refine(search, seen.steering_hz, seen.basis, weights, *start, steps=30)
    return found.azimuth_deg, found.elevation_deg


def _root(seen: Sightings, search: Search, null: Nulls) -> Reals:
    """On an even line the null spectrum is a polynomial in the phase step (Barabell, 1983)."""
    line = uniform_line(search.positions_m)
    assert line
    channels = len(line.order)
    noise = seen.basis[..., line.order] * (np.arange(channels) >= seen.sources[:, None])[..., None]
    projector = adjoint(noise) @ noise
    terms = [projector.trace(lag, 1, 2) for lag in range(channels - 1, -channels, -1)]
    reach = 2 * np.pi * seen.steering_hz * line.spacing_m / SPEED_OF_LIGHT_M_S
    reach *= np.cos(np.radians(null.elevation_deg))
    off_axis = np.radians(difference(null.azimuth_deg, line.axis_deg))
    step = reach * np.cos(off_axis)
    for row, polynomial in enumerate(np.transpose(terms)):
        roots = np.roots(polynomial) * np.exp(-1j * step[row])
        step[row] += np.angle(roots[np.abs(roots - 1).argmin()])
    turn = np.copysign(np.arccos(np.clip(step / reach, -1, 1)), off_axis)
    return wrap(line.axis_deg + np.degrees(turn))
