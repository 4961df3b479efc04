"""Scores a model by the bearings that it gives on directions it was not fitted to."""

from dataclasses import dataclass, replace

import numpy as np

from dsp.array.manifold import Manifold, Search
from dsp.array.model import SectorModel
from dsp.coupling.fit import Fitter, Size
from dsp.coupling.sweep import Sweep
from dsp.doa.refine import Nulls, refine
from dsp.doa.scan import scan
from dsp.geometry import difference
from dsp.linalg import adjoint
from dsp.types import Integers, Mask, Reals

_FOLDS = 5
_FEW_ANGLES = 16
_FAR_DEG = 30.0
_MOST_NOISE_DEG = 0.5  # Rougher than this, the response turns faster than the sweep's steps.


@dataclass(frozen=True)
class Score:
    """One value for each row of a sweep."""

    error_deg: Reals
    misfit: Reals

    @property
    def rms_deg(self) -> float:
        """The RMS azimuth error."""
        return float(np.sqrt(np.mean(self.error_deg**2)))

    @property
    def worst_deg(self) -> float:
        """The largest azimuth error."""
        return float(np.abs(self.error_deg).max())


def search_for(sweep: Sweep, search: Search) -> Search:
    """Return a station's search, widened to where the sweep goes."""
    low, high = float(sweep.elevation_deg.min()), float(sweep.elevation_deg.max())
    limits = search.azimuth_range_deg if search.wanted(sweep.azimuth_deg).all() else (0.0, 360.0)
    return Search(search.positions_m, limits, (low, high))


def folds(groups: Integers) -> list[Mask]:
    """Return the rows to hold out in each turn. `groups` counts from 0, in order of azimuth."""
    count = groups.max() + 1 if groups.max() < _FEW_ANGLES else _FOLDS
    return [groups % count == fold for fold in range(count)]


def score(model: SectorModel, sweep: Sweep, search: Search) -> Score:
    """Return the error of the station's own search on each row."""
    basis = adjoint(np.linalg.qr(sweep.response[..., None], mode="complete")[0])
    one = np.ones(len(sweep), int)
    manifold = Manifold(search, model, sweep.frequency_hz.max())
    peaks = scan(manifold, sweep.frequency_hz, one > 0, basis, one)
    azimuth, elevation = sweep.azimuth_deg + 180, sweep.elevation_deg.copy()
    azimuth[peaks.signal], elevation[peaks.signal] = peaks.azimuth_deg, peaks.elevation_deg

    noise = (np.arange(basis.shape[1]) > 0).astype(float)

    def descend(azimuth: Reals, elevation: Reals) -> Nulls:
        coupling = model.coupling(model.locate(azimuth, elevation), sweep.frequency_hz)
        hertz = sweep.frequency_hz * model.spacing
        return refine(search, hertz, basis @ coupling, noise, azimuth, elevation)

    null = descend(azimuth, elevation)
    if (far := np.abs(difference(null.azimuth_deg, sweep.azimuth_deg)) > _FAR_DEG).any():
        # A grating lobe that fits as well is the array's fault, and the station flags it.
        near = descend(sweep.azimuth_deg, sweep.elevation_deg)
        far &= near.misfit < 1.5 * null.misfit + 0.002
        null.azimuth_deg[far] = near.azimuth_deg[far]
    error = difference(null.azimuth_deg, sweep.azimuth_deg)
    if search.axis_deg is not None:
        mirrored = difference(search.mirror(null.azimuth_deg), sweep.azimuth_deg)
        error = np.where(np.abs(mirrored) < np.abs(error), mirrored, error)
    return Score(error, null.misfit)


class CrossValidation:
    """Holds out whole azimuths, at every frequency and elevation, a few at a time."""

    def __init__(self, sweep: Sweep, search: Search, groups: Integers | None = None) -> None:
        self._sweep, self._search = sweep, search
        self._groups = sweep.azimuths()[1] if groups is None else groups
        self._held = folds(self._groups)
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
        place = self._groups
        change = np.abs(self(simpler).error_deg) - np.abs(self(size).error_deg)
        gain = np.bincount(place, change) / np.bincount(place)
        lucky = 2 * gain.std(ddof=1) / np.sqrt(len(gain))
        return bool(gain.mean() > lucky and self(size).rms_deg < self(simpler).rms_deg - 1e-3)


def row_noise_deg(sweep: Sweep, fitted: Score) -> float:
    """Return the part of the error that is rough from one azimuth to the next: the rows' noise."""
    order = np.lexsort((sweep.azimuth_deg, sweep.elevation_deg.round(), sweep.frequency_hz))
    rough = np.median(np.abs(np.diff(fitted.error_deg[order], 2))) / (0.6745 * np.sqrt(6))
    return min(float(rough), _MOST_NOISE_DEG)


def with_errors(model: SectorModel, sweep: Sweep, held_out: Score, fitted: Score) -> SectorModel:
    """Return the model with its own error in each sector.

    A row's noise is in its held-out error but will not be in a live bearing, so it is taken out.
    """
    total, seen = held_out.rms_deg**2, fitted.rms_deg**2
    variance = max(total - row_noise_deg(sweep, fitted) ** 2, (total - seen) / 2, total / 25)
    sector, count = model.locate(sweep.azimuth_deg, sweep.elevation_deg), len(model.sectors)
    prior_rows = 10  # A sector with few rows borrows from the rest.
    local = np.bincount(sector, held_out.error_deg**2, count) + prior_rows * total
    local /= np.bincount(sector, minlength=count) + prior_rows
    error_deg = np.maximum(np.sqrt(variance * local / max(total, 1e-30)), 1e-6)
    return replace(model, error_deg=error_deg, misfit=float(held_out.misfit.mean()))
