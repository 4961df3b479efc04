"""The coarse MUSIC search (Schmidt, 1986), which says where to look closely."""

from dataclasses import dataclass

import numpy as np

from dsp.doa.manifold import Manifold
from dsp.types import Integers, Mask, Matrices, Reals

_BATCH_CELLS = 1 << 14
_AROUND = np.array([[1], [2], [3]])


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


def null_spectrum(
    manifold: Manifold, frequency_hz: Reals, calibrated: Mask, basis: Matrices, sources: Integers
) -> Reals:
    """Return (signals, elevations, azimuths): each response's share outside the signal subspace.

    `basis` maps a response to the whitened eigenvectors' coordinates, strongest first.
    """
    pairs = zip(frequency_hz.tolist(), calibrated.tolist(), strict=True)
    grids = np.array([manifold.at(frequency, calibrated=flag) for frequency, flag in pairs])
    parts = (basis.astype(np.complex64) @ grids).view(np.float32)
    noise = np.arange(basis.shape[1]) >= sources[:, None]
    weights = np.ones((len(basis), 2, basis.shape[1]), np.float32)
    weights[:, 0] = noise
    sums = weights @ np.square(parts, out=parts)
    sums = sums[..., ::2] + sums[..., 1::2]
    return np.reshape(sums[:, 0] / sums[:, 1], (len(basis), len(manifold.elevation_deg), -1))


def scan(
    manifold: Manifold,
    frequency_hz: Reals,
    calibrated: Mask,
    basis: Matrices,
    sources: Integers,
) -> Peaks:
    """Return the deepest nulls of each signal, as many as it has sources."""
    size = basis.shape[1] * len(manifold.azimuth_deg) * len(manifold.elevation_deg)
    batch = max(1, _BATCH_CELLS // size)
    profiles, rows = [], []
    for first in range(0, len(basis), batch):
        part = slice(first, first + batch)
        cost = null_spectrum(
            manifold, frequency_hz[part], calibrated[part], basis[part], sources[part]
        )
        profiles.append(cost.min(axis=1) if cost.shape[1] > 1 else cost[:, 0])
        rows.append(cost.argmin(axis=1) if cost.shape[1] > 1 else np.zeros(cost[:, 0].shape, int))
    return _peaks(manifold, np.concatenate(profiles), np.concatenate(rows), sources)


def _peaks(manifold: Manifold, cost: Reals, rows: Integers, sources: Integers) -> Peaks:
    cost[:, manifold.hidden] = 2.0
    # Two steps either way, so that the step at a sector's border makes no second peak.
    ring = np.concatenate([cost[:, -2:], cost, cost[:, :2]], axis=1)
    before, after = np.minimum(ring[:, :-4], ring[:, 1:-3]), np.minimum(ring[:, 3:-1], ring[:, 4:])
    signal, column = np.nonzero((cost < before) & (cost <= after))
    left, depth, right = ring[signal, column + _AROUND]
    offset = (left - right) / (2 * (left + right - 2 * depth) + 1e-30)
    offset *= np.maximum(left, right) < 2
    depth = np.maximum(depth - (left - right) * offset / 4, 0)
    # A grating lobe outside the range fits as well as the true direction inside it.
    depth = np.where(manifold.unwanted[column], 2 * depth + 0.05, depth)
    order = np.lexsort((depth, signal))
    signal, column, depth, offset = signal[order], column[order], depth[order], offset[order]
    rank = np.arange(len(signal)) - np.searchsorted(signal, signal)
    rival = np.full(len(cost), np.inf)
    next_best = (rank == sources[signal]) & ~manifold.unwanted[column]
    rival[signal[next_best]] = depth[next_best]
    kept = rank < sources[signal]
    signal, column = signal[kept], column[kept]
    return Peaks(
        signal,
        manifold.azimuth_deg[column] + offset[kept] * manifold.step_deg,
        manifold.elevation_deg[rows[signal, column]],
        rival[signal] < 1.5 * depth[kept] + 0.002,
        depth[kept],
        cost,
    )
