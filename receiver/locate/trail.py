"""The places from which a moving station has heard a signal."""

from itertools import pairwise
from math import inf

import numpy as np

from dsp.locate.earth import east_north, step_m
from dsp.types import Matrices, Reals
from receiver.locate.windows import BEARING, LATITUDE, SNR, TIME
from receiver.model.geodesy import Place

_STRIDE_M, _MOST_PLACES = 6.0, 400
_ERRORS_LAST_M = 30.0
_MOVED_M = 25.0  # Further than a fixed station's GPS wanders.
_STOP_M, _BETWEEN_STOPS_S = 50.0, 10.0
_OUTING = 12  # Stops are visited one by one, which takes a day. They last this many memories.


def apart_m(one: Place | None, other: Place | None) -> float:
    """Return the distance between two places that are near each other."""
    return abs(step_m(one, *other)) if one and other else inf


def _place(rows: Reals) -> Place:
    latitude, longitude = rows[0, LATITUDE:BEARING].tolist()
    return latitude, longitude


class Trail:
    """Keeps at most 400 places, ever further apart, so a day's drive takes no more memory."""

    def __init__(self) -> None:
        self.places: list[Reals] = []
        """Each is the rows of one window."""
        self.added = 0
        self.by_hand = False
        """Whether its bearings are so rare that even a single one stands."""
        self._stride_m = _STRIDE_M

    @property
    def moving(self) -> bool:
        """Whether it has been anywhere else."""
        places = self.places
        some = places[len(places) // 2 :: max(len(places) // 4, 1)] + places[-1:]
        return self.by_hand or any(
            apart_m(_place(places[0]), _place(one)) > _MOVED_M for one in some
        )

    @property
    def of_stops(self) -> bool:
        """Whether its bearings were taken at a few spots, and none on the way between them."""
        start = self.places[0]
        for before, rows in pairwise(self.places):
            if apart_m(_place(start), _place(rows)) > _STOP_M:
                if rows[0, TIME] - before[0, TIME] < _BETWEEN_STOPS_S:
                    return False
                start = rows
        return self.by_hand or start is not self.places[0]

    def forget(self, now_s: float, memory_s: float) -> None:
        """Drop the places that are too old."""
        if self.places and now_s - self.places[0][0, TIME] > memory_s:
            memory_s *= _OUTING if len(self.places) == 1 or self.of_stops else 1
            self.places = [one for one in self.places if now_s - one[0, TIME] <= memory_s]

    def add(self, rows: Reals, memory_s: float) -> None:
        """Take a window's bearings. Standing still repeats one error, so each place counts once."""
        self.forget(rows[0, TIME], memory_s)
        if not self.places or apart_m(_place(rows), _place(self.places[-1])) > self._stride_m:
            self.places.append(rows)
            self.added += 1
        elif self.by_hand:
            self.places[-1] = rows
            self.added += 1
        if len(self.places) > _MOST_PLACES:
            self.places, self._stride_m = self.places[::2], 2 * self._stride_m
        elif len(self.places) < _MOST_PLACES / 4:
            self._stride_m = _STRIDE_M

    def _spots_m(self) -> Matrices:
        """Return the places as north + j east, so that an angle is a compass bearing."""
        degrees = np.array([_place(one) for one in self.places])
        return east_north(degrees[0], degrees) @ np.array([1j, 1])

    def strongest(self) -> Reals:
        """Return the strongest row of each place."""
        return np.array([place[place[:, SNR].argmax()] for place in self.places])

    def weights(self) -> Reals:
        """Return how much each place counts: less if others are near, on this pass or another."""
        spots_m = self._spots_m()
        return 1 / np.exp(-2 * np.abs(spots_m[:, None] - spots_m) / _ERRORS_LAST_M).sum(axis=1)

    def courses(self) -> Reals:
        """Return the street's direction at each place, in radians, from the nearer neighbour."""
        if len(self.places) < 2:
            return np.zeros(1)
        steps_m = np.diff(self._spots_m())
        before, after = np.append(steps_m[0], steps_m), np.append(steps_m, steps_m[-1])
        return np.angle(np.where(np.abs(before) < np.abs(after), before, after))
