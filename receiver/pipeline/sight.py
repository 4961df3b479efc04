"""From where a station sees the senders that announce their place, and how surely."""

from collections.abc import Sequence
from math import cos, degrees, hypot, radians, sin
from typing import NamedTuple

import numpy as np

from dsp.locate.earth import elevation_deg, frames
from dsp.track.motion import turn
from receiver.config.tables import Station
from receiver.model.reading import Report
from receiver.model.traffic import Pair

_PLACES_M = 15.0  # Between a sender's GPS and its antenna, and in the station's own place.
_USUAL_SPEED_M_S = {"ICAO": 250.0, "MMSI": 8.0}
_UNTOLD_AGE_S, _AIRCRAFT_AGE_S, _TOLD_AGE_S = 10.0, 0.5, 0.5
_RIGHT_CLOCK_S, _LEAST_AGREEMENT = 3.0, 0.35


class Sight(NamedTuple):
    """The direction of one sender."""

    bearing_deg: float
    elevation_deg: float
    doubt_deg: float
    """The standard error of that bearing."""
    range_m: float


class Viewpoint:
    """A fixed station's."""

    def __init__(self, station: Station) -> None:
        assert station.place
        self._frame, self._height_m = frames(*station.place), station.height_m

    def sight(self, sender: str, report: Report, age_s: float | None = None) -> Sight:
        """Return where a sender is, so long after the moment that its report is for."""
        chord_m = frames(report.latitude_deg, report.longitude_deg)[0] - self._frame[0]
        east_m, north_m = (self._frame[1:] @ chord_m).tolist()
        speed_m_s, kind = report.speed_m_s, sender[:4]
        unknown_s = (
            (_AIRCRAFT_AGE_S if kind == "ICAO" else _UNTOLD_AGE_S) if age_s is None else age_s
        )
        if speed_m_s is None:
            speed_m_s = _USUAL_SPEED_M_S.get(kind, 0.0)
        elif age_s is not None and report.course_deg is not None:
            east_m += speed_m_s * age_s * sin(radians(report.course_deg))
            north_m += speed_m_s * age_s * cos(radians(report.course_deg))
            unknown_s = _TOLD_AGE_S + age_s / 10  # It may have turned.
        range_m = max(hypot(east_m, north_m), 1.0)
        rise_m = (report.height_m or 0.0) - self._height_m
        return Sight(
            degrees(np.arctan2(east_m, north_m)) % 360,
            elevation_deg(range_m, rise_m) if report.height_m is not None else 0.0,
            degrees(hypot(_PLACES_M, speed_m_s * unknown_s) / range_m),
            float(np.linalg.norm(chord_m)),
        )

    def sights(self, pairs: Sequence[Pair]) -> list[Sight]:
        """Return each pair's, with the age that its report had."""
        ages_s = report_ages_s(pairs)
        return [
            self.sight(one.sender, one.report, age_s)
            for one, age_s in zip(pairs, ages_s, strict=True)
        ]


def report_ages_s(pairs: Sequence[Pair]) -> list[float | None]:
    """Return how old each report was, if it names its second.

    The station's clock may be wrong, or have been set meanwhile. So a report is compared with those
    that came about the same time, of which the freshest are taken to be new.
    """
    told = [n for n, one in enumerate(pairs) if one.report.second is not None]
    ages_s: list[float | None] = [None] * len(pairs)
    for start in range(0, len(told), 200):
        some = told[max(min(start, len(told) - 200), 0) : start + 200]
        lags_s = np.array(
            [pairs[n].time_ns % (60 * 10**9) / 1e9 - (pairs[n].report.second or 0) for n in some]
        )
        if abs(mean := np.exp(2j * np.pi * lags_s / 60).mean()) < _LEAST_AGREEMENT:
            continue  # The samples' times say nothing, as in a recording that was put together.
        usual_s = float(np.angle(mean)) * 30 / np.pi
        lags_s = usual_s + (lags_s - usual_s + 30) % 60 - 30
        clock_s = float(np.quantile(lags_s, 0.1)) - _TOLD_AGE_S / 2
        clock_s = 0.0 if abs(turn(6 * clock_s)) < 6 * _RIGHT_CLOCK_S else clock_s
        for n, lag_s in zip(some, lags_s.tolist(), strict=True):
            age_s = (lag_s - clock_s + 30) % 60 - 30
            ages_s[n] = age_s if age_s > -_RIGHT_CLOCK_S else None
    return ages_s
