"""The emitters on one frequency: which fix is whose, and where each is going."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf, log

import numpy as np

from dsp.locate.cross import ELLIPSE_95
from dsp.locate.earth import east_north, frames
from dsp.locate.imm import Modes
from dsp.locate.lines import Lines
from dsp.types import Reals
from receiver.locate.senders import Senders
from receiver.locate.windows import BEARING, COLUMNS, ELEVATION, EMITTER, LATITUDE, OBSERVER, SIGMA
from receiver.model.fix import Fix
from receiver.model.geodesy import Place

_MOST_TARGETS, _MOST_NAMED, _MOST_POINTS = 50, 500, 2000
_NEW = -log(20e3**2)  # A new emitter may be anywhere in a square of this side.
_SAME_NUMBER, _OTHER_NUMBER = 3.0, -3.0  # A station seldom errs in either way.
_GOES_ON, _GOES_ON_S = 4.0, 10.0  # The emitter that was just heard is likely to go on.
_IN_THE_OPEN, _AMONG_ECHOES = 30.0, 2.0  # The freedom of Student's law for a fix's error.
_ASTRAY = 0.05  # The chance that a fix among echoes has nothing to do with its emitter's place.
_LASTING = 0.15  # The share of a fix's variance that the next ones repeat.
_STARTS, _STOPS = 0.04, 0.85  # The chances of standing at which the verdict changes.
_LATE_NS = 30 * 10**9  # A longer step back is a clock that has been set.
_RADIO_EARTH_M = 4 / 3 * 6371e3


@dataclass(eq=False)
class Target:
    """One emitter."""

    fix: Fix
    origin: Place | None = None
    """Where it was last measured. Its motion is about that place."""
    motion: Modes | None = None
    rows: Reals = field(default_factory=lambda: np.empty((0, COLUMNS)))
    """The bearing of each station that last heard it."""
    numbers: dict[int, int] = field(default_factory=dict)
    """What each station calls it."""
    path: list[tuple[int, float, float]] = field(default_factory=list)
    """Times and places while it moved. A long one is thinned, and never cut."""

    def note(self, fix: Fix) -> None:
        """Take its latest fix."""
        if fix.place and fix.moving:
            self.path = self.path if len(self.path) < _MOST_POINTS else self.path[::2]
            self.path.append((fix.time_ns, *fix.place))
        self.fix = fix


@dataclass
class _Sighting:
    """A window's fix, with its own bearings."""

    fix: Fix
    place: Place
    rows: Reals
    freedom: float

    @property
    def numbers(self) -> dict[int, int]:
        return {int(a): int(b) for a, b in self.rows[:, [OBSERVER, EMITTER]].tolist() if b}

    @property
    def covariance_m2(self) -> Reals:
        return self.fix.ellipse_m2 / ELLIPSE_95 + 1e-2 * np.eye(2)


