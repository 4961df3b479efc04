"""Chooses a model's size by cross-validation, and measures the error that it will have."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dsp.array.manifold import Search
from dsp.array.model import SectorModel
from dsp.coupling.fit import Fitter, Size, along_series
from dsp.coupling.holes import gains_hold, with_empty_holes
from dsp.coupling.sweep import ChanceSweep, Sweep
from dsp.coupling.validate import CrossValidation, Score, score, search_for, with_errors
from dsp.types import Integers

MIN_AZIMUTHS = 3
MAX_ORDER = 8
_SECTORS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 36)
_RIDGES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
_HARMONICS = (4, 6, 8, 11, 15, 20, 28, 40)
_NEARLY = 1.02
_POOR_FIT, _FAR_BETTER = 0.01, 4.0


@dataclass(frozen=True)
class Selection:
    """The model chosen, and what the others would have done."""

    model: SectorModel
    size: Size
    held_out: dict[Size, Score]
    """The best model of each kind, simplest first."""
    fitted: Score


def _best(
    measure: Callable[[Size], float], tried: Callable[[], None], sizes: Iterable[Size]
) -> Size:
    """Return the first size within a hair of the best; give up once they get worse."""
    errors: dict[Size, float] = {}
    for size in sizes:
        errors[size] = measure(size)
        tried()
        if len(errors) > 4 and min(list(errors.values())[-3:]) > min(errors.values()):
            break
    return next(size for size in errors if errors[size] <= _NEARLY * min(errors.values()) + 1e-4)


def _ladder(
    sweep: Sweep, best: Callable[[Iterable[Size]], Size], sectors: int | None, matrices: bool
) -> list[Size]:
    """Return the best model of each kind, simplest first."""
    # With an order too few, the frequencies themselves check the curve between them.
    frequencies = len(sweep.frequencies())
    orders = range(min(frequencies - (frequencies > 3), MAX_ORDER + 1))
    ladder = [Size("none"), best(Size("gains", order) for order in orders)]
    if matrices:
        ladder.append(best(Size("matrix", order) for order in orders))
        most = len(sweep.azimuths()[0]) // 2
        counts = [sectors] if sectors else [count for count in _SECTORS[1:] if count <= most]
        if isinstance(sweep, ChanceSweep):
            order, ridge = ladder[2].order, _RIDGES[3]
            for _ in range(2):
                size = best(along_series(sweep, count, ridge, order) for count in _HARMONICS)
                size = best(replace(size, ridge=ridge) for ridge in _RIDGES)
                size = best(replace(size, order=order) for order in orders)
                order, ridge = size.order, size.ridge
            ladder.append(size)
        elif counts and counts != [1]:
            levels = range(1, min(max(len(np.unique(sweep.elevation_deg.round())), 1), 6) + 1)
            size = Size("matrix", max(ladder[2].order, min(orders[-1], 3)))
            for _ in range(2):
                size = best(replace(size, sectors=count) for count in counts)
                size = best(replace(size, order=order) for order in orders)
                size = best(replace(size, elevation_sectors=level) for level in levels)
                size = best(replace(size, ridge=ridge) for ridge in _RIDGES)
            ladder.append(size)
    return ladder


def select(
    sweep: Sweep,
    search: Search,
    *,
    sectors: int | None = None,
    matrices: bool = True,
    target_deg: float | None = None,
    groups: Integers | None = None,
    tried: Callable[[], None] = lambda: None,
) -> Selection:
    """Return the simplest model that no larger one beats on held-out azimuths.

    `sectors` fixes the number in azimuth, and `matrices=False` stops at channel gains. With
    `target_deg`, sectors are instead narrowed until no held-out error is larger (Aksoy, 4.2).
    Rows that share a number in `groups` are held out together.
    """
    search = search_for(sweep, search)
    validate = CrossValidation(sweep, search, groups)

    by_error = partial(_best, lambda size: validate(size).rms_deg, tried)
    ladder = _ladder(sweep, by_error, sectors, matrices)
    chosen = ladder[0]
    for size in ladder[1:]:
        if validate.beats(size, chosen):
            chosen = size
    if matrices and not sectors and validate(chosen).misfit.mean() > _POOR_FIT:
        # Directional elements can give right azimuths with no correction, yet fit no wave.
        by_misfit = partial(_best, lambda size: float(validate(size).misfit.mean()), tried)
        fitting = _ladder(sweep, by_misfit, None, matrices)[-1]
        old, new = validate(chosen), validate(fitting)
        if _FAR_BETTER * new.misfit.mean() < old.misfit.mean() and new.rms_deg < old.rms_deg + 0.5:
            ladder, chosen = [*ladder, fitting], fitting
    if sectors:
        chosen = ladder[-1]
    if target_deg:
        counts = [count for count in _SECTORS if count <= len(sweep.azimuths()[0]) // 2]
        sizes = [by_error(replace(ladder[-1], sectors=n, ridge=r) for r in _RIDGES) for n in counts]
        meeting = (size for size in [*ladder[:2], *sizes] if validate(size).worst_deg <= target_deg)
        chosen = next(meeting, chosen)
        ladder += [chosen] * (chosen not in ladder)
    model = Fitter(search.positions_m, sweep, sweep).fit(chosen)
    fitted = score(model, sweep, search)
    model = with_errors(model, sweep, validate(chosen), fitted)
    model.error_deg[~model.measured] = max(validate(ladder[1]).rms_deg, model.error_deg.max())
    if not gains_hold(model, search, float(validate(ladder[0]).misfit.mean())):
        model = with_empty_holes(model)
    return Selection(model, chosen, {size: validate(size) for size in ladder}, fitted)
