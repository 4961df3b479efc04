"""Selects each source's sector, and applies that sector's matrix."""

from dataclasses import replace

import numpy as np

from dsp.array.manifold import Manifold
from dsp.doa.gains import odd_gains
from dsp.doa.scan import scan
from dsp.doa.subspace import Subspaces
from dsp.geometry import steering
from dsp.linalg import adjoint, eigen, transform, whitener
from dsp.types import Detections, Integers, Matrices, Reals


def sight(
    manifold: Manifold,
    frequency_hz: Reals,
    snapshots: Reals,
    values: Reals,
    basis: Matrices,
    count: Integers,
) -> Subspaces:
    """Find `count` sources in each narrow signal's eigenvectors, and apply each one's sector."""
    model = manifold.model
    calibrated = model.covers(frequency_hz) if model else np.zeros(len(count), bool)
    peaks = scan(manifold, frequency_hz, calibrated, basis, count)
    row = peaks.signal
    frequency_hz, basis, sector = frequency_hz[row], basis[row], np.full(len(row), -1)
    if model:
        use = slice(None) if calibrated.all() else calibrated[row]
        sector[use] = chosen = model.locate(peaks.azimuth_deg[use], peaks.elevation_deg[use])
        basis[use] = basis[use] @ model.coupling(chosen, frequency_hz[use])
    return Subspaces(
        signal=row,
        sources=count[row],
        frequency_hz=frequency_hz,
        snapshots=snapshots[row],
        values=values[row],
        basis=basis,
        azimuth_deg=peaks.azimuth_deg,
        elevation_deg=peaks.elevation_deg,
        sector=sector,
        ambiguous=peaks.ambiguous,
        misfit=peaks.depth,
        nulls=peaks.nulls[row],
        focused=np.zeros(len(row), bool),
    )


def correct(
    detections: Detections, manifold: Manifold, count: Integers, noise: Matrices | None = None
) -> Subspaces:
    """Return a corrected covariance for each of `count` sources in each signal.

    `noise` is the band's covariance, which may show an uncalibrated channel's gain.
    """
    model, positions_m = manifold.model, manifold.search.positions_m
    gains = None if noise is None else odd_gains(detections.basis, noise)
    if gains is not None and model:
        gains[model.covers(detections.frequency_hz)] = 1
    basis = detections.basis if gains is None else detections.basis * gains[:, None]
    seen = sight(
        manifold, detections.frequency_hz, detections.snapshots, detections.values, basis, count
    )
    row, sector, frequency_hz = seen.signal, seen.sector, seen.frequency_hz
    for signal, (band_hz, share, sums) in detections.sub_bands.items():
        for index in np.flatnonzero(row == signal):
            # Each sub-band gets its own filter, and a focusing matrix that makes this source look
            # as it does at the centre (Wang and Kaveh, 1985).
            direction = seen.azimuth_deg[index], seen.elevation_deg[index]
            spacing = model.spacing if model and sector[index] >= 0 else 1.0
            focusing = steering(positions_m, spacing * (frequency_hz[index] - band_hz), *direction)
            matrix = focusing[..., None] * np.eye(len(positions_m))
            if model and sector[index] >= 0:
                matrix = matrix @ np.linalg.inv(model.coupling(sector[index], band_hz))
            elif gains is not None:
                matrix = matrix / gains[signal]
            white = whitener(np.tensordot(share, transform(matrix, detections.noise[signal]), 1))
            seen.values[index], vectors = eigen(transform(white @ matrix, sums).sum(axis=0))
            seen.basis[index], seen.focused[index] = adjoint(vectors) @ white, True
    return seen if gains is None else replace(seen, gains=gains[row])
