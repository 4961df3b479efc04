"""Selects each source's sector, and applies that sector's matrix."""

import numpy as np

from dsp.array.manifold import Manifold
from dsp.doa.scan import scan
from dsp.doa.sighting import Sightings
from dsp.geometry import steering
from dsp.linalg import adjoint, eigen, transform, whitener
from dsp.types import Integers, Signals


def correct(signals: Signals, manifold: Manifold, count: Integers) -> Sightings:
    """Return a corrected covariance for each of `count` sources in each signal."""
    model, positions_m = manifold.model, manifold.search.positions_m
    calibrated = model.covers(signals.frequency_hz) if model else np.zeros(len(count), bool)
    peaks = scan(manifold, signals.frequency_hz, calibrated, signals.basis, count)
    row = peaks.signal
    frequency_hz, values, basis = signals.frequency_hz[row], signals.values[row], signals.basis[row]
    sector, focused = np.full(len(row), -1), np.zeros(len(row), bool)
    if model:
        use = slice(None) if calibrated.all() else calibrated[row]
        sector[use] = chosen = model.locate(peaks.azimuth_deg[use], peaks.elevation_deg[use])
        basis[use] = basis[use] @ model.coupling(chosen, frequency_hz[use])
    for signal, (band_hz, share, pieces) in signals.sub_bands.items():
        for index in np.flatnonzero(row == signal):
            # Each sub-band gets its own filter, and a focusing matrix that makes this source look
            # as it does at the centre (Wang and Kaveh, 1985).
            direction = peaks.azimuth_deg[index], peaks.elevation_deg[index]
            spacing = model.spacing if model and sector[index] >= 0 else 1.0
            focusing = steering(positions_m, spacing * (frequency_hz[index] - band_hz), *direction)
            matrix = focusing[..., None] * np.eye(len(positions_m))
            if model and sector[index] >= 0:
                matrix = matrix @ np.linalg.inv(model.coupling(sector[index], band_hz))
            white = whitener(np.tensordot(share, transform(matrix, signals.noise[signal]), 1))
            values[index], vectors = eigen(transform(white @ matrix, pieces).sum(axis=0))
            basis[index], focused[index] = adjoint(vectors) @ white, True
    return Sightings(
        signal=row,
        sources=count[row],
        frequency_hz=frequency_hz,
        snapshots=signals.snapshots[row],
        values=values,
        basis=basis,
        azimuth_deg=peaks.azimuth_deg,
        elevation_deg=peaks.elevation_deg,
        sector=sector,
        ambiguous=peaks.ambiguous,
        misfit=peaks.depth,
        nulls=peaks.nulls[row],
        focused=focused,
    )
