"""Selects each source's sector, and applies that sector's matrix."""

import numpy as np

from dsp.array.manifold import Manifold
from dsp.doa.echoes import with_echoes
from dsp.doa.scan import scan
from dsp.doa.sighting import Sightings
from dsp.geometry import steering
from dsp.linalg import adjoint, eigen, transform, whitener
from dsp.types import Signals


def correct(
    signals: Signals, manifold: Manifold, sources: int | None = None, *, coherent: bool = False
) -> Sightings:
    """Return a corrected covariance for each source; `sources` overrides their count."""
    model, positions_m = manifold.model, manifold.search.positions_m
    count = signals.sources
    if sources is not None:
        count = np.minimum(count, sources) if coherent else np.full(len(count), sources)
    calibrated = model.covers(signals.frequency_hz) if model else np.zeros(len(count), bool)
    peaks = scan(manifold, signals.frequency_hz, calibrated, signals.basis, count)
    if coherent:
        peaks, fit = with_echoes(manifold, signals, calibrated, count, peaks, sources)
    else:
        fit = np.full((len(peaks.signal), 3), np.nan)
    row = peaks.signal
    frequency_hz, values, basis = signals.frequency_hz[row], signals.values[row], signals.basis[row]
    sector, spacing = np.full(len(row), -1), np.ones(len(row))
    coverage, error_deg = np.zeros((len(row), 4)), np.zeros(len(row))
    sector_deg = np.zeros((len(row), 2))
    if model:
        use = slice(None) if calibrated.all() else calibrated[row]
        spacing[use] = model.spacing
        sector[use] = chosen = model.locate(peaks.azimuth_deg[use], peaks.elevation_deg[use])
        basis[use] = basis[use] @ model.coupling(chosen, frequency_hz[use])
        coverage[use], error_deg[use] = model.coverage[chosen], model.error_deg[chosen]
        sector_deg[use] = model.sectors[chosen, :2]
    for signal, (band_hz, share, pieces) in signals.sub_bands.items():
        for index in np.flatnonzero(row == signal):
            # Each sub-band gets its own filter, and is then focused, so that this source looks
            # as it does at the centre (Wang and Kaveh, 1985).
            direction = peaks.azimuth_deg[index], peaks.elevation_deg[index]
            focusing = steering(
                positions_m, spacing[index] * (frequency_hz[index] - band_hz), *direction
            )
            matrix = focusing[..., None] * np.eye(len(positions_m))
            if model and sector[index] >= 0:
                matrix = matrix @ np.linalg.inv(model.coupling(sector[index], band_hz))
            white = whitener(np.tensordot(share, transform(matrix, signals.noise[signal]), 1))
            values[index], vectors = eigen(transform(white @ matrix, pieces).sum(axis=0))
            basis[index] = adjoint(vectors) @ white
    return Sightings(
        signal=row,
        sources=count[row],
        frequency_hz=frequency_hz,
        steering_hz=frequency_hz * spacing,
        snapshots=signals.snapshots[row],
        values=values,
        basis=basis,
        azimuth_deg=peaks.azimuth_deg,
        elevation_deg=peaks.elevation_deg,
        ambiguous=peaks.ambiguous,
        fit=fit,
        sector=sector,
        coverage=coverage,
        error_deg=error_deg,
        usual_misfit=np.full(len(row), model.misfit if model else 0.0),
        sector_deg=sector_deg,
        nulls=peaks.nulls[row],
    )
