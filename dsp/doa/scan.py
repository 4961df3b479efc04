"""The coarse MUSIC search (Schmidt, 1986), which says where to look closely."""

from dataclasses import dataclass

import numpy as np

from dsp.array.manifold import Manifold
from dsp.kernels import loops
from dsp.types import Integers, Mask, Matrices, Reals


@dataclass(frozen=True)
class Peaks:
    """Up to one peak for each source, in order of signal and then of fit."""

    signal: Integers
    azimuth_deg: Reals
    elevation_deg: Reals
    ambiguous: Mask
    """Another direction in range fits nearly as well."""
    depth: Reals
    """The response's share outside the signal subspace."""
    nulls: Reals
    """(signals, azimuths): the spectrum that was searched; 2 behind a line array."""


def _peaks(cost: Reals, heights: Reals, sources: Integers, manifold: Manifold) -> Peaks:
    """Return each row's deepest nulls. `heights` has the best elevation at each azimuth."""
    ring = np.concatenate([cost[:, -2:], cost, cost[:, :2]], axis=1)
    # Two steps either way, so that the step at a sector's border makes no second peak.
    lowest = cost < np.minimum(ring[:, :-4], ring[:, 1:-3])
    lowest &= cost <= np.minimum(ring[:, 3:-1], ring[:, 4:])
    signal, column = np.divmod(np.flatnonzero(lowest), cost.shape[1])
    left, here, right = ring[signal, column + 1 + np.arange(3)[:, None]].astype(float)
    offset = (left - right) / (2 * (left + right - 2 * here) + 1e-30)
    offset *= np.maximum(left, right) < 2
    depth, unwanted = np.maximum(here - (left - right) * offset / 4, 0), manifold.unwanted[column]
    # A grating lobe outside the range fits as well as the true direction inside it.
    order = np.lexsort((np.where(unwanted, 2 * depth + 0.05, depth), signal))
    beyond = np.arange(len(signal)) - np.searchsorted(signal, signal) - sources[signal]
    kept, rivals = order[beyond < 0], order[beyond == 0]
    rival = np.full(len(cost), np.inf)
    rival[signal[rivals]] = np.where(unwanted[rivals], np.inf, depth[rivals])
    signal, column, depth = signal[kept], column[kept], depth[kept]
    return Peaks(
        signal=signal,
        azimuth_deg=(column + offset[kept]) * manifold.step_deg,
        elevation_deg=heights[signal, column],
        ambiguous=rival[signal] < 1.5 * depth + 0.002,
        depth=depth,
        nulls=cost,
    )


def scan(
    manifold: Manifold,
    frequency_hz: Reals,
    calibrated: Mask,
    basis: Matrices,
    sources: Integers,
) -> Peaks:
    """Return the deepest nulls of each signal, as many as it has sources.

    `basis` maps a response to the whitened eigenvectors' coordinates, strongest first.
    """
    basis, elevations = np.ascontiguousarray(basis, np.complex64), manifold.elevation_deg
    shares = np.empty((len(basis), len(elevations), len(manifold.azimuth_deg)), np.float32)
    groups: dict[tuple[int, bool], list[int]] = {}
    for signal, (hertz, flag) in enumerate(
        zip(frequency_hz.tolist(), calibrated.tolist(), strict=True)
    ):
        groups.setdefault((manifold.step(hertz), flag), []).append(signal)
    for key, members in groups.items():
        grid = manifold.grid(*key)
        own = np.empty((len(members), grid.shape[2]), np.float32)
        loops.null_spectra(basis[members], sources[members], grid, own)
        shares[members] = own.reshape(len(members), len(elevations), -1)
    if len(elevations) > 1:
        cost, heights = shares.min(axis=1), elevations[shares.argmin(axis=1)]
    else:
        cost, heights = shares[:, 0], np.broadcast_to(elevations, shares[:, 0].shape)
    cost[:, manifold.hidden] = 2
    return _peaks(cost, heights, sources, manifold)
