"""What a moving station's trail says of a transmitter that may be moving too."""

from copy import copy

import numpy as np

from dsp.locate.advice import best_way_deg
from dsp.locate.cross import ELLIPSE_95
from dsp.locate.cruise import Drive, cruise
from dsp.locate.earth import east_north
from receiver.locate.trail import Trail
from receiver.locate.windows import BEARING, LATITUDE, SIGMA, TIME
from receiver.model.fix import Fix

STRAIGHT = "range_assumes_standing"
_NEAR_ENOUGH_M, _NEAR_ENOUGH_SHARE = 60.0, 0.1


def pursued(trail: Trail, standing: Fix, now_s: float) -> Fix:
    """Return the fix of a transmitter that is proven to move, or else that of one that stands."""
    rows = trail.strongest()
    here = rows[-1, LATITUDE], rows[-1, LATITUDE + 1]
    origin_m = east_north(here, rows[:, LATITUDE:BEARING])
    bearing, sigma = np.radians(rows[:, [BEARING, SIGMA]].T)
    drive = Drive(origin_m, rows[:, TIME], bearing, sigma, trail.weights())
    if len(rows) > 2 and drive.straight:
        standing.flags += [STRAIGHT] * bool(standing.place)
        return standing
    standing_m = east_north(here, standing.place) if standing.place else None
    if not (found := cruise(drive, standing_m)):
        return standing
    if not found.proven:
        if standing_m is not None:  # The ellipse covers both readings, until the bearings decide.
            apart_m = found.place_m - standing_m
            other_m2 = np.outer(apart_m, apart_m) + ELLIPSE_95 * found.covariance_m2
            standing.set_ellipse(standing.ellipse_m2 + other_m2)
        return standing
    fix = copy(standing)
    fix.reason, fix.second = "", None
    fix.set_place(here, found.place_m + found.velocity_m_s * (now_s - rows[-1, TIME]))
    fix.set_velocity(found.velocity_m_s)
    fix.set_ellipse(ELLIPSE_95 * found.covariance_m2)
    return fix


def carried_on(fix: Fix, time_ns: int) -> Fix:
    """Return a fix at a later time, on the course that it had."""
    later, step_s = copy(fix), (time_ns - fix.time_ns) / 1e9
    later.time_ns = time_ns
    if fix.place and fix.speed_m_s:
        course = np.radians(fix.course_deg or 0)
        later.set_place(
            fix.place, step_s * fix.speed_m_s * np.array([np.sin(course), np.cos(course)])
        )
    return later


def advice(trail: Trail, fix: Fix) -> tuple[str, float]:
    """Return `cross` or `close_in`, and the compass bearing to drive on."""
    last, course_deg = trail.places[-1][0], float(np.degrees(trail.courses()[-1]))
    if not fix.place:
        side = np.sign(np.sin(np.radians(course_deg - last[BEARING]))) or 1
        return "cross", round(float(last[BEARING] + 90 * side)) % 360
    target_m = east_north(last[LATITUDE:BEARING], fix.place)
    near_m = max(_NEAR_ENOUGH_M, _NEAR_ENOUGH_SHARE * np.hypot(*target_m))
    if (fix.semi_major_m or 0) < near_m and not fix.second and STRAIGHT not in fix.flags:
        return "close_in", round(float(np.degrees(np.arctan2(*target_m)))) % 360
    return "cross", best_way_deg(target_m, fix.ellipse_m2 / ELLIPSE_95 + np.eye(2), course_deg)
