"""Where a station is and which way it points, at any moment between its fixes."""

from bisect import bisect_left
from collections.abc import Sequence
from math import degrees, hypot, inf, sqrt
from operator import itemgetter
from typing import NamedTuple

from receiver.model.geodesy import bearing_and_range

STALE_S = 3.0
"""A fix or a heading is good for this long after its time."""
_LONGEST_GAP_S = 6.0  # Between two fixes, to take a straight line between them.
_SAME_EPOCH_S = 0.02
_TURNING_DEG_PER_S = 3.0
_SPEED_ERROR_M_S, _STEP_ERROR_M = 0.1, 0.4  # Of a receiver's velocity, and from fix to fix.
_SLIP_DEG, _PARKED_DEG = 0.3, 2.0
_TIMING_S = 0.05
_CORNERING_DEG_PER_S2 = 4.0

_Sample = tuple[float, float, float]
"""A time with a latitude and longitude, or with a heading and its sigma."""


class Pose(NamedTuple):
    """Where the station is, and which way its +x points."""

    latitude_deg: float | None
    longitude_deg: float | None
    heading_deg: float | None
    turning: bool = False
    sigma_deg: float | None = None
    """Of a heading that is measured on the move."""


def _turn(degrees: float) -> float:
    return (degrees + 180) % 360 - 180


class Journey:
    """A vehicle's fixes and headings. Times are in seconds, on any one clock."""

    def __init__(self, mounting_deg: float, min_speed_m_s: float | None) -> None:
        """`mounting_deg` is +x, clockwise from the nose. With no speed given, it is the heading."""
        self._mounting_deg, self._min_speed_m_s = mounting_deg, min_speed_m_s
        self._places: list[_Sample] = []
        self._headings: list[_Sample] = []
        self._compass_s = self._course_s = -inf

    def add_fix(
        self,
        time_s: float,
        place: tuple[float, float],
        speed_m_s: float | None = None,
        course_deg: float | None = None,
    ) -> None:
        """Take a fix. A receiver may report one epoch several times, each with part of it."""
        if self._places and time_s < self._places[-1][0] - _SAME_EPOCH_S:
            if time_s > self._places[-1][0] - STALE_S:
                return
            self._places, self._headings = [], []  # The clock has been set back.
            self._compass_s = self._course_s = -inf
        _put(self._places, (time_s, *place))
        if self._min_speed_m_s is None or time_s - self._compass_s < STALE_S:
            return
        if course_deg is not None and speed_m_s is not None:
            self._course_s = time_s
        earlier = (one for one in reversed(self._places) if time_s - one[0] > 0.5)
        before = next((one for one in earlier if time_s - one[0] <= _LONGEST_GAP_S), None)
        chord_deg, chord_m = bearing_and_range(before[1:], place) if before else (0.0, 0.0)
        span_s = time_s - before[0] if before else 1.0
        if speed_m_s is None and time_s - self._course_s < STALE_S:
            return  # The report with the velocity has come, or is to come.
        speed_m_s = chord_m / span_s if speed_m_s is None else speed_m_s
        if speed_m_s < max(self._min_speed_m_s, _SPEED_ERROR_M_S):
            # At a standstill the course is noise, so the last heading stands.
            if self._headings and time_s - self._headings[-1][0] <= _LONGEST_GAP_S:
                _, heading, sigma = self._headings[-1]
                _put(self._headings, (time_s, heading, max(sigma, _PARKED_DEG)))
        elif course_deg is not None:
            sigma = hypot(degrees(_SPEED_ERROR_M_S / speed_m_s), _SLIP_DEG)
            _put(self._headings, (time_s, course_deg, sigma))
        elif chord_m > _STEP_ERROR_M and time_s - self._course_s >= STALE_S:
            sigma = hypot(degrees(_STEP_ERROR_M / chord_m), _SLIP_DEG)
            _put(self._headings, (time_s - span_s / 2, chord_deg, sigma))

    def add_compass(self, time_s: float, heading_deg: float, sigma_deg: float) -> None:
        """Take a true heading. It wins over the course."""
        self._compass_s = time_s
        _put(self._headings, (time_s, heading_deg, sigma_deg))

    def forget(self, before_s: float) -> None:
        """Drop what is older, so that a long drive takes no more memory."""
        for samples in self._places, self._headings:
            del samples[: max(bisect_left(samples, before_s, key=itemgetter(0)) - 2, 0)]

    def awaits(self, time_s: float) -> bool:
        """Say whether the next fix should come soon, and tell more of this moment."""
        latest = (samples[-1][0] for samples in (self._places, self._headings) if samples)
        return any(0 < time_s - one < STALE_S for one in latest)

    def at(self, time_s: float) -> Pose:
        """Return the pose at a moment."""
        latitude = longitude = None
        if around := _around(self._places, time_s):
            _, a, b, share = around
            latitude = round(min(max(a[1] + share * (b[1] - a[1]), -90), 90), 8)
            longitude = round(_turn(a[2] + share * _turn(b[2] - a[2])), 8)
        if self._min_speed_m_s is None:
            return Pose(latitude, longitude, self._mounting_deg)
        if not (around := _around(self._headings, time_s)):
            return Pose(latitude, longitude, None)
        index, a, b, share = around
        turn, span_s = _turn(b[1] - a[1]), max(b[0] - a[0], 0.2)
        if outside_s := max(time_s - b[0], a[0] - time_s, 0):
            unknown = hypot(turn / span_s * outside_s, _CORNERING_DEG_PER_S2 * outside_s**2)
        else:  # A corner may begin or end anywhere between two fixes.
            near = self._headings[max(index - 1, 0) : index + 3]
            most = max(
                abs(_turn(y[1] - x[1])) for x, y in zip(near, near[1:] or near, strict=False)
            )
            unknown = 0.3 * most * sqrt(share * (1 - share))
        sigma = hypot(max(a[2], b[2]), unknown, _TIMING_S * turn / span_s)
        heading = (a[1] + share * turn + self._mounting_deg) % 360
        return Pose(latitude, longitude, heading, abs(turn) > _TURNING_DEG_PER_S * span_s, sigma)


def _put(samples: list[_Sample], sample: _Sample) -> None:
    while samples and samples[-1][0] > sample[0] - _SAME_EPOCH_S:
        samples.pop()
    samples.append(sample)


def _around(
    samples: Sequence[_Sample], time_s: float
) -> tuple[int, _Sample, _Sample, float] | None:
    """Return the first of two samples' index, both, and the share of the way between them."""
    after = bisect_left(samples, time_s, key=itemgetter(0))
    for index in after - 1, after - 2:  # Between two, or else beyond the two before.
        if 0 <= index < len(samples) - 1:
            a, b = samples[index : index + 2]
            if b[0] - a[0] <= _LONGEST_GAP_S and time_s - b[0] < STALE_S:
                return index, a, b, min((time_s - a[0]) / (b[0] - a[0]), 2)
    for index in after - 1, after:
        if 0 <= index < len(samples) and -1 < time_s - samples[index][0] < STALE_S:
            return index, samples[index], samples[index], 0.0
    return None
