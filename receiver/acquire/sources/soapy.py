"""The `soapy` source: keeps a radio open, tuned and aligned, and gives only aligned samples."""

import time
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from dsp.align import skew
from dsp.align.equaliser import Shifter
from dsp.align.measure import USABLE_SHARE, AlignmentError
from dsp.errors import InputError
from receiver.acquire.radio import RadioError, SetupError
from receiver.acquire.radio.aligner import Aligner
from receiver.acquire.radio.crew import Waiting
from receiver.acquire.radio.hopper import LONGEST_LOOK_S, Hopper
from receiver.acquire.radio.library import library
from receiver.acquire.radio.merge import SamplesLostError
from receiver.acquire.radio.noise_gain import NoiseGain
from receiver.acquire.radio.radio import Radio
from receiver.acquire.sources.base import Source
from receiver.config import Config
from receiver.config.source import NoiseReference, NoReference, PilotReference, SoapySource
from receiver.model.block import Block
from receiver.model.messages import Alignment
from receiver.model.tuning import Failure, Look, Tuning

_RETRY_S = 0.5
_MOST_GAIN_STEPS = 4
_HOP_SETTLE = 1 / 3  # Of `settle_s`. Each look's noise shows whether that was enough.


class Soapy(Source):
    """Its work is one long generator, of which each `read` runs a step."""

    name = "the radio"

    def __init__(self, spec: SoapySource, config: Config) -> None:
        library()
        self._spec, self._reference = spec, config.alignment or NoReference()
        self._aligner = Aligner(self._reference, config.array.positions)
        self._noise = self._reference if isinstance(self._reference, NoiseReference) else None
        self._noise_gain = NoiseGain(self._noise.gain_db if self._noise else None)
        self._noise_gain_db: float | None = None
        self._check_at = 0.0
        self._range_hz: tuple[float, float] | None = None
        self.tuning = self._working = Tuning(spec.first_hz, spec.gain_db)
        self.trouble = "starting", "opening the radio"
        self.settled = self._has_worked = False
        self._next_sample, self.rate_hz = 0, spec.sample_rate_hz
        self._hops = bool(self._noise) and config.sweeps
        self._hops &= (spec.dwell_s or 2.2 * config.estimator.integration_s) <= LONGEST_LOOK_S
        self.tuners = len(spec.devices) if self._hops and len(spec.channels) == 1 else 1
        self._look: Look | None = None
        self._hop_settle, self._failures, self._clipped = _HOP_SETTLE, list[Failure](), False
        self._life = self._live()

    def read(self, timeout_s: float) -> Block | None:
        return next(self._life)

    def tune(self, tuning: Tuning) -> None:
        pilot, center_hz = self._reference, tuning.center_hz
        if isinstance(pilot, PilotReference) and center_hz:
            pilot.require_within(center_hz, self._spec.sample_rate_hz)
        self.tuning, self.settled, self.refusal = tuning.over(self.tuning), False, ""
        self._look = self.wants_look = None

    def look(self, look: Look) -> None:
        for center_hz in look.tuners_hz or [look.center_hz] * look.swept:
            self.require_tunable(center_hz)
        self.tune(Tuning(look.center_hz, look.gain_db))
        if self._hops:
            self._look, self.wants_look = look, False

    def take_failures(self) -> list[Failure]:
        failures, self._failures[:] = self._failures[:], []
        return failures

    def require_tunable(self, center_hz: float) -> None:
        if self._range_hz and not (low := self._range_hz[0]) <= center_hz <= self._range_hz[1]:
            raise InputError(
                f"the radio tunes from {low / 1e6:g} to {self._range_hz[1] / 1e6:g} MHz"
            )

    def check_alignment(self) -> None:
        if not isinstance(self._reference, NoReference):
            self._check_at = 0.0

    def alignment(self) -> Alignment:
        report = self._aligner.report(aligned=self.trouble is None)
        report.noise_gain_db = self._noise_gain_db
        return report

    def close(self) -> None:
        self._life.close()

    def _live(self) -> Generator[Block | None, None, None]:
        while True:
            with closing(Radio(self._spec, self._reference)) as radio:
                try:
                    yield from radio.open()
                    self._range_hz = radio.range_hz
                    yield from self._operate(radio)
                except RadioError as error:
                    if isinstance(error, SetupError) and not self._has_worked:
                        raise InputError(str(error)) from None
                    self.trouble = "no_radio", str(error)
                    yield None
            self._aligner.forget()
            retry_at = time.monotonic() + _RETRY_S
            while time.monotonic() < retry_at:
                time.sleep(0.05)
                yield None

    def _operate(self, radio: Radio) -> Iterator[Block | None]:
        applied, started = Tuning(), False
        while True:
            if applied != self.tuning:
                self.trouble = "aligning", "tuning the radio"
                applied, before = self.tuning, applied
                yield from self._apply(radio, applied, before)
                self._aligner.forget()
                self._next_sample = 0
            if not started:
                yield from radio.start()
                started = True
            try:
                found = yield from self._align(radio, applied)
                if found and self.wants_look is not None:
                    applied = Tuning()  # It will be left on some look's tuning.
                    yield from self._hop(radio, found)
                else:
                    yield from self._stream(radio, found, applied)
            except SamplesLostError as error:
                self.trouble = "aligning", str(error)
                self._aligner.forget()
                self._next_sample += 1
            except AlignmentError as error:
                self.trouble = "unaligned", str(error)
                if self._look:  # One band that cannot be aligned must not hold up the others.
                    self._failures.append(Failure(self._look, str(error), self._clipped))
                    self._look, self.wants_look = None, True
                radio.match_again()
                self._aligner.forget()
            yield None

    def _apply(self, radio: Radio, tuning: Tuning, before: Tuning) -> Waiting[None]:
        try:
            if tuning.center_hz and tuning.center_hz != before.center_hz:
                yield from radio.tune(tuning.center_hz)
            yield from radio.set_gain(tuning.gain_db)
        except RadioError as error:
            if tuning == self.tuning:  # Go back to what worked, if anything has.
                self.tuning, self.refusal = self._working, str(error)
            raise
        self._working = tuning

    def _align(self, radio: Radio, tuning: Tuning) -> Waiting[skew.Alignment | None]:
        if isinstance(self._reference, NoReference):
            radio.take_loss()
            return None
        if self.trouble is None:
            self.trouble, self._next_sample = ("aligning", "checking the alignment"), 0
        elif self.trouble[0] not in ("aligning", "unaligned"):
            self.trouble = "aligning", "measuring the channels"
        steps = 0
        while True:
            block = yield from self._hear_reference(radio, tuning)
            self._clipped = block.clipped
            try:
                found = self._aligner.measure(block, in_step=radio.in_step)
            except AlignmentError:
                steps += 1
                failed = radio.center_hz, tuning.gain_db, block.samples, radio.gain_range_db
                hopeful = self._noise and self._noise_gain.adjust(*failed)
                if not hopeful or steps > _MOST_GAIN_STEPS:
                    raise
            else:
                self._noise_gain.confirm(radio.center_hz, tuning.gain_db)
                return found

    def _hear_reference(self, radio: Radio, tuning: Tuning) -> Waiting[Block]:
        """Return the samples for one measurement, and leave the radio as it was."""
        other_gain = False
        if self._noise:
            self._noise_gain_db = self._noise_gain.choose(radio.center_hz, tuning.gain_db)
            other_gain = self._noise_gain_db != tuning.gain_db
            yield from radio.set_gain(self._noise_gain_db if other_gain else None)
            yield from radio.switch_noise(on=True)
        radio.take_loss()
        blocks: list[Block] = []
        wanted, loss = self._aligner.samples_wanted(radio.rate_hz), ""
        while not loss and (not blocks or blocks[-1].end_sample - blocks[0].first_sample < wanted):
            blocks.extend(filter(None, [radio.read()]))
            loss = radio.take_loss()
            yield None
        if self._noise:
            yield from radio.switch_noise(on=False)
            yield from radio.set_gain(tuning.gain_db if other_gain else None)
        if loss:
            raise SamplesLostError(loss)
        samples = np.concatenate([block.samples for block in blocks], axis=1)[:, :wanted]
        return replace(blocks[0], samples=samples)

    def _hop(self, radio: Radio, found: skew.Alignment) -> Iterator[Block | None]:
        """Give a sweep's looks, until one cannot be aligned or a user tunes."""

        def next_look() -> Waiting[Look | None]:
            while not self._look and self.wants_look is not None:
                self.wants_look = True
                yield None
                radio.wait(0 if self._look else 0.05)
            look, self._look = self._look, None
            return look

        settle_s, good = self._hop_settle * self._reference.settle_s, 0
        hopper = Hopper(radio, self._aligner, self._noise_gain, found, settle_s)
        hopper.failures = self._failures
        try:
            for block in hopper.blocks(next_look):
                if block:
                    self.trouble, self._has_worked, good = None, True, good + 1
                yield block
        except AlignmentError as error:
            if good < 2:  # The delays have only just been measured, so the wait was too short.
                if self._hop_settle >= 1:
                    raise
                self._hop_settle = min(2 * self._hop_settle, 1)
            raise SamplesLostError(str(error)) from None

    def _stream(
        self, radio: Radio, found: skew.Alignment | None, tuning: Tuning
    ) -> Iterator[Block | None]:
        """Give blocks until a check or a retune is due."""
        self._check_at = time.monotonic() + self._aligner.interval_s
        shifter, rest = (Shifter(found.lags), found.skew) if found else (None, b"")
        taken = given = 0
        clipped_until = -1
        while self.tuning == tuning and time.monotonic() < self._check_at and not self._look:
            block = radio.read()
            if loss := radio.take_loss():
                raise SamplesLostError(loss)
            if block and shifter:
                time_ns = block.time_at(given - taken)
                taken += block.length
                clipped_until = taken if block.clipped else clipped_until
                block = replace(
                    block,
                    time_ns=time_ns,
                    samples=shifter.feed(block.samples),
                    clipped=given < clipped_until,
                    usable_share=USABLE_SHARE,
                    skew=rest,
                )
                if block.length and not given:
                    other_gain = self._noise_gain_db != tuning.gain_db
                    self._aligner.require_reference_off(block, other_gain=other_gain)
                given += block.length
            if block and block.length:
                self.trouble, self.settled, self._has_worked = None, True, True
                block = replace(block, first_sample=self._next_sample)
                self._next_sample = block.end_sample
                yield block
            else:
                yield None
