"""Decides what a source is tuned to: the config's scan, or what a user last asked for."""

import os
from contextlib import suppress
from itertools import cycle
from pathlib import Path

import msgspec

from receiver.acquire.sources.base import Source
from receiver.config import Config
from receiver.config.source import Tunable
from receiver.model.block import Block
from receiver.model.tuning import Tuning


class Tuner:
    """A user's tuning outlives a crash of the stage, in a note that a clean stop removes."""

    def __init__(self, config: Config, source: Source, note: Path | None = None) -> None:
        self._source, self._note = source, note
        self._run = os.environ.get("GONIO_RUN", "")
        self._beside, tuned = config.beside_watched, config.tuned_source
        spec = tuned if isinstance(tuned, Tunable) else Tunable()
        self._scan = cycle(spec.scan_hz[1:] + spec.scan_hz[:1]) if len(spec.scan_hz) > 1 else None
        self._dwell_s, self._dwelt_s = spec.dwell_s, 0.0
        self._asked = Tuning()
        self._pending: Tuning | None = None
        with suppress(OSError, ValueError):
            if note:
                run, asked = msgspec.json.decode(note.read_bytes(), type=tuple[str, Tuning])
                if run == self._run:
                    self.ask(asked)

    @property
    def settled(self) -> bool:
        """Whether a block has passed since the source took the user's last tuning."""
        return self._pending is None

    def ask(self, tuning: Tuning) -> None:
        """Retune for a user, or raise `InputError`. A frequency that works ends a scan."""
        tuning = Tuning(tuning.center_hz and self._beside(tuning.center_hz), tuning.gain_db)
        self._source.tune(tuning)
        self._pending = tuning.over(self._pending or self._asked)

    def passed(self, block: Block) -> None:
        """Count a block toward the dwell, which is of usable samples alone."""
        if self._pending and self._source.settled:
            if not self._source.refusal:
                self._keep(self._pending)
            self._pending = None
        if self._scan and self._source.settled:
            self._dwelt_s += block.length / block.sample_rate_hz
            if self._dwelt_s >= self._dwell_s:
                self._dwelt_s = 0.0
                self._source.tune(Tuning(next(self._scan)))

    def close(self) -> None:
        """Forget the user's tuning."""
        if self._note:
            self._note.unlink(missing_ok=True)

    def _keep(self, tuning: Tuning) -> None:
        self._asked = tuning
        if tuning.center_hz:
            self._scan = None
        if self._note:
            with suppress(OSError):
                self._note.write_bytes(msgspec.json.encode((self._run, tuning)))
