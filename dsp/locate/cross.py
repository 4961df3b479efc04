"""Decides which lines belong to which emitter, and which are an echo's."""

from dataclasses import dataclass, replace

import numpy as np

from dsp.locate.lines import MAX_RANGE_M, MIN_CROSSING_DEG, Lines, Point, fit
from dsp.quantiles import gamma_exceeded
from dsp.types import Integers, Reals

ELLIPSE_95 = -2 * float(np.log(0.05))
"""The 95 % ellipse's semi-axes are the root of this, times the standard deviations."""

_FALSE_ALARM = 1e-3
_OUTLIER = 3.7
_WIDEST = 3.0  # An ellipse this many times the range says nothing of it.
_PARALLEL = f"the bearings are within {MIN_CROSSING_DEG:g} degrees of parallel"


@dataclass(frozen=True)
class Crossing:
    """One emitter."""

    point: Point
    used: Integers
    disagree: bool
    """The lines miss by more than their sigmas allow, and the ellipse has grown to match."""


class NoFixError(Exception):
    """The message says why."""


def cross(lines: Lines) -> list[Crossing]:
    """Return the emitters, the best supported first, or raise `NoFixError`."""
    observers = len(np.unique(lines.observer))
    crowded = observers < len(lines.observer)
    if observers < 2:
        raise NoFixError("only one station hears it")
    if crowded and observers < 3:
        raise NoFixError("several sources share the channel; pairing them takes three stations")
    found = [_best(lines)]
    if crowded and found[0].disagree:
        raise NoFixError("several sources share the channel, and the bearings do not pair up")
    left = np.setdiff1d(np.arange(len(lines.observer)), found[0].used)
    # Leftover echoes cross somewhere by chance, so a further emitter needs most observers.
    needed = max(3, (observers + 1) // 2)
    while crowded and len(np.unique(lines.observer[left])) >= needed:
        try:
            further = _best(lines.take(left))
        except NoFixError:
            break
        if further.disagree or len(further.used) < needed:
            break
        found.append(replace(further, used=left[further.used]))
        left = np.delete(left, further.used)
    return found


def _best(lines: Lines) -> Crossing:
    candidates_m, steep = lines.crossings()
    if not len(candidates_m):
        raise NoFixError("the bearings do not cross ahead of the stations" if steep else _PARALLEL)
    order = np.argsort(lines.observer, kind="stable")
    firsts = np.flatnonzero(np.diff(lines.observer[order], prepend=-1))
    squares = np.minimum.reduceat(lines.misses(candidates_m)[:, order] ** 2, firsts, axis=1)
    core = min(len(firsts), (len(firsts) + 3) // 2)
    start_m = candidates_m[np.sort(squares)[:, :core].sum(axis=1).argmin()]
    misses = np.abs(lines.misses(start_m))
    ranked = np.argsort(misses)
    rows: Integers = ranked[np.sort(np.unique(lines.observer[ranked], return_index=True)[1])]
    point = fit(lines.take(rows), start_m)
    if len(rows) > 3 and not (point and _agrees(lines.take(rows), point)):
        rows, point = _without_outliers(lines, rows, core, start_m)
    if point is None:
        raise NoFixError("the bearings do not meet")
    used = lines.take(rows)
    disagree = not _agrees(used, point)
    if disagree:
        point = _widened(used, point)
    _require_firm(used, point)
    return Crossing(point, np.sort(rows), disagree)


def _agrees(lines: Lines, point: Point) -> bool:
    spare = len(lines.sigma) - 2
    if not spare:
        return True
    worst = np.abs(lines.misses(point.frame[0])).max()
    return bool(point.chi_squared < _chi_squared(spare, _FALSE_ALARM) and worst < _OUTLIER + 1)


def _chi_squared(freedom: int, chance: float) -> float:
    """Return the value that a chi-squared variable exceeds with this chance."""
    return 2 * gamma_exceeded(freedom / 2, chance)


def _without_outliers(
    lines: Lines, rows: Integers, core: int, start_m: Reals
) -> tuple[Integers, Point | None]:
    """Fit the lines nearest to the start, and let in each other one that this fit predicts."""
    kept, point = rows[:core], fit(lines.take(rows[:core]), start_m)
    every = lines.take(rows)
    while point:
        slopes = every.slopes(point.frame)
        spread = 1 + np.sum(slopes @ point.covariance_m2 * slopes, axis=1)
        spread *= max(1.0, point.chi_squared / _chi_squared(max(len(kept) - 2, 1), 0.05))
        near = every.misses(point.frame[0]) ** 2 < _OUTLIER**2 * spread
        wider = np.union1d(kept, rows[near])
        if len(wider) == len(kept):
            break
        kept, point = wider, fit(lines.take(wider), point.frame[0])
    return kept, point


def _widened(lines: Lines, point: Point) -> Point:
    """Scale the ellipse to the misses. Of three lines any may be the echo: cover each case."""
    covariance_m2 = point.covariance_m2 * max(1.0, point.chi_squared / (len(lines.sigma) - 2))
    if len(lines.sigma) == 3:
        for corner_m in (lines.crossings()[0] - point.frame[0]) @ point.frame[1:].T:
            covariance_m2 = covariance_m2 + np.outer(corner_m, corner_m) / ELLIPSE_95
    return replace(point, covariance_m2=covariance_m2)


def _require_firm(lines: Lines, point: Point) -> None:
    apart_m = point.frame[0] - lines.origin_m
    range_m = np.linalg.norm(apart_m, axis=1)
    east, north = point.frame[1:] @ apart_m.T / np.maximum(range_m, 1e-3)
    if np.abs(np.outer(east, north) - np.outer(north, east)).max() < np.sin(
        np.radians(MIN_CROSSING_DEG)
    ):
        raise NoFixError(_PARALLEL)
    if range_m.min() > MAX_RANGE_M:
        raise NoFixError(f"the bearings cross more than {MAX_RANGE_M / 1e3:g} km away")
    if (
        ELLIPSE_95 * np.linalg.eigvalsh(point.covariance_m2)[1]
        > (_WIDEST * np.median(range_m)) ** 2
    ):
        raise NoFixError("the bearings are too nearly parallel, or too far off, to give a range")