class Targets:
    """Each fix goes to the emitter with the best log-likelihood ratio against a new one."""

    def __init__(self, numbers: Iterator[int]) -> None:
        self._numbers = numbers
        self.all: list[Target] = []
        """The one that was heard last is last."""
        self._echoes = False
        """Whether a fix has been among echoes. Then even a clean bearing may be a wall's."""

    def take_only(self, fix: Fix) -> None:
        """Take the fix of a trail, which is of one emitter and has its velocity already."""
        self.all = self.all[-1:] or [Target(fix)]
        fix.emitter = self.all[0].fix.emitter or next(self._numbers)
        self.all[0].motion = None
        self.all[0].note(fix)

    def take_lack(self, fix: Fix) -> None:
        """Number the reason why there is no fix. It stands until there has been one."""
        fix.emitter = self.all[-1].fix.emitter if self.all else next(self._numbers)
        if not any(one.fix.place for one in self.all):
            self.all = [Target(fix)]

    def take(
        self, fixes: list[tuple[Fix, bool]], rows: Reals, names: list[str], senders: Senders
    ) -> None:
        """Number a window's fixes, and mend those that move. Each is among echoes, or not."""
        self._echoes |= any(echoes for _, echoes in fixes)
        seen = [
            _Sighting(
                fix,
                fix.place,
                _own_rows(fix, fix.place, rows, names),
                _AMONG_ECHOES if self._echoes else _IN_THE_OPEN,
            )
            for fix, _ in fixes
            if fix.place
        ]
        for one in seen:
            one.fix.identity = senders.of(one.rows)
        pairs = [(*self._score(target, one), target, one) for one in seen for target in self.all]
        taken: set[Target] = set()
        for score, predicted, target, one in sorted(pairs, key=lambda pair: -pair[0]):
            if score > 0 and not one.fix.emitter and target not in taken:
                taken.add(target)
                self.all.remove(target)
                one.fix.emitter = target.fix.emitter
                one.fix.identity = one.fix.identity or target.fix.identity
                self._update(target, one, predicted)
        for one in [one for one in seen if not one.fix.emitter]:
            one.fix.emitter = next(self._numbers)
            self._update(Target(one.fix), one, None)

    def forget(self, before_ns: float) -> None:
        """Drop those that have been silent since then."""
        recent = [one for one in self.all[-_MOST_NAMED:] if one.fix.time_ns > before_ns]
        latest = set(recent[-_MOST_TARGETS:])
        self.all = [one for one in recent if one.fix.identity or one in latest]

    def _score(self, target: Target, one: _Sighting) -> tuple[float, Modes | None]:
        if not (target.motion and target.origin):
            return 1e-9, None
        if (named := one.fix.identity and target.fix.identity) and named != one.fix.identity:
            return -inf, None
        step_s = abs(one.fix.time_ns - target.fix.time_ns) / 1e9
        predicted = target.motion.predicted(step_s, east_north(target.origin, one.place))
        if named:
            return inf, predicted
        score = predicted.log_density(one.covariance_m2, one.freedom) - _NEW
        if one.freedom == _AMONG_ECHOES:
            score = max(score, log(_ASTRAY))
        known = target.numbers
        same = [known[station] == n for station, n in one.numbers.items() if station in known]
        # However many stations there are, one change of transmitter explains them all.
        share = min(len(same), 3) / max(len(same), 1)
        score += share * (_SAME_NUMBER * sum(same) + _OTHER_NUMBER * (len(same) - sum(same)))
        goes_on = target is self.all[-1] and step_s < _GOES_ON_S and (any(same) or not same)
        return score + _GOES_ON * goes_on, predicted

    def _update(self, target: Target, one: _Sighting, predicted: Modes | None) -> None:
        fix, covariance_m2, last = one.fix, one.covariance_m2, target.fix
        fix.height_m = _height_m(one.place, one.rows)
        if predicted and 0 < last.time_ns - fix.time_ns < _LATE_NS:
            # Some stations' bearings came late. The track is past that moment, and stays.
            fix.moving, fix.speed_m_s, fix.course_deg = last.moving, last.speed_m_s, last.course_deg
            self.all.append(target)
            return
        motion = (
            predicted.updated(covariance_m2, one.freedom) if predicted else Modes.of(covariance_m2)
        )
        if motion.chances[0] < (_STOPS if last.moving else _STARTS):
            mean, covariance = motion.combined()
            fix.set_place(one.place, mean[:2])
            fix.set_velocity(motion.velocity_m_s())
            fix.set_ellipse(ELLIPSE_95 * (covariance[:2, :2] + _LASTING * covariance_m2))
            fix.second = None
        target.origin, target.motion, target.rows = one.place, motion, one.rows
        target.numbers |= one.numbers
        target.note(fix)
        self.all.append(target)


def _own_rows(fix: Fix, place: Place, rows: Reals, names: list[str]) -> Reals:
    """Return the bearing of each of a fix's stations that points at it best."""
    used = set(fix.stations)
    rows = rows[[names[int(number)] in used for number in rows[:, OBSERVER].tolist()]]
    observer = rows[:, OBSERVER].astype(int)
    if len(set(observer.tolist())) == len(rows):
        return rows
    lines = Lines.of(rows[:, LATITUDE : SIGMA + 1], observer)
    order = np.argsort(np.abs(lines.misses(frames(*place)[0])))
    return rows[order[np.unique(observer[order], return_index=True)[1]]]


def _height_m(place: Place, rows: Reals) -> float | None:
    """Return the height above the stations, if several measure an elevation."""
    rows = rows[rows[:, ELEVATION] != 0]
    if len(rows) < 2:
        return None
    range_m = np.hypot(*east_north(place, rows[:, LATITUDE:BEARING]).T)
    heights_m = range_m * np.tan(np.radians(rows[:, ELEVATION])) + range_m**2 / (2 * _RADIO_EARTH_M)
    return round(float(np.average(heights_m, weights=1 / (range_m**2 + 1))), 1)
