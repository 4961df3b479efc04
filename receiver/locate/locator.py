"""Bearings in, fixes out. It has no socket or clock."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from math import cos, hypot, inf, isfinite, radians

import numpy as np

from dsp.locate.cross import ELLIPSE_95, Crossing, NoFixError, cross
from dsp.locate.earth import place
from dsp.locate.lines import Lines
from dsp.types import Reals
from receiver.config.outputs import Locate
from receiver.locate.fix import Fix
from receiver.locate.windows import (
    BANDWIDTH,
    BEARING,
    EMITTER,
    FLAGS,
    FREQUENCY,
    LATITUDE,
    LONGITUDE,
    OBSERVER,
    SIGMA,
    TIME,
    Windows,
)
from receiver.model.geodesy import Place
from receiver.model.messages import Bearing, Status

_PASSED_ON = ("mirror", "ambiguous", "poor_fit", "outside_calibration", "clipped", "noise_only")
_LEAST_SIGMA_DEG = 1e-3
_SAME_DEG = 3.0
_STRIDE_M, _TRAIL_POINTS = 10.0, 200
_MOST_SIGNALS = 5000


@dataclass
class _Signal:
    frequency_hz: float
    bandwidth_hz: float
    time_s: float
    fixes: list[Fix] = field(default_factory=list)
    trail: list[Reals] = field(default_factory=list)
    """While one station alone hears it: that station's lines from each place."""
    stride_m: float = _STRIDE_M


