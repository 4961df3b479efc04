"""The acquisition process."""

import time
from collections.abc import Iterable
from math import inf

import zmq

from receiver.block import Block
from receiver.messages import Status
from receiver.process.lifecycle import Stop
from receiver.process.links import Links
from receiver.process.runner import TICK_S, Runner
from receiver.sources import open_source
from receiver.stages.acquire import AcquireStage
from receiver.wire.internal import Mark
from receiver.wire.iq import BadBlockError, require_finite

_QUEUE_BLOCKS = 64  # Up to 90 MB, and 0.9 s of five channels at 2.4 MS/s.
_PAUSE_S = 1.0


class AcquireRunner(Runner):
    """Reads the source, and drops what the DSP stage has no room for."""

    name = "acquire"

    def __init__(self, links: Links, stop: Stop) -> None:
        self._source, self._stage = open_source(links.config), AcquireStage()
        super().__init__(links.to("dsp", _QUEUE_BLOCKS), stop)
        self._started = False
        self._pause_at = 0.0
        self._flowing = False
        self._trouble: tuple[str, str] | None = None

    def step(self) -> None:
        if not self._started:  # A recording's first samples must not be lost to start-up.
            self._started = bool(self.outbox.poll(round(1000 * TICK_S), zmq.POLLOUT))
            return
        try:
            block = self._source.read(TICK_S)
            if block:
                require_finite(block)
        except BadBlockError as error:
            self._stage.reject()
            self._note("bad_samples", f"dropped a block from {self._source.name}: {error}")
        except EOFError:
            self._forward(self._stage.flush())
            self.pass_status(Status())
            self.finish()
        else:
            if block:
                self._flowing = True
                self._pause_at = (
                    time.monotonic() + _PAUSE_S + 2 * block.length / block.sample_rate_hz
                )
                self._forward(self._stage.process(block))
            elif self._flowing and time.monotonic() > self._pause_at:
                self._flowing = False
                self._forward(self._stage.flush())
                self.send(Mark(final=False))

    def report(self, status: Status) -> None:
        self._stage.report(status)
        usual = (
            ("running", "")
            if self._flowing
            else ("waiting", f"no samples from {self._source.name}")
        )
        status.state, status.reason = self._trouble or usual
        self._trouble = None

    def close(self) -> None:
        self._source.close()
        super().close()

    def _forward(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            # Waiting less than a block lasts rides out a burst without falling behind.
            patience_s = 0.5 * block.length / block.sample_rate_hz if self._source.live else inf
            if not self.send(block, patience_s) and not self.stop:
                self._stage.lost_blocks += 1
                self._note("overloaded", "the dsp stage does not keep up; blocks are dropped")

    def _note(self, state: str, reason: str) -> None:
        self._trouble = state, reason
        self.warn(state, reason)
