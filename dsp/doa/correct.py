"""Selects each source's sector, and applies that sector's matrix."""

import numpy as np

from dsp.doa.manifold import Manifold
from dsp.doa.scan import scan
from dsp.doa.sighting import Sightings
from dsp.geometry import steering
from dsp.linalg import transform
from dsp.types import Signals


def correct(signals: Signals, manifold: Manifold, sources: int | None = None) -> Sightings:
    """Return a corrected covariance for each source; `sources` overrides their count."""
    model, positions_m = manifold.model, manifold.search.positions_m
    count = signals.sources if sources is None else np.full(len(signals.sources), sources)
    calibrated = model.covers(signals.frequency_hz) if model else np.zeros(len(count), bool)
    peaks = scan(manifold, signals.frequency_hz, calibrated, signals.basis, count)
    row = peaks.signal
    frequency_hz, raw_noise = signals.frequency_hz[row], signals.noise[row]
    covariance, noise = signals.covariance[row], raw_noise.astype(complex)
    sector, spacing = np.full(len(row), -1), np.ones(len(row))
    coverage, error_deg = np.zeros((len(row), 4)), np.zeros(len(row))
    sector_deg = np.zeros((len(row), 2))
    if model:
        use = calibrated[row]
        spacing[use] = model.spacing
        sector[use] = chosen = model.locate(peaks.azimuth_deg[use], peaks.elevation_deg[use])
        matrix = np.linalg.inv(model.coupling(chosen, frequency_hz[use]))
        covariance[use] = transform(matrix, covariance[use])
        noise[use] = transform(matrix, noise[use])
        coverage[use], error_deg[use] = model.coverage[chosen], model.error_deg[chosen]
        sector_deg[use] = model.sectors[chosen, :2]
    for signal, (band_hz, share, pieces) in signals.sub_bands.items():
        for index in np.flatnonzero(row == signal):
            # Each sub-band gets its own filter, and is then turned so that this source looks
            # as it does at the centre (Wang and Kaveh, 1985).
            direction = peaks.azimuth_deg[index], peaks.elevation_deg[index]
            turn = steering(
                positions_m, spacing[index] * (frequency_hz[index] - band_hz), *direction
            )
            matrix = turn[..., None] * np.eye(len(positions_m))
            if model and sector[index] >= 0:
                matrix = matrix @ np.linalg.inv(model.coupling(sector[index], band_hz))
            covariance[index] = transform(matrix, pieces).sum(axis=0)
            noise[index] = np.tensordot(share, transform(matrix, raw_noise[index]), 1)
    return Sightings(
        signal=row,
        cluster=signals.cluster[row],
        sources=count[row],
        frequency_hz=frequency_hz,
        steering_hz=frequency_hz * spacing,
        edges_hz=signals.edges_hz[row],
        samples=signals.samples[row],
        snapshots=signals.snapshots[row],
        covariance=covariance,
        noise=noise,
        azimuth_deg=peaks.azimuth_deg,
        elevation_deg=peaks.elevation_deg,
        ambiguous=peaks.ambiguous,
        sector=sector,
        coverage=coverage,
        error_deg=error_deg,
        usual_misfit=np.full(len(row), model.misfit if model else 0.0),
        sector_deg=sector_deg,
        nulls=peaks.nulls[row],
    )
