"""Sorts bearings into sets that are of one signal at one time."""

from collections.abc import Iterator
from math import inf

import numpy as np

from dsp.types import Reals

ARRIVAL, TIME, FREQUENCY, BANDWIDTH, OBSERVER = range(5)
LATITUDE, LONGITUDE, BEARING, SIGMA, SNR, EMITTER, FLAGS, ELEVATION = range(5, 13)
"""The columns of a table of bearings."""
COLUMNS = ELEVATION + 1

_SAME_DEG = 3.0
_PATIENCE = 1.5  # Windows from a bearing's arrival until the other stations' are taken to be in.


class Windows:
    """Waits by arrival and matches by the stations' times, so a wrong clock holds nothing up."""

    def __init__(self, window_s: float, tolerance_hz: float) -> None:
        self._window_s, self._tolerance_hz = window_s, tolerance_hz
        self._new: list[tuple[float, ...]] = []
        self._held: Reals = np.empty((0, COLUMNS))
        self._due_s = inf

    def add(self, row: tuple[float, ...]) -> None:
        """Take a bearing."""
        self._new.append(row)
        self._due_s = min(self._due_s, row[ARRIVAL] + _PATIENCE * self._window_s)

    def ready(self, now_s: float) -> Iterator[Reals]:
        """Yield the tables that are complete."""
        if now_s < self._due_s:
            return
        table = np.concatenate([self._held, np.reshape(self._new, (-1, COLUMNS))])
        table, kept = table[np.argsort(table[:, FREQUENCY], kind="stable")], []
        reach_hz = np.minimum(table[1:, BANDWIDTH], table[:-1, BANDWIDTH]) / 2 + self._tolerance_hz
        for rows in np.split(table, np.flatnonzero(np.diff(table[:, FREQUENCY]) > reach_hz) + 1):
            rows = rows[np.argsort(rows[:, TIME], kind="stable")]
            while len(rows) and rows[:, ARRIVAL].min() + _PATIENCE * self._window_s <= now_s:
                first, last = self._span(rows[:, TIME], rows[rows[:, ARRIVAL].argmin(), TIME])
                yield rows[first:last]
                rows = np.concatenate([rows[:first], rows[last:]])
            kept.append(rows)
        self._held, self._new = np.concatenate(kept), []
        due_s = self._held[:, ARRIVAL].min(initial=inf) + _PATIENCE * self._window_s
        self._due_s = max(due_s, now_s + self._window_s / 4)

    def _span(self, times_s: Reals, seed_s: float) -> tuple[int, int]:
        """End a window in a pause, so that all the reports of one burst stay together."""
        width_s = self._window_s
        first = int(np.searchsorted(times_s, seed_s - width_s / 2))
        end = int(np.searchsorted(times_s, times_s[first] + width_s))
        since_s = np.append(times_s[first : end + 1] - times_s[first], inf)[: end - first + 1]
        pause_s = np.minimum(np.diff(since_s), width_s / 2) * (since_s[1:] > width_s / 2)
        good = np.flatnonzero(pause_s >= 0.7 * pause_s.max())
        return first, first + int(good[-1]) + 1


def averaged(table: Reals) -> Reals:
    """Return a row for each emitter that each station reports.

    A station's errors of calibration and echo do not average out, so its sigma does not shrink.
    """
    table = table.copy()
    table[:, BEARING] %= 360
    table = table[np.lexsort((table[:, BEARING], table[:, OBSERVER]))]
    starts = np.flatnonzero(np.diff(table[:, OBSERVER], prepend=-1))
    if len(starts) == len(table):
        return table
    for first, end in zip(starts.tolist(), [*starts[1:].tolist(), len(table)], strict=True):
        bearing = table[first:end, BEARING]
        if bearing[-1] - bearing[0] > 180:  # Open the circle at its widest gap, not at north.
            bearing[: (np.diff(bearing, append=bearing[0] + 360).argmax() + 1) % len(bearing)] += (
                360
            )
    table = table[np.lexsort((table[:, BEARING], table[:, EMITTER], table[:, OBSERVER]))]
    # Older logs have no emitters, and one emitter may be heard by two paths in turn.
    reach = _SAME_DEG + 4 * np.minimum(table[1:, SIGMA], table[:-1, SIGMA])
    apart = np.diff(table[:, [OBSERVER, EMITTER]], axis=0).any(axis=1)
    apart |= np.diff(table[:, BEARING]) > reach
    starts = np.flatnonzero(np.append(True, apart))
    sizes = np.diff(starts, append=len(table))
    weight = table[:, SIGMA] ** -2
    total = np.add.reduceat(weight, starts)
    rows = table[starts]
    change = table - np.repeat(rows, sizes, axis=0)
    change[:, LONGITUDE] = (change[:, LONGITUDE] + 180) % 360 - 180
    rows += np.add.reduceat(change * weight[:, None], starts) / total[:, None]
    rows[:, SIGMA] = np.sqrt(sizes / total)
    rows[:, FLAGS] = np.bitwise_or.reduceat(table[:, FLAGS].astype(int), starts)
    return rows
