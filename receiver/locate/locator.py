"""Bearings in, fixes out. It has no socket or clock."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count, zip_longest
from math import hypot, inf, isfinite

import numpy as np
from msgspec.structs import replace

from dsp.locate.cross import NoFixError
from dsp.locate.likelihood import Plane
from dsp.types import Mask, Reals
from receiver.config.outputs import Locate
from receiver.files.bearing_tables import BY_HAND
from receiver.locate.hunts import Hunt
from receiver.locate.pursuit import carried_on, pursued
from receiver.locate.senders import Senders
from receiver.locate.solve import ECHOES, PASSED_ON, Evidence, gathered, solve
from receiver.locate.targets import Target, Targets
from receiver.locate.trail import Trail, apart_m
from receiver.locate.wild import FAR_M, wild
from receiver.locate.windows import (
    BANDWIDTH,
    BEARING,
    COLUMNS,
    ELEVATION,
    FREQUENCY,
    LATITUDE,
    OBSERVER,
    TIME,
    Windows,
    averaged,
)
from receiver.model.fix import Fix
from receiver.model.geodesy import Place
from receiver.model.messages import Bearing, Status

_LEAST_SIGMA_DEG = 1e-3
_ECHO_MISFIT = 3e-4
_MOST_SIGNALS, _MOST_TRAILED, _MOST_HUNTED = 5000, 300, 8
_MOST_ROWS, _MOST_WARNINGS = 10_000, 20
_APART_S = 60.0
_NEWS = 0.05  # A trail is solved again when it has grown by this share.


@dataclass
class Signal:
    """What is known of one frequency."""

    frequency_hz: float
    bandwidth_hz: float
    time_s: float
    targets: Targets
    trails: dict[int, Trail] = field(default_factory=dict)
    """For each station."""
    plane: Plane | None = None
    """The probability map of its first emitter."""
    standing: Reals = field(default_factory=lambda: np.empty((0, COLUMNS)))
    """Each station's last rows. They start its trail when it turns out to move."""
    latest: list[Fix] = field(default_factory=list)
    solved_at: int = 0
    """How many places the trails had been given by then."""
    hunted: bool = False
    """Its trails do not grow old."""

    @property
    def fixes(self) -> list[Fix]:
        """The latest of each emitter."""
        return sorted((one.fix for one in self.targets.all), key=lambda fix: fix.emitter)


