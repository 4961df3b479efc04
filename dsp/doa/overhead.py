"""Sources that are far above the one elevation that a station searches, such as a balloon.

Such a wave crosses the array with smaller phases than any from the horizon. Searched there alone,
it gives a wrong azimuth, or passes for a direct path with an echo.
"""

from dataclasses import replace

import numpy as np

from dsp.doa.estimates import UNIFORM_DEG, Estimates
from dsp.doa.music import Music
from dsp.doa.problem import Problem
from dsp.geometry import SPEED_OF_LIGHT_M_S, difference, wrap
from dsp.linalg import adjoint, power
from dsp.types import Integers, Mask, Matrices, Reals

_LEAST_MISFIT = 1e-3  # Less comes from a height that moves no azimuth.
_ODDS_AGAINST = 1000.0  # Echoes are far more common, and now and then one fits a height by chance.
_CLEARLY_BETTER, _STEPS = 10.0, 4


def from_above(problem: Problem, found: Estimates) -> Mask:
    """Mend the estimates that one wave from another elevation explains, and return which they are.

    Where it is only somewhat likelier, the error bar grows to allow for its azimuth.
    """
    seen, search = problem.seen, problem.manifold.search
    high = np.zeros(len(found.misfit), bool)
    doubted = problem.wanted & (seen.sources == 1)
    rows: Integers = np.flatnonzero(
        doubted & (found.misfit > _LEAST_MISFIT + 2 * problem.usual_misfit)
    )
    channels = seen.values.shape[1]
    if search.scans_elevation or search.axis_deg is not None or not len(rows):
        return high
    rows, azimuth_deg, elevation_deg = _best_heights(problem, found, rows)
    if not len(rows):
        return high
    part = replace(seen.take(rows), azimuth_deg=azimuth_deg, elevation_deg=elevation_deg)
    whole_sky = problem.manifold.with_search(replace(search, elevation_range_deg=(0.0, 89.0)))
    other = Music().estimate(
        Problem(part, whole_sky, high[rows], problem.echoed[rows], problem.antenna_misfit)
    )
    noise = (channels - 1) * other.sigma_noise_deg**2 / other.variance_per_misfit
    gain = np.maximum(found.misfit[rows] / (other.misfit + noise + 1e-9), 1)
    odds = np.minimum(gain, 1e6) ** (channels - 2) / _ODDS_AGAINST
    chance = odds / (1 + odds)
    sure = (chance > 0.5) & (gain > _CLEARLY_BETTER)
    doubt = np.where(sure, 1 - chance, chance)
    doubt *= difference(other.azimuth_deg, found.azimuth_deg[rows]) ** 2
    for name, column in vars(found).items():
        if name not in ("subspace", "spare"):
            column[rows[sure]] = getattr(other, name)[sure]
    for sigma in found.sigma_deg, found.cautious_sigma_deg:
        sigma[rows] = np.minimum(np.sqrt(sigma[rows] ** 2 + doubt), UNIFORM_DEG)
    high[rows[sure]] = True
    return high


def _best_heights(
    problem: Problem, found: Estimates, rows: Integers
) -> tuple[Integers, Reals, Reals]:
    """Return the rows that a wave from above may fit much better, and its direction.

    The phases are linear in the direction's east and north parts, so Gauss and Newton's method
    finds those in a few steps. It starts from the present direction, and from straight overhead.
    """
    wavenumber = 2 * np.pi * problem.steering_hz[rows] / SPEED_OF_LIGHT_M_S
    phases = wavenumber[:, None, None] * problem.manifold.search.positions_m
    azimuth, elevation = np.radians([found.azimuth_deg[rows], found.elevation_deg[rows]])
    start = np.column_stack([np.cos(azimuth), np.sin(azimuth)]) * np.cos(elevation)[:, None]
    across = np.stack([start, 0 * start])
    for step in range(_STEPS):
        across, misfit = _descend(problem.seen.basis[rows], phases, across)
        if step == 1:
            hopeful = misfit.min(axis=0) < found.misfit[rows] / 2
            rows, phases, across = rows[hopeful], phases[hopeful], across[:, hopeful]
            if not len(rows):
                return rows, np.empty(0), np.empty(0)
    east, north = across[misfit.argmin(axis=0), np.arange(len(rows))].T
    elevation = np.arccos(np.clip(np.hypot(east, north), 0.02, 1))
    return rows, wrap(np.degrees(np.arctan2(north, east))), np.degrees(elevation)


def _descend(basis: Matrices, phases: Reals, across: Reals) -> tuple[Reals, Reals]:
    """Return (starts, rows, 2) after one step, and the misfit before it."""
    size = np.linalg.norm(across, axis=-1, keepdims=True)
    across = across / np.maximum(size, 1)
    up = np.sqrt(1 - np.minimum(size, 1) ** 2)
    wave = np.exp(1j * phases @ np.concatenate([across, up], axis=-1)[..., None])
    tilt = phases[..., :2] - phases[..., 2:] * (across / np.maximum(up, 0.2))[..., None, :]
    response, slopes = (basis @ wave)[..., 0], (basis @ (1j * tilt * wave))[..., 1:, :]
    normal = (adjoint(slopes) @ slopes).real
    normal += 1e-6 * np.trace(normal, 0, -2, -1)[..., None, None] * np.eye(2) + 1e-30 * np.eye(2)
    step = np.linalg.solve(normal, -(adjoint(slopes) @ response[..., 1:, None]).real)[..., 0]
    return across + np.clip(step, -0.5, 0.5), power(response[..., 1:]) / power(response)
