"""Chooses a model's size by cross-validation, and measures the error that it will have."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from dsp.coupling.fit import Fitter, Size
from dsp.coupling.model import SectorModel
from dsp.coupling.sweep import Sweep
from dsp.coupling.validate import CrossValidation, score
from dsp.doa.manifold import Search
from dsp.types import Reals

MIN_AZIMUTHS = 3
MAX_ORDER = 8
_SECTORS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 36)
_RIDGES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
_NEARLY = 1.02
_MOST_NOISE_DEG = 0.5  # Rougher than this, the response itself turns faster than the sweep's steps.


@dataclass(frozen=True)
class Selection:
    """The model chosen, and what the others would have done."""

    model: SectorModel
    size: Size
    held_out_deg: dict[Size, float]
    """RMS azimuth error of the best model of each kind, simplest first."""


def select(
    sweep: Sweep,
    search: Search,
    *,
    sectors: int | None = None,
    matrices: bool = True,
    tried: Callable[[], None] = lambda: None,
) -> Selection:
    """Return the simplest model that no larger one beats on held-out azimuths.

    `sectors` fixes the number in azimuth, and `matrices=False` stops at channel gains.
    """
    low, high = float(sweep.elevation_deg.min()), float(sweep.elevation_deg.max())
    search = replace(search, elevation_range_deg=(low, high))
    if not search.wanted(sweep.azimuth_deg).all():
        search = replace(search, azimuth_range_deg=(0.0, 360.0))
    validate = CrossValidation(sweep, search)

    def best(sizes: Iterable[Size]) -> Size:
        """Return the first size within a hair of the best; give up once they get worse."""
        errors: dict[Size, float] = {}
        for size in sizes:
            errors[size] = validate(size).rms_deg
            tried()
            if len(errors) > 4 and min(list(errors.values())[-3:]) > min(errors.values()):
                break
        return next(
            size for size in errors if errors[size] <= _NEARLY * min(errors.values()) + 1e-4
        )

    # With an order too few, the frequencies themselves check the curve between them.
    frequencies = len(sweep.frequencies())
    orders = range(min(frequencies - (frequencies > 3), MAX_ORDER + 1))
    ladder = [Size("none"), best(Size("gains", order) for order in orders)]
    if matrices:
        ladder.append(best(Size("matrix", order) for order in orders))
        most = len(sweep.azimuths()[0]) // 2
        counts = [sectors] if sectors else [count for count in _SECTORS[1:] if count <= most]
        if counts and counts != [1]:
            levels = range(1, min(max(len(np.unique(sweep.elevation_deg.round())), 1), 6) + 1)
            size = Size("matrix", max(ladder[2].order, min(orders[-1], 3)))
            for _ in range(2):
                size = best(replace(size, sectors=count) for count in counts)
                size = best(replace(size, order=order) for order in orders)
                size = best(replace(size, elevation_sectors=level) for level in levels)
                size = best(replace(size, ridge=ridge) for ridge in _RIDGES)
            ladder.append(size)
    chosen = ladder[0]
    for size in ladder[1:]:
        if validate.beats(size, chosen):
            chosen = size
    if sectors:
        chosen = ladder[-1]
    model = Fitter(search.positions_m, sweep, sweep).fit(chosen)
    held_out = validate(chosen)
    error_deg = _sector_errors(
        model, sweep, held_out.error_deg, score(model, sweep, search).error_deg
    )
    error_deg[~model.measured] = max(validate(ladder[1]).rms_deg, error_deg.max())
    return Selection(
        replace(model, error_deg=error_deg, misfit=float(held_out.misfit.mean())),
        chosen,
        {size: validate(size).rms_deg for size in ladder},
    )


def _sector_errors(model: SectorModel, sweep: Sweep, held_out: Reals, fitted: Reals) -> Reals:
    """Return the model's own error in each sector, without the noise of the sweep's rows.

    A row's noise is in its held-out error but will not be in a live bearing. It is the part
    of the error that is rough from one azimuth to the next, as second differences show.
    """
    order = np.lexsort((sweep.azimuth_deg, sweep.elevation_deg.round(), sweep.frequency_hz))
    rough_deg = np.median(np.abs(np.diff(fitted[order], 2))) / (0.6745 * np.sqrt(6))
    rough = min(rough_deg, _MOST_NOISE_DEG) ** 2
    total, seen = np.mean(held_out**2), np.mean(fitted**2)
    variance = max(total - rough, (total - seen) / 2, total / 25)
    sector = model.locate(sweep.azimuth_deg, sweep.elevation_deg)
    count = len(model.sectors)
    prior_rows = 10  # A sector with few rows borrows from the rest.
    local = np.bincount(sector, held_out**2, count) + prior_rows * total
    local /= np.bincount(sector, minlength=count) + prior_rows
    return np.asarray(np.sqrt(variance * local / max(total, 1e-30)))
