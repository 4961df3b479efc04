"""From one signal's bearings to the places of its emitters."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from dsp.locate.cross import ELLIPSE_95, Crossing, NoFixError, cross
from dsp.locate.earth import frames, place
from dsp.locate.likelihood import Plane
from dsp.locate.lines import MAX_RANGE_M, Lines
from dsp.locate.posterior import posterior
from dsp.types import Integers, Mask, Reals
from receiver.locate.trail import Trail
from receiver.locate.windows import FLAGS, LATITUDE, OBSERVER, SIGMA, SNR
from receiver.model.fix import Candidate, Fix

PASSED_ON = ("mirror", "ambiguous", "poor_fit", "outside_calibration", "clipped", "noise_only")
ECHOES = 1 << len(PASSED_ON)
"""The bit for a bearing whose misfit shows that it was taken among echoes."""
_LEAST_PLACES = 5
_WIDEST = 8.0  # An ellipse this many times the stations' spread says nothing of the range.


@dataclass(frozen=True)
class Evidence:
    """One row for each bearing, in order of observer. Each place on a trail is an observer."""

    rows: Reals
    observer: Integers
    weight: Reals
    course: Reals
    """In radians, and NaN for a station that does not move."""
    stop: Mask
    """Which were taken at one of a moving station's few stops."""

    @property
    def moving(self) -> Mask:
        """Which bearings were taken on the move."""
        return ~np.isnan(self.course)

    def take(self, rows: Integers) -> "Evidence":
        """Return some of the bearings."""
        return Evidence(*(column[rows] for column in vars(self).values()))

    @property
    def lines(self) -> Lines:
        """The lines of bearing."""
        return Lines.of(self.rows[:, LATITUDE : SIGMA + 1], self.observer)


def solve(evidence: Evidence, names: list[str], blank: Fix) -> list[tuple[Fix, Plane | None]]:
    """Return each emitter's fix and its probability map, or raise `NoFixError`.

    Where nothing shows an echo, the map is a Gaussian, and least squares finds it at once.
    """
    echoes = (evidence.rows[:, FLAGS].astype(int) & ECHOES).any()
    if evidence.moving.any() and (echoes or (evidence.moving & ~evidence.stop).any()):
        return [_by_likelihood(evidence, names, blank)]
    if evidence.stop.any():
        return _from_stops(evidence, names, blank)
    if not echoes:
        return [(_crossed(evidence, one, names, blank), None) for one in cross(evidence.lines)]
    if len(np.unique(evidence.observer)) < len(evidence.observer):
        try:
            if len(found := cross(evidence.lines)) > 1:  # Several emitters share the channel.
                return [_by_likelihood(evidence.take(one.used), names, blank) for one in found]
        except NoFixError:
            pass
    return [_by_likelihood(evidence, names, blank)]


def _from_stops(evidence: Evidence, names: list[str], blank: Fix) -> list[tuple[Fix, Plane | None]]:
    """Each stop is a station. Many that do not agree are taken to be among buildings."""
    lines, many = evidence.lines, len(np.unique(evidence.observer)) >= _LEAST_PLACES
    if evidence.stop.all() and len(np.unique(evidence.observer)) < 2:
        raise NoFixError("it has been heard from only one place")
    lines = replace(lines, sigma=lines.sigma / np.sqrt(evidence.weight))
    try:
        found = cross(lines)
    except NoFixError:
        if not many:
            raise
        found = []
    if many and (not found or found[0].disagree):
        return [_by_likelihood(evidence, names, blank)]
    frame, columns = (
        found[0].point.frame,
        (evidence.weight, evidence.rows[:, SNR], evidence.course * np.nan),
    )
    plane = Plane.of(evidence.lines, frame, *columns)  # For the hunt's picture.
    return [(_crossed(evidence, one, names, blank), plane) for one in found]


def _by_likelihood(evidence: Evidence, names: list[str], blank: Fix) -> tuple[Fix, Plane]:
    lines, moving = evidence.lines, evidence.moving
    observers = len(np.unique(evidence.observer))
    if observers < (_LEAST_PLACES if moving.all() and not evidence.stop.all() else 2):
        raise NoFixError(
            "the station has not gone far enough" if moving.all() else "only one station hears it"
        )
    frame = frames(*place(lines.origin_m.mean(axis=0)))
    plane = Plane.of(lines, frame, evidence.weight, evidence.rows[:, SNR], evidence.course)
    crossings_m, steep = lines.crossings()
    if not steep:
        raise NoFixError("the bearings are too nearly parallel to give a range")
    found = posterior(plane, (crossings_m - frame[0]) @ frame[1:].T)
    spread_m = np.hypot(*np.ptp(plane.origin_m, axis=0))
    if moving.all() and found.ellipse_m2.trace() > min(_WIDEST * spread_m, MAX_RANGE_M) ** 2:
        raise NoFixError("the bearings leave the range open; drive across them")
    used = found.direct | moving if found.direct.sum() > 1 else found.direct | True
    fix = _described(evidence, used.nonzero()[0], names, blank, found.ellipse_m2)
    fix.latitude_deg, fix.longitude_deg = _degrees(frame[0] + found.best_m @ frame[1:])
    if found.second_m is not None:
        second = _degrees(frame[0] + found.second_m @ frame[1:])
        fix.second = Candidate(*second, round(found.second_share, 3))
    return fix, found.plane


def _crossed(evidence: Evidence, crossing: Crossing, names: list[str], blank: Fix) -> Fix:
    fix = _described(
        evidence, crossing.used, names, blank, ELLIPSE_95 * crossing.point.covariance_m2
    )
    fix.latitude_deg, fix.longitude_deg = _degrees(crossing.point.frame[0])
    fix.flags += ["disagree"] * crossing.disagree
    return fix


def _degrees(point_m: Reals) -> tuple[float, float]:
    latitude, longitude = np.round(place(point_m), 8).tolist()
    return latitude, longitude


def _described(
    evidence: Evidence, used: Integers, names: list[str], blank: Fix, ellipse_m2: Reals
) -> Fix:
    (fix := copy(blank)).set_ellipse(ellipse_m2)
    numbers = evidence.rows[:, OBSERVER].astype(int)
    fix.stations = sorted({names[number] for number in numbers[used].tolist()})
    fix.rejected = sorted({names[number] for number in numbers.tolist()} - set(fix.stations))
    bits = evidence.rows[used, FLAGS].astype(int)
    least = 0.25 * bool(evidence.moving.any())  # On a long trail, every flag is raised somewhere.
    fix.flags = [flag for bit, flag in enumerate(PASSED_ON) if np.mean(bits >> bit & 1) > least]
    return fix


def gathered(trails: dict[int, Trail], rows: Reals, stations: int) -> Evidence:
    """Return the trails, and before them the fixed stations' rows."""
    places = [one for trail in trails.values() for one in trail.places]
    sizes, count = [len(one) for one in places], len(rows)
    weights = np.concatenate([[], *(trail.weights() for trail in trails.values())])
    courses = np.concatenate([[], *(trail.courses() for trail in trails.values())])
    stops = [one for trail in trails.values() for one in [trail.of_stops] * len(trail.places)]
    own = stations + np.arange(len(places))
    return Evidence(
        np.concatenate([rows, *places]),
        np.append(rows[:, OBSERVER].astype(int), own.repeat(sizes)),
        np.append(np.ones(count), weights.repeat(sizes)),
        np.append(np.full(count, np.nan), courses.repeat(sizes)),
        np.append(np.zeros(count, bool), np.array(stops, bool).repeat(sizes)),
    )
