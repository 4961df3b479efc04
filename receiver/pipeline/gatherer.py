"""Gathers numbered bearings into transmissions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from dsp.track.assign import Track
from dsp.track.rhythm import Pulses, rhythm, with_pulse
from receiver.model.messages import Transmission
from receiver.pipeline.heard import Heard
from receiver.pipeline.identities import Numbers
from receiver.pipeline.summary import HANG_NS, Summary, span_ns

_REPORT_NS = 10 * 10**9
_EDGE_NS = 10_000_000  # A signal that ends this near the end of a look was on when the scan left.
_LONGEST_WAIT_NS = 900 * 10**9
_REPLIES_HANG_NS = 5 * 10**9  # An aircraft replies several times a second, for as long as it flies.
_MOST_RHYTHMS = 2000


@dataclass(eq=False)
class _OnAir:
    """A transmission that has not ended."""

    summary: Summary
    track: Track | None
    sender: str | None = None
    number: int | None = None
    """That of its sender."""
    heard_as: int | None = None
    waiting: bool = False
    """Whether it was on the air when a scan left it."""

    @property
    def hang_ns(self) -> int:
        return HANG_NS if self.track else _REPLIES_HANG_NS


class Gatherer:
    """A transmission is a sender's if its identity is known, and otherwise a track's."""

    def __init__(self, numbers: Numbers) -> None:
        self._numbers = numbers
        self._on_air: dict[Track | str, _OnAir] = {}
        self._senders: dict[Track, str] = {}
        """For some tracks, the sender who is on the air there."""
        self._pulses: dict[str, Pulses] = {}
        self._ended: list[Transmission] = []
        self._look_ns: int | None = None
        """When the scan's present look began."""

    def retuned(self, heard: Callable[[float], bool], end_ns: int, start_ns: int | None) -> None:
        """Note that a look has ended, and when the next began. With None, the scan has stopped.

        A transmission goes on for as long as it is on at every look. `heard` says whether the
        last one covered a frequency.
        """
        for key, one in list(self._on_air.items()):
            if one.waiting and one.track:
                goes_on = not heard(one.track.state.last.frequency_hz)
            else:
                goes_on = abs(end_ns - one.summary.end_ns) < _EDGE_NS
            one.waiting = goes_on and start_ns is not None
            if not one.waiting:
                self._ended.append(self._end(key))
        self._look_ns = start_ns

    def take(self, batch: list[Heard]) -> None:
        """Take one integration's bearings, and give those of a known sender its number."""
        for key in [key for key in self._on_air if isinstance(key, Track) and key.merged_into]:
            whole = self._on_air.pop(key).summary.transmission(ended=True)
            self._add(Heard(whole, track=key))
        for one in sorted(batch, key=lambda one: one.bearing.time_ns):
            self._add(one)

    def transmissions(self, now_ns: int | None, lag_ns: int = 0) -> Iterator[Transmission]:
        """Yield those that have ended, and those that are due a report. None ends them all.

        A bearing may still come for samples up to `lag_ns` before now.
        """
        ended, self._ended = self._ended, []
        yield from ended
        for key, one in list(self._on_air.items()):
            summary = one.summary
            patience_ns = (
                one.hang_ns + max(lag_ns, summary.last_ns) + _LONGEST_WAIT_NS * one.waiting
            )
            if now_ns is None or abs(now_ns - summary.end_ns) > patience_ns:
                yield self._end(key)
            elif summary.end_ns - summary.start_ns >= (summary.reports + 1) * _REPORT_NS:
                summary.reports = (summary.end_ns - summary.start_ns) // _REPORT_NS
                yield self._described(one, ended=False)

    def on_air(self) -> list[Transmission]:
        """Return the transmissions that have not ended, as they stand."""
        return [self._described(one, ended=False) for one in self._on_air.values()]

    def _add(self, heard: Heard) -> None:
        bearing, track = heard.bearing, heard.track and heard.track.root
        start_ns = span_ns(bearing)[0]
        key = heard.sender or (track and self._senders.get(track))
        one = self._going_on(key, start_ns) if key else None
        if not one and track:  # What was on the air without a name may get one now.
            one, key = self._going_on(track, start_ns), heard.sender or track
            self._on_air.pop(track, None)
        assert key
        if one:
            one.summary.add(bearing)
        self._on_air[key] = one = one or _OnAir(Summary(bearing), track)
        one.track, one.waiting = track, False
        if heard.traits:
            one.summary.note(heard.traits)
        for reading in heard.readings:
            one.summary.read(reading.message.identity, [reading.message.decoded])
        if isinstance(key, str):
            one.sender, one.number = key, one.number or self._numbers.of(key, track)
            one.heard_as = (
                one.heard_as or (bearing.emitter != one.number and bearing.emitter) or None
            )
            bearing.identity, bearing.emitter = key, one.number
            if track:
                self._senders[track] = key

    def _going_on(self, key: Track | str, start_ns: int) -> _OnAir | None:
        """Return the transmission that goes on at this time. One that does not is ended."""
        if one := self._on_air.get(key):
            last_ns = self._look_ns if one.waiting else None
            if start_ns - (last_ns or one.summary.end_ns) <= one.hang_ns:
                return one
            self._ended.append(self._end(key))
        return None

    def _end(self, key: Track | str) -> Transmission:
        one = self._on_air.pop(key)
        if one.sender:
            times_s = one.summary.start_ns / 1e9, one.summary.end_ns / 1e9
            self._pulses[one.sender] = with_pulse(
                self._pulses.pop(one.sender, ()), *times_s, goes_on=False
            )
            if len(self._pulses) > _MOST_RHYTHMS:
                del self._pulses[next(iter(self._pulses))]
            self._senders = {t: sender for t, sender in self._senders.items() if sender != key}
        return self._described(one, ended=True)

    def _described(self, one: _OnAir, *, ended: bool) -> Transmission:
        """Return a summary's transmission, with what only its track or its sender knows."""
        state = one.track and one.track.root.state
        one.summary.hops = bool(state and len(state.channels) > 1)
        transmission = one.summary.transmission(ended=ended)
        transmission.emitter = one.number or (one.track.root.number if one.track else None)
        transmission.identity, transmission.heard_as = (
            one.sender or transmission.identity,
            one.heard_as,
        )
        # The looks of a scan have a rhythm of their own, and no emitter's shows through it.
        if self._look_ns is None and state:
            # A sender's track may have others' bursts too, and the repeats within each message.
            found = rhythm(self._pulses.get(one.sender, ()) if one.sender else state.pulses)
            if found:
                transmission.period_s, transmission.pulse_s = (round(one, 6) for one in found)
                transmission.hop_rate_hz = round(1 / found[0], 2) if transmission.hops_hz else None
        return transmission
