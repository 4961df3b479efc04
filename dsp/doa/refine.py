"""Moves a peak off the grid."""

from dataclasses import dataclass

import numpy as np

from dsp.array.manifold import Search
from dsp.geometry import steering, wrap
from dsp.types import Matrices, Reals

_STENCIL_DEG = 0.02
_AZIMUTH = np.array([0, -1, 1, 0, 0, 1, -1]) * _STENCIL_DEG
_ELEVATION = np.array([0, 0, 0, -1, 1, 1, -1]) * _STENCIL_DEG
_MAX_STEP_DEG = 2.0
_LAST_STEP_DEG = 0.12  # It leaves an error of about its square over the beam's width.


@dataclass(frozen=True)
class Nulls:
    """The bottom of each null."""

    azimuth_deg: Reals
    elevation_deg: Reals
    misfit: Reals
    """The response's share outside the signal subspace."""
    curvature: Reals
    """Second derivative of that share in azimuth, per square degree, with elevation free."""
    shares: Reals
    """(sources, channels): the response's share along each eigenvector."""


def refine(
    search: Search,
    frequency_hz: Reals,
    basis: Matrices,
    weights: Reals,
    azimuth_deg: Reals,
    elevation_deg: Reals,
    steps: int = 6,
) -> Nulls:
    """Descend by Newton's method on the weighted sum of a response's shares along eigenvectors.

    `basis` maps an ideal response to their coordinates. For MUSIC, `weights` pick out the noise.
    """
    points = 7 if search.scans_elevation else 3
    noise = weights[..., None].astype(float)
    transposed = basis.swapaxes(1, 2)
    low, high = search.elevation_range_deg
    for _ in range(steps):
        ideal = steering(
            search.positions_m,
            frequency_hz[:, None],
            azimuth_deg[:, None] + _AZIMUTH[:points],
            elevation_deg[:, None] + _ELEVATION[:points],
        )
        shares = np.abs(ideal @ transposed) ** 2
        shares /= shares.sum(axis=2, keepdims=True)
        cost = (shares @ noise)[..., 0].T
        slope, curvature = _derivatives(cost[1], cost[0], cost[2])
        rise = np.zeros_like(slope)
        if search.scans_elevation:
            tilt, bend = _derivatives(cost[3], cost[0], cost[4])
            twist = (_derivatives(cost[6], cost[0], cost[5])[1] - curvature - bend) / 2
            pinned = ((elevation_deg <= low) & (tilt > 0)) | ((elevation_deg >= high) & (tilt < 0))
            twist = np.where(pinned | (twist**2 >= curvature * bend), 0, twist)
            slope, curvature = slope - twist * tilt / bend, curvature - twist**2 / bend
            rise = np.clip((twist * slope / curvature - tilt) / bend, -_MAX_STEP_DEG, _MAX_STEP_DEG)
            rise = np.clip(elevation_deg + rise, low, high) - elevation_deg
        turn = np.clip(-slope / curvature, -_MAX_STEP_DEG, _MAX_STEP_DEG)
        azimuth_deg, elevation_deg = azimuth_deg + turn, elevation_deg + rise
        if np.max(np.abs(turn) + np.abs(rise)) < _LAST_STEP_DEG:
            break
    azimuth_deg = np.where(search.behind(azimuth_deg), search.mirror(azimuth_deg), azimuth_deg)
    misfit = np.maximum(cost[0] + slope * turn / 2, 0)
    return Nulls(wrap(azimuth_deg), elevation_deg, misfit, curvature, shares[:, 0])


def _derivatives(before: Reals, here: Reals, after: Reals) -> tuple[Reals, Reals]:
    """Return slope and curvature. The curvature is kept positive, so steps go downhill."""
    curvature = np.maximum((before + after - 2 * here) / _STENCIL_DEG**2, 1e-12)
    return (after - before) / (2 * _STENCIL_DEG), curvature
