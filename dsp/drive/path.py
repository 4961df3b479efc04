"""A track as the array sees it: an azimuth at every moment, with its error."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_smoothing_spline

from dsp.errors import InputError
from dsp.types import Mask, Reals

_LONGEST_GAP_S = 10.0
_MIN_FIXES = 10
_MOST_FIXES = 5000
_SLOWEST_M_S = 1.0
_COURSE_ERROR_DEG = 1.0


@dataclass(frozen=True)
class Path:
    """One value for each fix that was believed."""

    time_s: Reals
    azimuth_deg: Reals
    """Smoothed, and not wrapped."""
    sigma_deg: Reals
    """Of a single fix."""
    range_m: Reals
    smoothing: float
    """The share of a single fix's error that the smoothing leaves."""

    def at(self, time_s: Reals) -> tuple[Reals, Reals, Reals]:
        """Return the azimuth, its error and the range at other times."""
        values = self.azimuth_deg, self.sigma_deg, self.range_m
        azimuth, sigma, distance = (np.interp(time_s, self.time_s, one) for one in values)
        return azimuth, sigma, distance

    def covers(self, time_s: Reals) -> Mask:
        """Return whether each time lies between two fixes that are close together."""
        after = np.clip(np.searchsorted(self.time_s, time_s), 1, len(self.time_s) - 1)
        start, end = self.time_s[after - 1], self.time_s[after]
        longest_s = max(_LONGEST_GAP_S, 3 * float(np.median(np.diff(self.time_s))))
        return (start <= time_s) & (time_s <= end) & (end - start <= longest_s)


def smooth(time_s: Reals, values: Reals, sigma: Reals) -> tuple[Reals, Mask, float]:
    """Return a spline's values, the points that it believed, and the share of noise left.

    It is as stiff as best predicts points that are left out, so it follows stops and corners.
    """
    step_s, count = float(np.median(np.diff(time_s))), len(time_s)
    # A lone wild fix would bend any spline that is fitted to it.
    padded = np.pad(values, 3, "reflect", reflect_type="odd")
    around = np.median(np.lib.stride_tricks.sliding_window_view(padded, 7), axis=1)
    slope = np.abs(np.median(np.diff(values)))
    kept = np.abs(values - around) < 6 * sigma + 3 * slope
    weights, best = (np.median(sigma) / sigma) ** 2, 1.0

    def spline(rows: Mask, stiffness: float) -> Reals:
        if rows.sum() < 5:
            raise InputError("too few of the track's fixes agree with their neighbours")
        curve = make_smoothing_spline(time_s[rows] / step_s, values[rows], weights[rows], stiffness)
        return np.asarray(curve(np.clip(time_s, time_s[rows][0], time_s[rows][-1]) / step_s))

    def held_out(stiffness: float) -> float:
        total = 0.0
        for fold in range(4):
            held = np.arange(count) % 4 == fold
            held[[0, -1]] = False
            errors = (spline(kept & ~held, stiffness) - values) / sigma
            total += np.sum(np.minimum(errors[held & kept] ** 2, 16))
        return total

    for _ in range(2):
        best = 4 / 3 * min(10.0 ** np.arange(-2, 7.1, 0.75), key=held_out)
        errors = np.abs(spline(kept, best) - values) / sigma
        kept = errors < max(4.0, 6 * np.median(errors))
    return spline(kept, best), kept, min(1.0, np.sqrt(0.27 * best**-0.25))


def _thinned(time_s: Reals, *columns: Reals) -> list[Reals]:
    if len(time_s) < _MIN_FIXES:
        raise InputError(
            f"the track has {len(time_s)} fixes during the recording, and needs {_MIN_FIXES}"
        )
    step = -(-len(time_s) // _MOST_FIXES)
    return [column[::step] for column in (time_s, *columns)]


def around_station(
    time_s: Reals, bearing_deg: Reals, range_m: Reals, heading_deg: float, error_m: float
) -> Path:
    """Return the path of a transmitter, from its compass bearing and range at each fix."""
    time_s, bearing_deg, range_m = _thinned(time_s, bearing_deg, range_m)
    sigma_deg = np.degrees(error_m / np.maximum(range_m, error_m))
    bearing, kept, smoothing = smooth(time_s, np.unwrap(bearing_deg, period=360), sigma_deg)
    return Path(
        time_s[kept], heading_deg - bearing[kept], sigma_deg[kept], range_m[kept], smoothing
    )


def around_transmitter(
    time_s: Reals,
    bearing_deg: Reals,
    range_m: Reals,
    course_deg: Reals,
    mounting_deg: float,
    error_m: float,
) -> Path:
    """Return the path of a fixed transmitter, as a vehicle sees it.

    Bearing and range are of the vehicle from the transmitter. A course that is NaN is taken
    from the positions, which is much less exact than a receiver's own.
    """
    time_s, bearing_deg, range_m, course_deg = _thinned(time_s, bearing_deg, range_m, course_deg)
    place = range_m * np.exp(1j * np.radians(bearing_deg))
    errors_m = np.full(len(time_s), error_m)
    (north, kept, left), (east, also, _) = (
        smooth(time_s, x, errors_m) for x in (place.real, place.imag)
    )
    place = north + 1j * east
    velocity = np.gradient(place, time_s)
    speed = np.maximum(np.abs(velocity), 1e-6)
    kept &= also & (speed > _SLOWEST_M_S)
    given = np.isfinite(course_deg)
    # A spline's slope is uncertain by its position's error over the time that it averages.
    derived_deg = np.degrees(error_m * left**3 / np.median(np.diff(time_s)) / speed)
    sigma_deg = np.hypot(
        np.where(given, _COURSE_ERROR_DEG, derived_deg), np.degrees(left * error_m / np.abs(place))
    )
    course = np.where(given, course_deg, np.angle(velocity, deg=True))
    if kept.sum() < _MIN_FIXES:
        raise InputError("the vehicle hardly moves, so its heading is not known")
    azimuth: Reals = np.unwrap(
        (course + mounting_deg - np.angle(-place, deg=True))[kept], period=360
    )
    azimuth, agrees, smoothing = smooth(time_s[kept], azimuth, sigma_deg[kept])
    rows = np.flatnonzero(kept)[agrees]
    smoothing = smoothing if given.mean() > 0.5 else 1.0
    return Path(time_s[rows], azimuth[agrees], sigma_deg[rows], np.abs(place)[rows], smoothing)
