"""The emitters that a station has heard lately, for showing them."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from dsp.track.motion import Motion, turn
from receiver.model.messages import Bearing, Music, Transmission
from receiver.pipeline.summary import HANG_NS, span_ns

FORGET_S = 120.0
HISTORY_S, HISTORY_STEP_S = 300.0, 0.5
_MOST, _SAME_DEG = 1000, 0.5


@dataclass(eq=False)
class Track:
    """One emitter."""

    number: int
    latest: Bearing
    heard_s: float
    """When its latest bearing arrived."""
    frequency_hz: float = 0.0
    """The mean of its latest hundred or so."""
    count: int = 0
    music: Music | None = None
    identity: str | None = None
    told: Transmission | None = None
    """Its latest transmission, which knows more than any one bearing."""
    history: deque[tuple[float, float]] = field(
        default_factory=lambda: deque(maxlen=round(HISTORY_S / HISTORY_STEP_S))
    )
    """Times of arrival, and the smoothed bearing then."""
    _motion: Motion | None = None

    @property
    def bearing_deg(self) -> float:
        """Its smoothed bearing."""
        return self._motion.direction if self._motion else self.latest.bearing_deg

    def update(self, bearing: Bearing, now_s: float) -> None:
        """Take the next bearing."""
        measured = bearing.time_ns / 1e9, bearing.bearing_deg, bearing.sigma_deg**2 + 1e-6
        # A bearing that is withheld is from the nose, and the next may be by the compass.
        before = self._motion if bearing.withheld == self.latest.withheld else None
        self._motion = before.updated(*measured) if before else Motion(*measured)
        self.latest, self.heard_s, self.count = bearing, now_s, self.count + 1
        self.identity = bearing.identity or self.identity
        self.frequency_hz += (bearing.frequency_hz - self.frequency_hz) / min(self.count, 100)
        if not self.history or now_s - self.history[-1][0] >= HISTORY_STEP_S:
            self.history.append((now_s, self.bearing_deg))


class Tracks:
    """Goes by the station's own numbers."""

    def __init__(self) -> None:
        self._tracks: dict[int, Track] = {}
        self._published = 0
        self.revisit_s = 0.0
        """How long a scan takes to come back to a signal."""

    def __iter__(self) -> Iterator[Track]:
        """Yield them in order of frequency."""
        return iter(sorted(self._tracks.values(), key=lambda track: track.latest.frequency_hz))

    def take(self, bearings: list[Bearing], now_s: float) -> None:
        """Take bearings in the order that they came. An echo does not move its emitter."""
        for bearing in bearings:
            if (number := bearing.emitter) is None or "echo" in bearing.flags:
                continue
            if isinstance(bearing, Transmission):
                self._learn(number, bearing, now_s)
            elif not self._is_doubtful(number, bearing):
                self._update(number, bearing, now_s)

    def _is_doubtful(self, number: int, bearing: Bearing) -> bool:
        """A burst gets its number before it is read, and on a busy channel it may be another's."""
        track = self._tracks.get(number)
        if not track or not track.identity or bearing.identity or bearing.sigma_heading_deg:
            return False
        last = track.latest
        paused = abs(bearing.time_ns - last.time_ns) > HANG_NS + 1e9 * bearing.duration_s
        reach_deg = _SAME_DEG + 3 * max(bearing.sigma_noise_deg or 0, last.sigma_noise_deg or 0)
        return paused and abs(turn(bearing.bearing_deg - last.bearing_deg)) > reach_deg

    def _update(self, number: int, bearing: Bearing, now_s: float) -> None:
        if number not in self._tracks:
            self._tracks[number] = Track(number, bearing, now_s)
        self._tracks[number].update(bearing, now_s)

    def _learn(self, number: int, told: Transmission, now_s: float) -> None:
        """A transmission's bearings may have come under another number, before it was named."""
        unnamed, own = self._tracks.get(told.heard_as or 0), self._tracks.get(number)
        if unnamed and not unnamed.identity:
            del self._tracks[unnamed.number]
        if told.heard_as or (own and own.latest.time_ns < span_ns(told)[0]):
            keys = {name: getattr(told, name) for name in Bearing.__struct_fields__}
            self._update(number, Bearing(**keys), now_s)
        if track := self._tracks.get(number):
            track.told, track.identity = told, told.identity or track.identity

    def attach(self, spectra: list[Music]) -> None:
        """Give MUSIC spectra to their emitters."""
        for music in spectra:
            for number in music.emitters:
                if number in self._tracks:
                    self._tracks[number].music = music

    def forget(self, now_s: float, published: int | None = None) -> None:
        """Drop those that are long gone, and the oldest if there are too many.

        If the count of bearings `published` falls, the station has begun its numbers again.
        """
        if published is not None:
            self._tracks = self._tracks if published >= self._published else {}
            self._published = published
        recent = sorted(self._tracks.values(), key=lambda track: track.heard_s)[-_MOST:]
        kept_s = FORGET_S + 2 * self.revisit_s
        self._tracks = {one.number: one for one in recent if now_s - one.heard_s < kept_s}