class Locator:
    """Keeps the latest fix of each emitter."""

    def __init__(
        self,
        spec: Locate,
        places: dict[str, Place] | None = None,
        unplaced: Callable[[str], None] = lambda _: None,
    ) -> None:
        """`places` overrides stations' own. `unplaced` is told once of each that has none."""
        self._spec, self._given, self._unplaced = spec, places or {}, unplaced
        self._windows = Windows(spec.window_s, spec.tolerance_hz)
        self._observers: dict[tuple[int, str], int] = {}
        self._names: list[str] = []
        self._places: dict[int, Place | None] = {}
        self._signals: list[_Signal] = []
        self._numbers = count(1)
        self._origin_ns: int | None = None

    @property
    def fixes(self) -> list[Fix]:
        """The latest of each emitter, in order of frequency."""
        signals = sorted(self._signals, key=lambda signal: signal.frequency_hz)
        return [fix for signal in signals for fix in signal.fixes]

    @property
    def stations(self) -> list[tuple[str, Place]]:
        """Each station's name and latest place."""
        return [(self._names[number], spot) for number, spot in self._places.items() if spot]

    def take(self, message: Bearing | Status, arrival_s: float, source: int = 0) -> None:
        """Note a message. Stations of one name are told apart by their source."""
        name = message.station
        observer = self._observers.setdefault((source, name), len(self._names))
        if observer == len(self._names):
            self._names.append(name)
        latitude, longitude = self._given.get(name) or (message.latitude_deg, message.longitude_deg)
        if latitude is not None and longitude is not None and abs(latitude) <= 90:
            self._places[observer] = (latitude, longitude) if abs(longitude) <= 360 else None
        if not isinstance(message, Bearing):
            return
        if not (spot := self._places.get(observer)):
            if observer not in self._places:
                self._places[observer] = None
                self._unplaced(name)
            return
        hertz, width_hz, band = message.frequency_hz, message.bandwidth_hz, self._spec.band_hz
        sigma = hypot(message.sigma_deg, self._spec.extra_sigma_deg, _LEAST_SIGMA_DEG)
        sane = 0 < hertz < 1e13 and 0 <= width_hz < 1e13 and sigma < 90
        if not sane or not isfinite(message.bearing_deg) or not 0 <= message.time_ns < 2**63:
            return
        if (
            message.withheld
            or {"turning", "echo"} & set(message.flags)
            or (band and not band[0] <= hertz < band[1])
        ):
            return
        flags = 1 << 5 if message.sigma_scope == "noise" and not self._spec.extra_sigma_deg else 0
        for flag in message.flags:
            flags |= 1 << _PASSED_ON.index(flag) if flag in _PASSED_ON else 0
        if self._origin_ns is None:
            self._origin_ns = message.time_ns
        time_s = (message.time_ns - self._origin_ns) / 1e9
        line = *spot, message.bearing_deg, sigma, min(abs(message.emitter or 0), 2**52), flags
        self._windows.add((arrival_s, time_s, hertz, width_hz, observer, *line))

    def step(self, now_s: float = inf) -> list[Fix]:
        """Return the fixes of the windows that are complete by now; without a time, of all."""
        fixes = [fix for table in self._windows.ready(now_s) for fix in self._locate(table)]
        return sorted(fixes, key=lambda fix: fix.time_ns)

    def forget(self) -> None:
        """Drop the signals that were last heard longer ago than the memory."""
        newest_s = np.median([signal.time_s for signal in self._signals[-9:]] or [0])
        self._signals = [s for s in self._signals if newest_s - s.time_s < self._spec.memory_s]

    def _locate(self, table: Reals) -> list[Fix]:
        signal, rows = self._signal(table), _averaged(table)
        observer = rows[:, OBSERVER].astype(int)
        if (observer == observer[0]).all() and self._extend_trail(signal, rows):
            rows = np.concatenate(signal.trail)
            observer = np.repeat(np.arange(len(signal.trail)), [len(one) for one in signal.trail])
        names = [self._names[number] for number in rows[:, OBSERVER].astype(int).tolist()]

        def blank(number: int) -> Fix:
            return Fix(
                emitter=number,
                time_ns=(self._origin_ns or 0) + round(signal.time_s * 1e9),
                frequency_hz=round(signal.frequency_hz, 1),
                bandwidth_hz=round(signal.bandwidth_hz, 1),
            )

        try:
            crossings = cross(Lines.of(rows[:, LATITUDE : SIGMA + 1], observer))
        except NoFixError as error:
            miss = blank(signal.fixes[0].emitter if signal.fixes else next(self._numbers))
            miss.stations, miss.reason = sorted(set(names)), str(error)
            signal.fixes = [fix for fix in signal.fixes if fix.place] or [miss]
            return [miss]
        fixes = [_described(blank(0), crossing, names, rows) for crossing in crossings]
        pairs = [
            (_apart_m(new.place, old.place), new, old) for new in fixes for old in signal.fixes
        ]
        for _, new, old in sorted(pairs, key=lambda pair: pair[0]):
            if not new.emitter and all(one.emitter != old.emitter for one in fixes):
                new.emitter = old.emitter
        for fix in fixes:
            fix.emitter = fix.emitter or next(self._numbers)
        numbers = {fix.emitter for fix in fixes}
        recent_ns = fixes[0].time_ns - self._spec.memory_s * 1e9
        silent = [f for f in signal.fixes if f.emitter not in numbers and f.time_ns > recent_ns]
        signal.fixes = sorted(fixes + silent, key=lambda fix: fix.emitter)
        return fixes

    def _signal(self, table: Reals) -> _Signal:
        """Return the signal that a window is of, moved to the end of the list."""
        hertz, width_hz = np.median(table[:, [FREQUENCY, BANDWIDTH]], axis=0).tolist()
        time_s = float(table[:, TIME].mean())
        for index, signal in enumerate(self._signals):
            reach_hz = min(width_hz, signal.bandwidth_hz) / 2 + self._spec.tolerance_hz
            if abs(signal.frequency_hz - hertz) <= reach_hz:
                del self._signals[index]
                break
        else:
            signal = _Signal(hertz, width_hz, time_s)
        signal.frequency_hz, signal.bandwidth_hz, signal.time_s = hertz, width_hz, time_s
        self._signals = [*self._signals[1 - _MOST_SIGNALS :], signal]
        return signal

    def _extend_trail(self, signal: _Signal, rows: Reals) -> bool:
        """Add a lone station's lines, and say whether it has heard the signal elsewhere too."""
        trail = [
            old
            for old in signal.trail
            if old[0, OBSERVER] == rows[0, OBSERVER]
            and signal.time_s - old[0, TIME] < self._spec.memory_s
        ]
        here = rows[0, LATITUDE], rows[0, LONGITUDE]
        # Standing still repeats the same error, so each place counts once.
        if not trail or _apart_m(here, tuple(trail[-1][0, LATITUDE:BEARING])) > signal.stride_m:
            trail.append(rows)
        if len(trail) > _TRAIL_POINTS:
            trail, signal.stride_m = trail[::2], 2 * signal.stride_m
        elif len(trail) < _TRAIL_POINTS / 4:
            signal.stride_m = _STRIDE_M
        signal.trail = trail
        return len(trail) > 1


def _apart_m(one: Place | None, other: Place | None) -> float:
    if not one or not other:
        return inf
    east_deg = ((one[1] - other[1] + 180) % 360 - 180) * cos(radians(one[0]))
    return 111e3 * hypot(one[0] - other[0], east_deg)


def _averaged(table: Reals) -> Reals:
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


def _described(fix: Fix, crossing: Crossing, names: list[str], rows: Reals) -> Fix:
    variances, axes = np.linalg.eigh(crossing.point.covariance_m2)
    fix.latitude_deg, fix.longitude_deg = np.round(place(crossing.point.frame[0]), 8).tolist()
    fix.semi_minor_m, fix.semi_major_m = np.sqrt(ELLIPSE_95 * variances).round(3).tolist()
    fix.major_bearing_deg = round(float(np.degrees(np.arctan2(*axes[:, 1]))), 3) % 180
    fix.stations = sorted({names[row] for row in crossing.used.tolist()})
    fix.rejected = sorted(set(names) - set(fix.stations))
    bits = int(np.bitwise_or.reduce(rows[crossing.used, FLAGS].astype(int)))
    fix.flags = [flag for bit, flag in enumerate(_PASSED_ON) if bits >> bit & 1]
    fix.flags += ["disagree"] * crossing.disagree
    return fix
