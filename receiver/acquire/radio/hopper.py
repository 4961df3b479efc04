"""Takes a sweep's looks from a radio with a noise source, with no wait for the samples.

Each look listens first, and then hears the noise source for a moment. A retune changes the
channels' phases but not their delays, so that moment aligns the look afterwards. It also proves
that no channel slipped meanwhile. The radio is on its next tuning before the samples have come.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import ceil

from dsp.align.measure import USABLE_SHARE, AlignmentError
from dsp.align.skew import Alignment
from receiver.acquire.radio.aligner import Aligner
from receiver.acquire.radio.crew import Waiting
from receiver.acquire.radio.merge import SamplesLostError
from receiver.acquire.radio.noise_gain import NoiseGain
from receiver.acquire.radio.radio import Radio
from receiver.acquire.radio.tape import Tape
from receiver.model.block import Block
from receiver.model.tuning import Failure, Look

LONGEST_LOOK_S = 0.5
"""A look goes on in one piece, so it must fit in the queue to the DSP stage."""

_NOISE_SAMPLES, _MOST_REPEATS = 1 << 14, 8
_KEPT_S = 0.1  # Before a look's start, since the dating of the samples may yet improve.


@dataclass
class _Taken:
    """A look whose samples are on their way."""

    look: Look
    center_hz: float
    start_s: float
    noise_s: float | None = None
    noise_gain_db: float | None = None
    whole: bool = False


class Hopper:
    """Serves until its radio needs a full alignment again."""

    def __init__(
        self, radio: Radio, aligner: Aligner, gains: NoiseGain, known: Alignment, settle_s: float
    ) -> None:
        self._radio, self._aligner, self._gains, self._known = radio, aligner, gains, known
        self._settle_s, self._tape = settle_s, Tape(radio.rate_hz, known.lags)
        self._taken: deque[_Taken] = deque()
        self._gain_db: float | None = None
        self._fault: AlignmentError | SamplesLostError | None = None
        self._again: deque[Look] = deque()
        """Looks to repeat, with another gain for the noise source."""
        self._repeats = 0
        self.failures: list[Failure] = []

    def blocks(self, next_look: Callable[[], Waiting[Look | None]]) -> Iterator[Block | None]:
        """Yield each look as one block, until there is no next one.

        Raises `AlignmentError` or `SamplesLostError`, but never in the middle of a command.
        """
        self._radio.keep_samples(keeping=True)
        try:
            for _ in self._steer(next_look):
                yield self._collect()
        finally:
            self._radio.keep_samples(keeping=False)
        if self._fault:
            raise self._fault

    def _steer(self, next_look: Callable[[], Waiting[Look | None]]) -> Waiting[None]:
        while not self._fault:
            if not (look := self._again.popleft() if self._again else (yield from next_look())):
                return
            yield from self._take(look)

    def _take(self, look: Look) -> Waiting[None]:
        radio = self._radio
        yield from self._set_gain(look.gain_db)
        yield from radio.tune(look.center_hz, look.tuners_hz)
        taken = _Taken(look, radio.center_hz, time.monotonic() + self._settle_s)
        self._taken.append(taken)
        yield from self._until(taken.start_s + look.seconds)
        if not look.tuners_hz:
            taken.noise_gain_db = self._gains.choose(taken.center_hz, look.gain_db)
            yield from self._set_gain(taken.noise_gain_db)
            yield from radio.switch_noise(on=True)
            taken.noise_s = time.monotonic() + self._settle_s
            yield from self._until(taken.noise_s + _NOISE_SAMPLES / radio.rate_hz)
            yield from radio.switch_noise(on=False)
        taken.whole = True

    def _set_gain(self, gain_db: float | None) -> Waiting[None]:
        """Let the samples so far arrive first, since a driver may apply some gain to its queue."""
        if gain_db != self._gain_db:
            now_s = time.monotonic()
            while self._taken and not (self._fault or self._tape.has(now_s, 0)):
                self._radio.wait()
                yield None
            yield from self._radio.set_gain(gain_db)
            self._gain_db = gain_db

    def _until(self, time_s: float) -> Waiting[None]:
        while (left_s := time_s + self._tape.slack_s - time.monotonic()) > 0:
            self._radio.wait(left_s + 0.001)
            yield None

    def _collect(self) -> Block | None:
        """Take in new samples, and return the oldest look if all of it has come."""
        radio, tape = self._radio, self._tape
        if loss := radio.take_loss():
            self._fault = SamplesLostError(loss)
        if (pulled := radio.pull()) and not self._fault:
            tape.add(*pulled)
        tape.forget((self._taken[0].start_s if self._taken else time.monotonic()) - _KEPT_S)
        if self._fault or not (self._taken and (taken := self._taken[0]).whole):
            return None
        count = ceil(taken.look.seconds * radio.rate_hz) + 1
        last = (taken.noise_s, _NOISE_SAMPLES) if taken.noise_s else (taken.start_s, count)
        if not tape.has(*last):
            return None
        self._taken.popleft()
        if (samples := tape.cut(taken.start_s, count)) is None:
            return None
        block = radio.block(0, taken.start_s, taken.center_hz, samples)
        block = replace(block, look=taken.look, usable_share=USABLE_SHARE)
        return self._aligned(block, taken) if taken.noise_s else block

    def _aligned(self, block: Block, taken: _Taken) -> Block | None:
        noise = self._tape.cut(taken.noise_s or 0.0, _NOISE_SAMPLES)
        band = taken.center_hz, taken.look.gain_db
        assert noise is not None
        try:
            block = replace(block, skew=self._aligner.remeasure(noise, self._known).skew)
            other_gain = taken.noise_gain_db != taken.look.gain_db
            self._aligner.require_reference_off(block, other_gain=other_gain)
        except AlignmentError as error:
            stale = taken.noise_gain_db != self._gains.choose(*band)
            self._repeats += 1
            hopeful = stale or self._gains.adjust(*band, noise, self._radio.gain_range_db)
            if hopeful and self._repeats <= _MOST_REPEATS:
                self._again.append(taken.look)
            else:
                self.failures.append(Failure(taken.look, str(error), block.clipped))
                self._fault = None if block.clipped else error  # Overload is no sign of a slip.
            return None
        self._gains.confirm(*band)
        self._repeats = 0
        return block
