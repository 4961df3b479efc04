"""Samples for a tool: from the station if it is running, and otherwise from its source."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from receiver.acquire.sources import open_source
from receiver.acquire.sources.base import Source
from receiver.acquire.sources.tuner import Tuner
from receiver.link.control import Remote, Request
from receiver.link.links import Links
from receiver.link.tap import Tap
from receiver.model.block import Block
from receiver.model.deskew import Deskewer
from receiver.model.messages import Status
from receiver.wire import iq


class _Tap(Source):
    """The samples that a running station gives to its DSP stage."""

    name = "the running station"

    def __init__(self, links: Links, remote: Remote) -> None:
        self._tap, self._remote = Tap(links), remote

    def read(self, timeout_s: float) -> Block | None:
        return self._tap.read(timeout_s)

    def status(self) -> Status:
        reply = self._remote.ask(Request())
        return reply.status if reply else Status(state="waiting", reason="the station has stopped")

    def close(self) -> None:
        self._tap.close()


class Feed:
    """Checked blocks, from a source that scans as the config says."""

    def __init__(self, source: Source, tuner: Tuner | None) -> None:
        self.name, self._source, self._tuner = source.name, source, tuner
        self.tapped, self._bad = isinstance(source, _Tap), ""

    def blocks(self) -> Iterator[Block | None]:
        """Yield blocks, and None while there are none, until the source ends."""
        deskewer = Deskewer()
        while True:
            try:
                block = self._source.read(0.1)
                if block:
                    iq.require_finite(block)
            except iq.BadBlockError as error:
                block, self._bad = None, str(error)
            except EOFError:
                return
            if self._tuner:
                block = block and self._tuner.passed(block)
                self._tuner.attend()
            block = deskewer.take(block)
            yield block.unpacked() if block and block.length else None

    def status(self) -> Status:
        """Return the source's alignment, and the reason why it may give no samples."""
        if isinstance(self._source, _Tap):
            return self._source.status()
        state, reason = self._source.trouble or ("running", self._bad)
        return Status(state=state, reason=reason, alignment=self._source.alignment())


@contextmanager
def open_feed(links: Links) -> Iterator[Feed]:
    """Yield a config's samples, or raise `InputError`."""
    with Remote(links) as remote:
        running = remote.ask(Request()) is not None
        with closing(_Tap(links, remote) if running else open_source(links.config)) as source:
            yield Feed(source, None if running else Tuner(links.config, source))