class Locator:
    """Keeps the latest fix of each emitter."""

    def __init__(
        self,
        spec: Locate,
        places: dict[str, Place] | None = None,
        unplaced: Callable[[str], None] = lambda _: None,
        warn: Callable[[str], None] = lambda _: None,
    ) -> None:
        """`places` overrides stations' own. `unplaced` is told once of each that has none.

        `warn` is told of each wild position that is left out.
        """
        self._spec, self._given, self._unplaced, self._warn = spec, places or {}, unplaced, warn
        self._windows = Windows(spec.window_s, spec.tolerance_hz)
        self._observers: dict[tuple[int, str], int] = {}
        self._names: list[str] = []
        self._places: dict[int, Place | None] = {}
        self._first: dict[int, Place] = {}
        self._roving: set[int] = set()
        """The stations that have given more than one position."""
        self._by_hand: set[int] = set()
        self._rows: dict[tuple[int, Place], str] = {}
        """Where in a log each of the latest positions first stood."""
        self._wild: set[tuple[int, Place]] = set()
        self._signals: list[Signal] = []
        self._senders = Senders()
        self._numbers = count(1)
        self._origin_ns: int | None = None

    @property
    def fixes(self) -> list[Fix]:
        """The latest of each emitter, in order of frequency."""
        signals = sorted(self._signals, key=lambda signal: signal.frequency_hz)
        return [fix for signal in signals for fix in signal.fixes]

    @property
    def targets(self) -> list[Target]:
        """Every emitter, in order of frequency."""
        signals = sorted(self._signals, key=lambda signal: signal.frequency_hz)
        return [one for signal in signals for one in signal.targets.all]

    @property
    def stations(self) -> list[tuple[str, Place]]:
        """Each station's name and latest place."""
        return [(self._names[number], spot) for number, spot in self._places.items() if spot]

    def take(
        self, message: Bearing | Status, arrival_s: float, source: int = 0, row: str = ""
    ) -> None:
        """Note a message. Stations of one name are told apart by their source.

        `row` says where in a log it stands.
        """
        name = message.station
        observer = self._observer(source, name)
        latitude, longitude = self._given.get(name) or (message.latitude_deg, message.longitude_deg)
        if latitude is not None and longitude is not None and abs(latitude) <= 90:
            if row and self._rows.setdefault((observer, (latitude, longitude)), row) is row:
                self._rows = self._rows if len(self._rows) < _MOST_ROWS else {}
            if not (latitude or longitude) and any(
                one and apart_m(one, (0, 0)) > FAR_M for one in self._places.values()
            ):
                self._tell_wild(observer, (latitude, longitude))
                return
            self._places[observer] = (latitude, longitude) if abs(longitude) <= 360 else None
        if not isinstance(message, Bearing):
            return
        self._senders.learn(observer, message)
        if not (spot := self._places.get(observer)):
            if observer not in self._places:
                self._places[observer] = None
                self._unplaced(name)
            return
        hertz, width_hz, band = message.frequency_hz, message.bandwidth_hz, self._spec.band_hz
        sigma = hypot(message.sigma_deg, self._spec.extra_sigma_deg, _LEAST_SIGMA_DEG)
        sane = 0 <= hertz < 1e13 and 0 <= width_hz < 1e13 and sigma < 90
        if not sane or not isfinite(message.bearing_deg) or not 0 <= message.time_ns < 2**63:
            return
        if (
            message.withheld
            or "echo" in message.flags
            # The first release's heading lagged in a turn, and its sigma did not say so.
            or ("turning" in message.flags and message.sigma_heading_deg is None)
            or (band and not band[0] <= hertz < band[1])
        ):
            return
        flags = 1 << 5 if message.sigma_scope == "noise" and not self._spec.extra_sigma_deg else 0
        for flag in message.flags:
            flags |= 1 << PASSED_ON.index(flag) if flag in PASSED_ON else 0
        flags |= ECHOES * (message.misfit > _ECHO_MISFIT)
        snr_db = message.snr_db if abs(message.snr_db) < 300 else 0.0
        if BY_HAND in message.flags:
            self._by_hand.add(observer)
        if self._first.setdefault(observer, spot) != spot or observer in self._by_hand:
            self._roving.add(observer)
        if self._origin_ns is None:
            self._origin_ns = message.time_ns
        time_s = (message.time_ns - self._origin_ns) / 1e9
        line = (
            *spot,
            message.bearing_deg,
            sigma,
            snr_db,
            min(abs(message.emitter or 0), 2**52),
            flags,
            message.elevation_deg if abs(message.elevation_deg) < 85 else 0.0,
        )
        self._windows.add((arrival_s, time_s, hertz, width_hz, observer, *line))

    def learn(self, told: Bearing, source: int = 0) -> None:
        """Note the sender of a transmission whose bearings have been taken."""
        self._senders.learn(self._observer(source, told.station), told)

    def step(self, now_s: float = inf) -> list[Fix]:
        """Return the fixes of the windows that are complete by now; without a time, of all."""
        tables, fixes = list(self._windows.ready(now_s)), []
        for table, following in zip_longest(tables, tables[1:]):
            # The windows come signal by signal, each in order of time.
            goes_on = following is not None and following[0, TIME] > table[0, TIME]
            goes_on = (
                goes_on
                and abs(following[0, FREQUENCY] - table[0, FREQUENCY]) < table[0, BANDWIDTH] / 2
            )
            for part in [table] if self._roving else self._senders.parted(table):
                fixes += self._locate(part, last=now_s == inf and not goes_on)
        return sorted(fixes, key=lambda fix: fix.time_ns)

    def forget(self) -> None:
        """Drop the signals that were last heard longer ago than the memory."""
        newest_s = np.median([signal.time_s for signal in self._signals[-9:]] or [0])
        self._signals = [
            s for s in self._signals if s.hunted or newest_s - s.time_s < self._spec.memory_s
        ]
        for signal in self._signals[:-_MOST_TRAILED]:
            if not signal.hunted:
                signal.trails, signal.plane = {}, None

    def signal(self, frequency_hz: float) -> Signal | None:
        """Return what is known of a frequency."""
        near = (
            one
            for one in self._signals
            if abs(one.frequency_hz - frequency_hz)
            <= one.bandwidth_hz / 2 + self._spec.tolerance_hz
        )
        return min(near, key=lambda one: abs(one.frequency_hz - frequency_hz), default=None)

    def hunt(self, frequency_hz: float) -> Signal | None:
        """Return what is known of a frequency, and keep it however long the drive takes."""
        if (signal := self.signal(frequency_hz)) and not signal.hunted:
            for other in [one for one in self._signals if one.hunted][: 1 - _MOST_HUNTED]:
                other.hunted = False
            signal.hunted = True
        return signal

    def hunts(self) -> list[Hunt]:
        """Return the hunted signals' trails, to be kept."""
        observers, origin_s = list(self._observers), (self._origin_ns or 0) / 1e9
        return [
            Hunt(
                signal.frequency_hz,
                signal.bandwidth_hz,
                *observers[number],
                origin_s,
                [place[:, :ELEVATION].tolist() for place in trail.places],
            )
            for signal in self._signals
            if signal.hunted
            for number, trail in signal.trails.items()
        ]

    def resume(self, hunt: Hunt) -> None:
        """Take up a trail that was kept."""
        if self._origin_ns is None:
            self._origin_ns = round(hunt.origin_s * 1e9)
        number, trail = self._observer(hunt.source, hunt.station), Trail()
        for place in hunt.places:
            rows = np.pad(place, ((0, 0), (0, COLUMNS - ELEVATION)))
            rows[:, OBSERVER], rows[:, FREQUENCY], rows[:, BANDWIDTH] = (
                number,
                hunt.frequency_hz,
                hunt.bandwidth_hz,
            )
            rows[:, TIME] += hunt.origin_s - self._origin_ns / 1e9
            trail.add(rows, inf)
        self._roving.add(number)
        signal = self._signal(rows)
        signal.trails[number], signal.hunted = trail, True
        self._locate(rows, last=True)

    def reset(self, frequency_hz: float) -> None:
        """Forget a frequency."""
        gone = self.signal(frequency_hz)
        self._signals = [one for one in self._signals if one is not gone]

    def _observer(self, source: int, name: str) -> int:
        number = self._observers.setdefault((source, name), len(self._names))
        self._names += [name] * (number == len(self._names))
        return number

    def _extend_trails(self, signal: Signal, rows: Reals) -> tuple[dict[int, Trail], Mask]:
        """Return the trail of each station that moves, and which rows are of the others."""
        numbers, memory_s = (
            rows[:, OBSERVER].astype(int),
            inf if signal.hunted else self._spec.memory_s,
        )
        before = signal.standing
        absent = (before[:, OBSERVER, None] != numbers).all(axis=1)
        signal.standing = np.concatenate([before[absent], rows]) if absent.any() else rows
        for number in self._roving.intersection(numbers.tolist()):
            trail = signal.trails.setdefault(number, Trail())
            trail.by_hand = number in self._by_hand
            if not trail.added and len(first := before[before[:, OBSERVER] == number]):
                trail.add(first, memory_s)
            trail.add(rows[numbers == number], memory_s)
        for number in self._by_hand.intersection(signal.trails):
            signal.trails[number].forget(signal.time_s, memory_s)
        trails = {n: one for n, one in signal.trails.items() if one.places and one.moving}
        return trails, ~np.isin(numbers, list(trails)) if trails else numbers >= 0

    def _tell_wild(self, observer: int, spot: Place) -> None:
        if (observer, spot) not in self._wild and len(self._wild) < _MOST_WARNINGS:
            self._wild.add((observer, spot))
            row = self._rows.get((observer, spot))
            self._warn(
                f"{f'{row}: ' * bool(row)}station '{self._names[observer]}' at {spot[0]:g}, "
                f"{spot[1]:g} is far from all other positions; its bearings from there are left out"
            )

    def _without_wild(self, evidence: Evidence) -> tuple[Evidence, set[str]]:
        """Also return the stations of which a position was left out."""
        found, names = wild(evidence.rows[:, LATITUDE:BEARING], evidence.moving), set[str]()
        for row in evidence.rows[found].tolist():
            self._tell_wild(number := int(row[OBSERVER]), (row[LATITUDE], row[LATITUDE + 1]))
            names.add(self._names[number])
        return evidence.take(np.flatnonzero(~found)) if names else evidence, names

    def _locate(self, table: Reals, last: bool) -> list[Fix]:
        signal = self._signal(table)
        trails, fixed = self._extend_trails(signal, rows := averaged(table))
        blank = Fix(
            emitter=0,
            time_ns=(self._origin_ns or 0) + round(signal.time_s * 1e9),
            frequency_hz=round(signal.frequency_hz, 1),
            bandwidth_hz=round(signal.bandwidth_hz, 1),
        )
        added = sum(trail.added for trail in signal.trails.values())
        least = 0 if last else _NEWS * sum(len(one.places) for one in trails.values())
        if not fixed.any() and signal.latest and added - signal.solved_at <= least:
            fix = carried_on(signal.latest[0], blank.time_ns)
            if fix.place:
                signal.targets.take_only(fix)
            return [fix]
        evidence = gathered(trails, rows[fixed], len(self._names))
        signal.solved_at, signal.latest = added, []
        evidence, left_out = self._without_wild(evidence)
        heard = evidence.rows
        try:
            solved = solve(evidence, self._names, blank)
        except NoFixError as error:
            numbers = set(evidence.rows[:, OBSERVER].astype(int).tolist())
            blank.stations, blank.reason = sorted({self._names[n] for n in numbers}), str(error)
            solved = [] if trails else self._apart_in_time(signal, blank)
            heard = signal.standing
        fixes = [fix for fix, _ in solved] or [blank]
        if len(trails) == 1 and evidence.moving.all() and not evidence.stop.any():
            fixes = [pursued(next(iter(trails.values())), fixes[0], signal.time_s)]
        if fixes[0].place:
            signal.plane = solved[0][1] if solved and not fixes[0].moving else None
        for fix in fixes:
            fix.rejected = sorted(left_out.union(fix.rejected).difference(fix.stations))
        if not fixes[0].place:
            signal.targets.take_lack(blank)
        elif trails and len(fixes) == 1:
            fixes[0].identity = self._senders.of(rows)
            signal.targets.take_only(fixes[0])
        else:
            among_echoes = [(fix, plane is not None) for fix, plane in solved]
            signal.targets.take(among_echoes, heard, self._names, self._senders)
            signal.targets.forget(blank.time_ns - self._spec.memory_s * 1e9)
        signal.latest = fixes * bool(evidence.moving.all() and len(fixes) == 1)
        return fixes

    def _apart_in_time(self, signal: Signal, blank: Fix) -> list[tuple[Fix, Plane | None]]:
        """Cross the last bearings of stations that do not hear an emitter at the same moment.

        They may be of different transmitters, so three or more must all agree.
        """
        rows = signal.standing
        rows = rows[np.abs(signal.time_s - rows[:, TIME]) < _APART_S]
        stations = len(set(rows[:, OBSERVER].tolist()))
        moves = any(one.fix.moving for one in signal.targets.all[-1:])
        if moves or stations < 3 or np.ptp(rows[:, TIME]) <= self._spec.window_s:
            return []
        evidence = gathered(
            {}, rows[np.argsort(rows[:, OBSERVER], kind="stable")], len(self._names)
        )
        try:
            fix, plane = solve(evidence, self._names, replace(blank, reason=""))[0]
        except NoFixError:
            return []
        agree = len(fix.stations) == stations and "disagree" not in fix.flags
        fix.flags.append("apart_in_time")
        return [(fix, plane)] * (agree and bool(set(blank.stations) <= set(fix.stations)))

    def _signal(self, table: Reals) -> Signal:
        """Return the signal that a window is of, moved to the end of the list."""
        hertz, width_hz = np.median(table[:, [FREQUENCY, BANDWIDTH]], axis=0).tolist()
        time_s = float(table[:, TIME].mean())
        for index, signal in enumerate(self._signals):
            reach_hz = min(width_hz, signal.bandwidth_hz) / 2 + self._spec.tolerance_hz
            if abs(signal.frequency_hz - hertz) <= reach_hz:
                del self._signals[index]
                break
        else:
            signal = Signal(hertz, width_hz, time_s, Targets(self._numbers))
        signal.frequency_hz, signal.bandwidth_hz, signal.time_s = hertz, width_hz, time_s
        self._signals = [*self._signals[1 - _MOST_SIGNALS :], signal]
        return signal
