"""Gives sources identities that last, and smooths their bearings."""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

from receiver.model.messages import Bearing, Music

FORGET_S = 120.0
HISTORY_S, HISTORY_STEP_S = 300.0, 0.5
_MOST = 1000
_SLACK_HZ = 1500.0
_GATE_DEG, _DRIFT_DEG_PER_S, _WIDEST_GATE_DEG = 4.0, 20.0, 30.0
_SWERVE_DEG_PER_S2 = 3.0
_COAST_S = 3.0


def _turn(angle_deg: float) -> float:
    return (angle_deg + 180) % 360 - 180


@dataclass(eq=False)
class Track:
    """One source. Its bearing goes through a Kalman filter on angle and rate of turn."""

    number: int
    latest: Bearing
    heard_s: float
    """When its latest bearing arrived."""
    bearing_deg: float = 0.0
    frequency_hz: float = 0.0
    """The mean of its latest hundred or so."""
    count: int = 0
    music: Music | None = None
    history: deque[tuple[float, float]] = field(
        default_factory=lambda: deque(maxlen=round(HISTORY_S / HISTORY_STEP_S))
    )
    """Times of arrival, and the smoothed bearing then."""
    _rate: float = 0.0
    _covariance: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def distance(self, bearing: Bearing) -> float:
        """Return under 1 if this bearing may be the source's next."""
        last = self.latest
        waited_s = (bearing.time_ns - last.time_ns) / 1e9
        if abs(waited_s) < 0.25 * min(last.duration_s, bearing.duration_s) or not waited_s:
            return 1.0  # It has a bearing from those samples already.
        gate = _GATE_DEG + 3 * (last.sigma_deg + bearing.sigma_deg)
        gate = min(gate + _DRIFT_DEG_PER_S * abs(waited_s), _WIDEST_GATE_DEG)
        expected = self.bearing_deg + self._rate * min(abs(waited_s), _COAST_S)
        reach_hz = max(last.bandwidth_hz, bearing.bandwidth_hz) / 2 + _SLACK_HZ
        detuned = abs(bearing.frequency_hz - last.frequency_hz) / reach_hz
        return (abs(_turn(bearing.bearing_deg - expected)) / gate) ** 2 + detuned**2

    def update(self, bearing: Bearing, now_s: float) -> None:
        """Take the next bearing. Only differences on the circle are used, so north is no edge."""
        step_s, noise = (bearing.time_ns - self.latest.time_ns) / 1e9, bearing.sigma_deg**2 + 1e-6
        angle, both, rate = self._covariance
        swerve = _SWERVE_DEG_PER_S2**2 * step_s
        angle += step_s * (2 * both + step_s * rate) + swerve * step_s**2 / 3
        both, rate = both + step_s * rate + swerve * step_s / 2, rate + swerve
        surprise = _turn(bearing.bearing_deg - self.bearing_deg - self._rate * step_s)
        if not 0 < step_s < _COAST_S or surprise**2 > 36 * (angle + noise):
            self.bearing_deg, self._rate = bearing.bearing_deg, 0.0
            self._covariance = noise, 0.0, _DRIFT_DEG_PER_S**2
        else:
            gain, rate_gain = angle / (angle + noise), both / (angle + noise)
            self.bearing_deg = (self.bearing_deg + self._rate * step_s + gain * surprise) % 360
            self._rate += rate_gain * surprise
            self._covariance = angle * (1 - gain), both * (1 - gain), rate - rate_gain * both
        self.latest, self.heard_s, self.count = bearing, now_s, self.count + 1
        self.frequency_hz += (bearing.frequency_hz - self.frequency_hz) / min(self.count, 100)
        if not self.history or now_s - self.history[-1][0] >= HISTORY_STEP_S:
            self.history.append((now_s, self.bearing_deg))


def _frequency(track: Track) -> float:
    return track.latest.frequency_hz


class Tracks:
    """The sources heard lately, in order of frequency."""

    def __init__(self) -> None:
        self._tracks: list[Track] = []
        self._numbers = count(1)
        self._widest_hz = 0.0

    def __iter__(self) -> Iterator[Track]:
        return iter(self._tracks)

    def take(self, bearings: list[Bearing], now_s: float) -> None:
        """Take bearings in the order that they came. The best matches are made first."""
        while bearings:
            first = bearings[0]
            reach_ns = first.duration_s * 5e8
            later = (n for n, b in enumerate(bearings) if abs(b.time_ns - first.time_ns) > reach_ns)
            end = next(later, len(bearings))
            self._match(bearings[:end], now_s)
            bearings = bearings[end:]

    def attach(self, music: Music) -> None:
        """Give a MUSIC spectrum to the sources of its signal."""
        for track in self._near(music.frequency_hz, music.bandwidth_hz / 2):
            track.music = music

    def forget(self, now_s: float) -> None:
        """Drop the sources that are long gone, and the oldest if there are too many."""
        heard_s = sorted(track.heard_s for track in self._tracks)
        oldest_s = max(now_s - FORGET_S, heard_s[-_MOST - 1] if len(heard_s) > _MOST else 0)
        self._tracks = [track for track in self._tracks if track.heard_s > oldest_s]
        self._widest_hz = max((track.latest.bandwidth_hz for track in self._tracks), default=0)

    def _near(self, frequency_hz: float, reach_hz: float) -> list[Track]:
        first = bisect_left(self._tracks, frequency_hz - reach_hz, key=_frequency)
        return self._tracks[
            first : bisect_left(self._tracks, frequency_hz + reach_hz, key=_frequency)
        ]

    def _match(self, bearings: list[Bearing], now_s: float) -> None:
        pairs = [
            (track.distance(bearing), index, track)
            for index, bearing in enumerate(bearings)
            for track in self._near(
                bearing.frequency_hz, max(bearing.bandwidth_hz, self._widest_hz) / 2 + _SLACK_HZ
            )
        ]
        owners: dict[int, Track] = {}
        taken: set[Track] = set()
        # A source heard a moment ago goes before one that has been silent.
        for distance, index, track in sorted(
            pairs, key=lambda pair: pair[0] + 0.2 * min(now_s - pair[2].heard_s, 3)
        ):
            if distance < 1 and index not in owners and track not in taken:
                owners[index] = track
                taken.add(track)
        for index, bearing in enumerate(bearings):
            if index not in owners:
                owners[index] = Track(next(self._numbers), bearing, now_s)
                self._tracks.append(owners[index])
            owners[index].update(bearing, now_s)
            self._widest_hz = max(self._widest_hz, bearing.bandwidth_hz)
        self._tracks.sort(key=_frequency)
