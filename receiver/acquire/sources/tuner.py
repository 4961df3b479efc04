"""Decides what a source is tuned to: the config's scan, or what a user last asked for."""

import os
import time
from contextlib import suppress
from itertools import cycle, islice
from pathlib import Path

import msgspec

from dsp.errors import InputError
from receiver.acquire.sources.base import Source
from receiver.config import Config
from receiver.config.source import Tunable
from receiver.model.block import Block
from receiver.model.tuning import Tuning

# A radio that refuses a frequency is opened anew, which takes seconds. It may only be a USB fault.
_FIRST_WAIT_S, _LONGEST_WAIT_S = 10.0, 3600.0


class Tuner:
    """A user's tuning outlives a crash of the stage, in a note that a clean stop removes."""

    def __init__(self, config: Config, source: Source, note: Path | None = None) -> None:
        self._source, self._note = source, note
        self._run = os.environ.get("GONIO_RUN", "")
        self._beside, tuned = config.beside_watched, config.tuned_source
        spec = tuned if isinstance(tuned, Tunable) else Tunable()
        self._scan = cycle(spec.scan_hz) if len(spec.scan_hz) > 1 else None
        self._entries, self._entry_hz = len(spec.scan_hz), self._scan and next(self._scan)
        self._skipped: dict[float, tuple[float, float, str]] = {}
        """When each entry of the scan was refused, how long to leave it out, and the cause."""
        self._dwell_s, self._dwelt_s = spec.dwell_s, 0.0
        self._scanning = True
        """Whether the last tuning was the scan's, and not a user's."""
        self._asked = Tuning()
        self._pending: Tuning | None = None
        try:
            if self._entry_hz:
                source.require_tunable(self._entry_hz)
        except InputError as error:
            self._skip(str(error), 0.0)
            self._advance()
        with suppress(OSError, ValueError):
            if note:
                run, asked = msgspec.json.decode(note.read_bytes(), type=tuple[str, Tuning])
                if run == self._run:
                    self.ask(asked)

    @property
    def settled(self) -> bool:
        """Whether a block has passed since the source took the user's last tuning."""
        return self._pending is None

    @property
    def notice(self) -> str:
        """What a status should say about the scan, if anything."""
        if not (self._scan and self._skipped):
            return ""
        (hertz, (*_, cause)), *others = self._skipped.items()
        more = f" and {len(others)} more" * bool(others)
        return f"the scan skips {hertz / 1e6:.9g} MHz{more}: {cause}"

    def attend(self) -> None:
        """Go on with the scan if the source has refused an entry."""
        if self._scan and self._scanning and self._source.refusal:
            if self._entry_hz:
                waited_s = self._skipped.get(self._entry_hz, (0.0, 0.0, ""))[1]
                wait_s = min(max(4 * waited_s, _FIRST_WAIT_S), _LONGEST_WAIT_S)
                self._skip(self._source.refusal, wait_s)
            self._advance()

    def ask(self, tuning: Tuning) -> None:
        """Retune for a user, or raise `InputError`. A frequency that works ends a scan."""
        tuning = Tuning(tuning.center_hz and self._beside(tuning.center_hz), tuning.gain_db)
        self._source.tune(tuning)
        self._pending, self._scanning = tuning.over(self._pending or self._asked), False

    def passed(self, block: Block) -> None:
        """Count a block toward the dwell, which is of usable samples alone."""
        if self._pending and self._source.settled:
            if not self._source.refusal:
                self._keep(self._pending)
            self._pending = None
        if self._scan and self._source.settled:
            self._dwelt_s += block.length / block.sample_rate_hz
            if self._dwelt_s >= self._dwell_s:
                self._skipped.pop(self._entry_hz or 0.0, None)
                self._advance()

    def close(self) -> None:
        """Forget the user's tuning."""
        if self._note:
            self._note.unlink(missing_ok=True)

    def _skip(self, cause: str, seconds: float) -> None:
        self._skipped[self._entry_hz or 0.0] = time.monotonic(), seconds, cause
        self._entry_hz = None

    def _advance(self) -> None:
        """Tune to the scan's next entry that the source takes. With none, it stays where it is."""
        self._dwelt_s, self._scanning = 0.0, True
        for hertz in islice(self._scan or (), self._entries):
            if time.monotonic() >= sum(self._skipped.get(hertz, (0.0, 0.0, ""))[:2]):
                self._entry_hz = hertz
                try:
                    return self._source.tune(Tuning(hertz))
                except InputError as error:
                    self._skip(str(error), 0.0)
        return None

    def _keep(self, tuning: Tuning) -> None:
        self._asked = tuning
        if tuning.center_hz:
            self._scan = None
        if self._note:
            with suppress(OSError):
                self._note.write_bytes(msgspec.json.encode((self._run, tuning)))
