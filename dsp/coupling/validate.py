"""Scores a model by the bearings that it gives on directions it was not fitted to."""

from dataclasses import dataclass

import numpy as np

from dsp.coupling.fit import Fitter, Size
from dsp.coupling.model import SectorModel
from dsp.coupling.sweep import Sweep
from dsp.doa.manifold import Manifold, Search
from dsp.doa.refine import refine
from dsp.doa.scan import scan
from dsp.geometry import difference
from dsp.linalg import adjoint
from dsp.types import Reals

_FOLDS = 5
_FEW_ANGLES = 16


@dataclass(frozen=True)
class Score:
    """One value for each row of a sweep."""

    error_deg: Reals
    misfit: Reals

    @property
    def rms_deg(self) -> float:
        """The RMS azimuth error."""
        return float(np.sqrt(np.mean(self.error_deg**2)))


def score(model: SectorModel, sweep: Sweep, search: Search) -> Score:
    """Return the error of the station's own search on each row."""
    basis = adjoint(np.linalg.qr(sweep.response[..., None], mode="complete")[0])
    one = np.ones(len(sweep), int)
    manifold = Manifold(search, model, sweep.frequency_hz.max())
    peaks = scan(manifold, sweep.frequency_hz, one > 0, basis, one)
    azimuth, elevation = sweep.azimuth_deg + 180, sweep.elevation_deg.copy()
    azimuth[peaks.signal], elevation[peaks.signal] = peaks.azimuth_deg, peaks.elevation_deg
    coupling = model.coupling(model.locate(azimuth, elevation), sweep.frequency_hz)
    null = refine(search, sweep.frequency_hz, basis @ coupling, one, azimuth, elevation)
    error = difference(null.azimuth_deg, sweep.azimuth_deg)
    if search.axis_deg is not None:
        mirrored = difference(search.mirror(null.azimuth_deg), sweep.azimuth_deg)
        error = np.where(np.abs(mirrored) < np.abs(error), mirrored, error)
    return Score(error, null.misfit)


class CrossValidation:
    """Holds out whole azimuths, at every frequency and elevation, a few at a time."""

    def __init__(self, sweep: Sweep, search: Search) -> None:
        self._sweep, self._search = sweep, search
        angles, place = sweep.azimuths()
        folds = len(angles) if len(angles) <= _FEW_ANGLES else _FOLDS
        self._held = [place % folds == fold for fold in range(folds)]
        self._fitters = [Fitter(search.positions_m, sweep, sweep[~held]) for held in self._held]
        self._scores: dict[Size, Score] = {}

    def __call__(self, size: Size) -> Score:
        if size not in self._scores:
            total = Score(np.zeros(len(self._sweep)), np.zeros(len(self._sweep)))
            for held, fitter in zip(self._held, self._fitters, strict=True):
                part = score(fitter.fit(size), self._sweep[held], self._search)
                total.error_deg[held], total.misfit[held] = part.error_deg, part.misfit
            self._scores[size] = total
        return self._scores[size]

    def beats(self, size: Size, simpler: Size) -> bool:
        """Say whether one size is better than a simpler one by more than luck.

        Rows at one azimuth share their errors, so the azimuths are the samples.
        """
        place = self._sweep.azimuths()[1]
        change = np.abs(self(simpler).error_deg) - np.abs(self(size).error_deg)
        gain = np.bincount(place, change) / np.bincount(place)
        lucky = 2 * gain.std(ddof=1) / np.sqrt(len(gain))
        return bool(gain.mean() > lucky and self(size).rms_deg < self(simpler).rms_deg - 1e-3)
