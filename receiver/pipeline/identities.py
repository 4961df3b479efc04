"""Gives each reading to the bearing of the same samples, and each identity its number."""

from collections.abc import Iterable, Iterator, Sequence
from operator import mul

from msgspec.structs import replace

from dsp.frequency import reach_hz
from dsp.track.assign import Track
from receiver.model.messages import Bearing
from receiver.model.reading import Reading, sender_of
from receiver.pipeline.heard import Heard
from receiver.pipeline.summary import HANG_NS, span_ns

_MOST_IDENTITIES = 20_000
_LEAST_LIKENESS = 0.6
# rtl_433 reads whatever is in its wide band, and tells only when a message begins.
_OFF_CENTRE_HZ, _LATER_NS = {"rtl_433": 100e3}, {"rtl_433": 100_000_000}


def place(reading: Reading, batches: Sequence[list[Heard]]) -> bool:
    """Give a reading to the bearing that fits its time, frequency and response, if one does."""
    conjugate = [one.conjugate() for one in reading.vector]
    best: tuple[float, Heard, list[Heard]] | None = None
    for batch in batches:
        for one in batch:
            if one.response is not None and (fit := _overlap(reading, one.bearing)):
                likeness = abs(sum(map(mul, conjugate, one.response.tolist()))) ** 2
                score = likeness + 0.2 * fit
                if likeness > _LEAST_LIKENESS and (not best or score > best[0]):
                    best = score, one, batch
    if not best:
        return False
    _, own, batch = best
    sender = sender_of(reading.message.identity)
    if sender and own.readings and own.sender not in (None, sender):
        # Two senders from one direction have been taken for one, and share their bearing.
        length_ns = reading.end_ns - reading.start_ns
        times = {"time_ns": reading.start_ns + length_ns // 2, "duration_s": length_ns / 1e9}
        bearing = replace(own.bearing, **times, flags=own.bearing.flags.copy())
        batch.append(own := replace(own, bearing=bearing, readings=()))
    own.readings = [*own.readings, reading]
    if sender:
        own.sender = sender
        _name_earlier(own, batches)
    return True


def _overlap(reading: Reading, bearing: Bearing) -> float:
    """Return how well a bearing holds a reading's time and frequency, from 0 to 1."""
    start_ns, end_ns = span_ns(bearing)
    shared_ns = min(end_ns, reading.end_ns) - max(start_ns, reading.start_ns)
    if shared_ns <= 0 and not 0 <= start_ns - reading.end_ns < _LATER_NS.get(reading.decoder, 0):
        return 0.0
    near_hz = 2 * reach_hz(bearing.frequency_hz, bearing.bandwidth_hz)
    away_hz = abs(bearing.frequency_hz - reading.frequency_hz)
    if away_hz > near_hz + _OFF_CENTRE_HZ.get(reading.decoder, 5e3):
        return 0.0
    # A signal's splatter has its time and its response too, but not its strength.
    strength = min(max(bearing.snr_db, 1) / 60, 1)
    return max(shared_ns / (reading.end_ns - reading.start_ns), 0.01) * (0.5 + strength / 2)


def _name_earlier(named: Heard, batches: Sequence[list[Heard]]) -> None:
    """Give a sender's name to the bearings that led up to its message."""
    since_ns = span_ns(named.bearing)[0]
    own = [one for batch in batches for one in batch if named.track and one.track is named.track]
    for one in sorted(own, key=lambda one: -one.bearing.time_ns):
        if one.bearing.time_ns < named.bearing.time_ns:
            start_ns, end_ns = span_ns(one.bearing)
            if one.sender or since_ns - end_ns > HANG_NS:
                return
            one.sender, since_ns = named.sender, start_ns


class Numbers:
    """An identity keeps its number, wherever it is heard from. No two share one."""

    def __init__(self, known: Iterable[Bearing], fresh: Iterator[int]) -> None:
        self.fresh = fresh
        self._numbers = {
            sender: one.emitter
            for one in known
            if (sender := sender_of(one.identity)) and one.emitter
        }
        self._taken = set(self._numbers.values())

    def of(self, identity: str, track: Track | None) -> int:
        """Return an identity's number. A track that is nobody's yet becomes that identity's."""
        free = track if track and track.number not in self._taken else None
        number = self._numbers.pop(identity, None) or (free and free.number) or next(self.fresh)
        self._numbers[identity] = number
        self._taken.add(number)
        if free:
            free.number = number
        if len(self._numbers) > _MOST_IDENTITIES:
            self._taken.discard(self._numbers.pop(next(iter(self._numbers))))
        return number
