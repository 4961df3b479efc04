"""Decides what a source is tuned to: the config's scan, or what a user last asked for."""

import os
import time
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from dsp.errors import InputError
from receiver.acquire.schedule import Schedule, covered_hz
from receiver.acquire.sources.base import Source
from receiver.config import Config
from receiver.config.source import Tunable
from receiver.model.block import Block
from receiver.model.messages import Scan, Spectrum
from receiver.model.tuning import Look, Tuning

if TYPE_CHECKING:
    from receiver.pipeline.spectrum import PowerMeter

_LIST_DWELL_S = 1.0
_SWEPT_SHARE = 0.85  # Channels agree least at the band's edges, which the next tuning hears well.
_LEAD_IN = 1.05  # The filter bank needs a few frames more than an integration has.
_MOST_REFUSALS = 100  # In one go, so that the stage goes on answering.


class Tuner:
    """A user's tuning outlives a crash of the stage, in a note that a clean stop removes."""

    def __init__(self, config: Config, source: Source, note: Path | None = None) -> None:
        """Only a station has a `note`. Without one, a scan looks at every band in full."""
        self._config, self._source, self._note = config, source, note
        self._run = os.environ.get("GONIO_RUN", "")
        self.schedule = _schedule(config, source.rate_hz)
        self.spectra: list[Spectrum] = []
        """Of looks at power alone. Whoever sends them on empties this."""
        self._look: Look | None = None
        self._blocks: list[Block] = []
        self._dwelt_s, self._clipped, self._has_looked = 0.0, False, False
        self._asked, self._refusal = Tuning(), ""
        self._pending: Tuning | None = None
        with suppress(OSError, ValueError):
            if note:
                run, asked = msgspec.json.decode(note.read_bytes(), type=tuple[str, Tuning])
                if run == self._run and asked != Tuning():
                    self.ask(asked)
        self.attend()

    @property
    def settled(self) -> bool:
        """Whether a block has passed since the source took the user's last tuning."""
        return self._pending is None

    @property
    def scanning(self) -> bool:
        """Whether the scan is under way, and no user holds the radio."""
        return bool(self.schedule and not self._pending and not self._asked.center_hz)

    @property
    def refusal(self) -> str:
        """Why the user's last tuning did not come about."""
        return self._refusal if self.scanning else self._source.refusal

    @property
    def notice(self) -> str:
        """What a status should say about the scan, if anything."""
        return self.schedule.notice if self.schedule and self.scanning else ""

    def report(self) -> Scan | None:
        """Return how the scan is getting on, if there is one."""
        if not (schedule := self.schedule):
            return None
        return Scan(
            ranges_hz=covered_hz(schedule.entries, schedule.rate_hz),
            held=not self.scanning,
            passes=schedule.passes,
            pass_s=schedule.pass_s,
            suited_hz=self._config.array.suited_hz,
        )

    def attend(self) -> None:
        """Go on with the scan if the source is ready for a look, or has refused one."""
        source, look = self._source, self._look
        if not (self.schedule and self.scanning):
            return
        for failure in source.take_failures():
            self.schedule.failed(failure)
        if look and source.refusal:
            self.schedule.refused(look, source.refusal, costly=True)
        spread_too_far = look and len(look.tuners_hz) > source.tuners
        if not look or source.refusal or source.wants_look or spread_too_far:
            self._advance(self.schedule)

    def ask(self, tuning: Tuning) -> None:
        """Retune for a user, or raise `InputError`. A frequency that works holds a scan."""
        center_hz = tuning.center_hz and self._config.beside_watched(tuning.center_hz)
        tuning = Tuning(center_hz, tuning.gain_db)
        own_gain = Tuning(None, self.schedule.gain_db if self.schedule else None)
        self._source.tune(tuning.over(own_gain))
        self._pending, self._look = tuning.over(self._pending or self._asked), None

    def resume(self) -> None:
        """Take the scan up again, or raise `InputError`."""
        if not self.schedule:
            raise InputError("the station has no scan to resume; [source] scan_hz sets one")
        self._pending, self._refusal = None, ""
        self._keep(Tuning(None, self._asked.gain_db))
        self.attend()

    def passed(self, block: Block) -> Block | None:
        """Count a block toward its look. Return it, marked, if it is one for the DSP stage."""
        source, schedule = self._source, self.schedule
        if self._pending and source.settled and not block.look:
            if not source.refusal:
                self._keep(self._pending)
            self._pending, self._refusal = None, source.refusal
        if not (schedule and (look := block.look or (self._look if source.settled else None))):
            return block
        if not self._has_looked:  # Opening the radio is no part of a pass.
            self._has_looked, schedule.began_s = True, time.monotonic() - look.seconds
        usable_share = min(block.usable_share, _SWEPT_SHARE) if look.swept else block.usable_share
        block = replace(block, look=look, usable_share=usable_share)
        self._blocks += [block] * bool(look.tuners_hz)
        self._dwelt_s += block.length / block.sample_rate_hz
        self._clipped |= block.clipped
        if self._dwelt_s >= look.seconds:
            self._finish(schedule, look, block.sample_rate_hz)
        return None if look.tuners_hz else block

    def close(self) -> None:
        """Forget the user's tuning."""
        if self._note:
            self._note.unlink(missing_ok=True)

    @cached_property
    def _meter(self) -> "PowerMeter":
        from receiver.pipeline.spectrum import PowerMeter  # Only a sweep pays for FFTW here.

        return PowerMeter(self._config)

    def _finish(self, schedule: Schedule, look: Look, rate_hz: float) -> None:
        if look.tuners_hz:
            spectra, lines_hz = self._meter.read(self._blocks)
            self.spectra += spectra
            schedule.saw(lines_hz)
        else:
            schedule.finished(look, clipped=self._clipped)
        self._blocks, self._dwelt_s, self._clipped = [], 0.0, False
        if abs(rate_hz / schedule.rate_hz - 1) > 0.05:
            schedule.plan(rate_hz)
        if self._source.wants_look is None and self.scanning:
            self._advance(schedule)

    def _advance(self, schedule: Schedule) -> None:
        """Begin the next look that the source takes. With none, it stays where it is."""
        self._look, self._blocks, self._dwelt_s = None, [], 0.0
        schedule.tuners = self._source.tuners if self._note else 1
        for _ in range(_MOST_REFUSALS):
            if not (look := schedule.next(time.monotonic())):
                return
            try:
                self._source.look(look)
            except InputError as error:
                schedule.refused(look, str(error), costly=False)
            else:
                self._look = look
                return

    def _keep(self, tuning: Tuning) -> None:
        self._asked = tuning
        if self.schedule and tuning.gain_db is not None:
            self.schedule.gain_db = tuning.gain_db
        if self._note:
            with suppress(OSError):
                self._note.write_bytes(msgspec.json.encode((self._run, tuning)))


def _schedule(config: Config, rate_hz: float) -> Schedule | None:
    spec = config.tuned_source
    if not (isinstance(spec, Tunable) and spec.scans):
        return None
    usual_s = _LEAD_IN * config.estimator.integration_s if config.sweeps else _LIST_DWELL_S
    watched = [(one.frequency_hz, one.bandwidth_hz) for one in config.watches]
    schedule = Schedule(spec.entries, rate_hz, spec.dwell_s or usual_s, watched)
    schedule.gain_db = getattr(spec, "gain_db", None)
    return schedule
