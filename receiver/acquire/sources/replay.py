"""Playing blocks in real time, and the `file` source."""

import time
from collections.abc import Iterator
from dataclasses import replace

from receiver.acquire.sources.base import Source
from receiver.config.array import Array
from receiver.config.source import FileSource
from receiver.files.formats import Raw, open_for_array
from receiver.model.block import Block


class Replay(Source):
    """Gives each block when its last sample would have left a radio."""

    def __init__(
        self, name: str, blocks: Iterator[Block], *, live: bool, paced: bool = True
    ) -> None:
        self.name, self.live = name, live
        self._blocks, self._paced = blocks, paced
        self._next: Block | None = None
        self._due: float | None = None

    def read(self, timeout_s: float) -> Block | None:
        if self._due is None:
            self._due = time.monotonic()
        if self._next is None:
            self._next = next(self._blocks, None)
            if self._next is None:
                raise EOFError
            self._due += self._next.length / self._next.sample_rate_hz
        wait_s = self._due - time.monotonic() if self._paced else 0.0
        time.sleep(min(max(wait_s, 0.0), timeout_s))
        if wait_s > timeout_s:
            return None
        block, self._next = self._next, None
        return block


def from_file(spec: FileSource, array: Array) -> Replay:
    """Return a recording as a source. It keeps its own times, unless it has none or loops."""
    recording = open_for_array([spec.file], array, Raw(spec.sample_rate_hz, spec.center_hz))

    def blocks() -> Iterator[Block]:
        time_ns = time.time_ns()
        while spec.loop:
            for block in recording.blocks(packed=True):
                block = replace(block, time_ns=time_ns)
                time_ns = block.time_at(block.length)
                yield block
        yield from recording.blocks(time_ns, packed=True)

    return Replay(str(spec.file), blocks(), live=False, paced=spec.real_time)
