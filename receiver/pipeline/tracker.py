"""Numbers the emitters at once, and gathers their bearings once the decoders have had their say."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from math import log10

from msgspec.structs import replace

from dsp.locate.earth import step_m
from dsp.track.assign import Track, Tracks
from dsp.track.state import Channel, Measurement, State
from receiver.model.messages import Bearing, Transmission
from receiver.model.reading import Reading
from receiver.pipeline.gatherer import Gatherer
from receiver.pipeline.heard import Heard
from receiver.pipeline.identities import Numbers, place
from receiver.pipeline.summary import span_ns

_MOST_RECALLED = 1500  # Any further ones are known by their identities alone.


@dataclass
class _Step:
    """An integration that is not gathered yet."""

    end_ns: int
    retuned: tuple[Callable[[float], bool], int, int | None] | None = None
    heard: list[Heard] = field(default_factory=list)


class Tracker:
    """Numbers emitters from 1. Those that are `known` from an earlier run keep their numbers."""

    def __init__(
        self,
        known: Sequence[Bearing] = (),
        numbers: Iterator[int] | None = None,
        inspect: Callable[[list[Heard], int], None] | None = None,
    ) -> None:
        """`inspect` is shown each integration's bearings and its end, before they are gathered."""
        self._inspect = inspect
        self._origin: tuple[float, float] | None = None
        self._tracks = Tracks(self._recalled(one) for one in known[:_MOST_RECALLED])
        fresh = numbers or count(max([0, *(one.emitter or 0 for one in known)]) + 1)
        self._numbers = Numbers(known, fresh)
        self._gatherer = Gatherer(self._numbers)
        self._steps: deque[_Step] = deque()
        self._unplaced: list[Reading] = []

    def take(self, bearings: list[Bearing], border_ns: int | None = None) -> None:
        """Set the `emitter` of one integration's bearings, and gather them at once.

        One that starts by `border_ns` was on before the integration. A log does not tell.
        """
        batch = [Heard(one, sender=one.identity) for one in bearings]
        self._number(batch, border_ns)
        self._gatherer.take(batch)

    def transmissions(self, now_ns: int | None, lag_ns: int = 0) -> Iterator[Transmission]:
        """Yield those that have ended, and those that are due a report. None ends them all."""
        return self._gatherer.transmissions(now_ns, lag_ns)

    def on_air(self) -> list[Transmission]:
        """Return the transmissions that have not ended, as they stand."""
        return self._gatherer.on_air()

    def begin(self, end_ns: int, *, anew: bool) -> bool:
        """Begin an integration, unless this is more of one that still waits. Say which it was."""
        if anew:
            self._unplaced = []
        if began := anew or not self._steps:
            self._steps.append(_Step(end_ns))
        return began

    def retuned(self, heard: Callable[[float], bool], end_ns: int, start_ns: int | None) -> None:
        """Note that this integration begins a look, as `Gatherer.retuned` has it."""
        self._tracks.interrupt()
        self._steps[-1].retuned = heard, end_ns, start_ns

    def hold(self, batch: list[Heard], readings: Sequence[Reading], border_ns: int) -> None:
        """Number some of this integration's bearings, and place the readings that have come."""
        self._steps[-1].heard += batch
        # A reply is read at once, and its identity says better than any track whose it is.
        waiting = [*self._unplaced, *readings]
        waiting = [one for one in waiting if one.decoder != "adsb" or not place(one, [batch])]
        self._number(batch, border_ns)
        batches = [step.heard for step in self._steps]
        self._unplaced = [one for one in waiting if not place(one, batches)]

    def release(self, pending: int, lag_ns: int) -> tuple[int, list[Transmission]]:
        """Gather all but the last integrations. Return how many, and the transmissions now due."""
        due: list[Transmission] = []
        for _ in range(done := max(len(self._steps) - pending, 0)):
            step = self._steps.popleft()
            if step.retuned:
                self._gatherer.retuned(*step.retuned)
            if self._inspect:
                self._inspect(step.heard, step.end_ns)
            self._gatherer.take(step.heard)
            due += self._gatherer.transmissions(step.end_ns, lag_ns)
        return done, due

    def _number(self, batch: list[Heard], border_ns: int | None) -> None:
        for one in batch:
            if one.sender:
                one.bearing.identity = one.sender
                one.bearing.emitter = self._numbers.of(one.sender, None)
        if not (nameless := [one for one in batch if not one.sender]):
            return
        tracks = self._tracks.take([self._measurement(one.bearing, border_ns) for one in nameless])
        for track, one in sorted(
            zip(tracks, nameless, strict=True), key=lambda p: p[1].bearing.time_ns
        ):
            track.number = one.bearing.emitter = track.number or next(self._numbers.fresh)
            one.track = track

    def _measurement(self, one: Bearing, border_ns: int | None) -> Measurement:
        (start_ns, end_ns), place_m = span_ns(one), 0j
        if one.latitude_deg is not None and one.longitude_deg is not None:
            self._origin = self._origin or (one.latitude_deg, one.longitude_deg)
            place_m = step_m(self._origin, one.latitude_deg, one.longitude_deg)
        return Measurement(
            start_ns / 1e9,
            end_ns / 1e9,
            one.frequency_hz,
            one.bandwidth_hz,
            one.snr_db + 10 * log10(max(one.bandwidth_hz, 1)),
            one.bearing_deg,
            # The antenna's error is the same each time, and about half of the rest is.
            max(one.sigma_noise_deg or 0, one.sigma_deg / 2, 1e-3),
            one.misfit,
            place_m,
            border_ns is None or start_ns <= border_ns,
        )

    def _recalled(self, one: Bearing) -> Track:
        """Return the track of an emitter that was heard long ago."""
        state = State.of(replace(self._measurement(one, None), start_s=-1e9, end_s=1 - 1e9))
        if hops_hz := getattr(one, "hops_hz", None):
            state = replace(state, channels=tuple(Channel(f, one.bandwidth_hz, 1) for f in hops_hz))
        return Track(state, one.emitter)
