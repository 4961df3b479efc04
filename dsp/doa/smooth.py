"""Spatial smoothing (Shan, Wax and Kailath, 1985), which parts coherent sources on a line."""

from dataclasses import replace
from functools import lru_cache
from math import exp, log

import numpy as np

from dsp.array.all_round import all_round
from dsp.array.manifold import Manifold
from dsp.detect.count import count_sources
from dsp.doa.correct import correct
from dsp.doa.sighting import Sightings
from dsp.doa.subarrays import Subarrays
from dsp.linalg import adjoint, eigen, transform, whitener
from dsp.types import Matrices, Signals

_TOLERANCE = 1.5
_RESIDUE = 3e-3  # What a good calibration leaves over looks like a source this much weaker.
_STEP = 1e-3


class Smoother:
    """Calibrates, and only then averages subarrays, since coupling makes them differ."""

    def __init__(self, manifold: Manifold, subarrays: Subarrays, top_hz: float) -> None:
        self._whole, self._subarrays = manifold, subarrays
        self._spacing = manifold.model.spacing if manifold.model else 1.0
        self._part = Manifold(subarrays.search(manifold.search), None, top_hz)
        self._all_round = lru_cache(256)(self._fit_all_round)

    def correct(self, signals: Signals, sources: int | None) -> Sightings:
        """As `dsp.doa.correct.correct`, for the array that one subarray is."""
        model, channels = self._whole.model, signals.values.shape[1]
        calibrated = (
            model.covers(signals.frequency_hz) if model else np.zeros(len(signals.sources), bool)
        )
        matrices: Matrices = np.array(
            [
                self._all_round(log(hertz) // _STEP + 0.5) if use else np.eye(channels)
                for hertz, use in zip(signals.frequency_hz, calibrated, strict=True)
            ]
        )
        covariance, noise = (
            self._subarrays.average(transform(matrices, one))
            for one in (signals.covariance, signals.noise)
        )
        white = whitener(noise)
        values, vectors = eigen(transform(white, covariance))
        count = np.maximum(count_sources(values, signals.snapshots, _TOLERANCE, _RESIDUE), 1)
        spacing = np.where(calibrated, self._spacing, 1.0)
        smoothed = replace(
            signals,
            frequency_hz=signals.frequency_hz * spacing,
            values=values,
            noise=noise,
            basis=adjoint(vectors) @ white,
            sources=count,
            sub_bands={},
        )
        seen = correct(smoothed, self._part, sources)
        seen = replace(seen, frequency_hz=signals.frequency_hz[seen.signal])
        if model:
            use = calibrated[seen.signal]
            seen.sector[use] = sector = model.locate(seen.azimuth_deg[use], seen.elevation_deg[use])
            seen.coverage[use], seen.error_deg[use] = (
                model.coverage[sector],
                model.error_deg[sector],
            )
            seen.usual_misfit[use], seen.sector_deg[use] = model.misfit, model.sectors[sector, :2]
        return seen

    def _fit_all_round(self, step: float) -> Matrices:
        """Echoes share a covariance, so one matrix must serve them all, whatever the sectors."""
        model, search, hertz = self._whole.model, self._whole.search, exp(step * _STEP)
        assert model
        return np.linalg.inv(all_round(model, search, hertz, search.elevation_range_deg[0]))
