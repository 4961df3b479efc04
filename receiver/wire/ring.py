"""Samples through shared memory, for stages on one host. Only short notices go by ZeroMQ.

The memory has no name, and is handed over a private socket, so no kill can leak it. The writer
never waits. A reader copies a block out, and then checks that it was not overwritten meanwhile.
"""

import mmap
import os
import socket
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from threading import Thread

import msgspec
import numpy as np

from receiver.model.block import Block
from receiver.wire import iq

TOPIC = b"ring"
_HOLDS_S, _LEAST_BYTES, _MOST_BYTES = 0.8, 16 << 20, 96 << 20
_START = 64  # The first word counts the bytes that have been claimed; the second names the ring.
_SAFE = 0.9  # The rest is a margin for processors that reorder their writes.
_CAUGHT_UP = 0.2


class _Notice(msgspec.Struct, array_like=True):
    ring: int
    blocks: list[tuple[bytes, int, int]]
    """Each one's header, and where its bytes start and end in the endless stream."""


class _Memory:
    def __init__(self, descriptor: int, access: int) -> None:
        shared = mmap.mmap(descriptor, 0, access=access)
        self.words = np.frombuffer(shared, np.int64, 2)
        self.data = np.frombuffer(shared, np.uint8, offset=_START)

    def part(self, start: int, end: int) -> np.ndarray:
        return self.data[start % len(self.data) :][: end - start]


class RingWriter:
    """Holds most of a second of samples."""

    def __init__(self, path: Path) -> None:
        self._path, self._descriptor = path, -1
        self._memory: _Memory | None = None
        self._blocks: list[tuple[bytes, int, int]] = []
        self.pending_s = 0.0
        """How long the blocks last that no notice has told of."""
        self._server = socket.socket(socket.AF_UNIX)
        path.unlink(missing_ok=True)
        self._server.bind(str(path))
        self._server.listen()
        Thread(target=self._serve, daemon=True).start()

    def write(self, block: Block) -> None:
        """Add a block."""
        samples = block.samples
        wanted = _HOLDS_S * block.sample_rate_hz * samples.nbytes / block.length
        size = int(min(max(wanted, _LEAST_BYTES), _MOST_BYTES)) // _START * _START
        if not (memory := self._memory) or len(memory.data) < size:
            memory = self._make(size)
        start, size = -(-int(memory.words[0]) // _START) * _START, len(memory.data)
        if start % size + samples.nbytes > size:
            start += -start % size
        memory.words[0] = end = start + samples.nbytes
        memory.part(start, end).view(samples.dtype).reshape(samples.shape)[:] = samples
        self._blocks.append((iq.header(block), start, end))
        self.pending_s += block.length / block.sample_rate_hz

    def notice(self) -> list[bytes] | None:
        """Return the frames that tell of the blocks written since the last notice."""
        blocks, self._blocks, self.pending_s = self._blocks, [], 0.0
        if not (blocks and self._memory):
            return None
        return [TOPIC, msgspec.msgpack.encode(_Notice(int(self._memory.words[1]), blocks))]

    def close(self) -> None:
        """Stop offering the memory. Readers that have it can finish."""
        self._server.close()
        self._path.unlink(missing_ok=True)

    def _make(self, size: int) -> _Memory:
        descriptor = os.memfd_create("gonio-samples")
        os.ftruncate(descriptor, _START + size)
        self._memory, self._blocks = _Memory(descriptor, mmap.ACCESS_WRITE), []
        self._memory.words[1] = int.from_bytes(os.urandom(7))
        old, self._descriptor = self._descriptor, descriptor
        if old >= 0:
            os.close(old)
        return self._memory

    def _serve(self) -> None:
        while self._server.fileno() >= 0:
            with suppress(OSError), self._server.accept()[0] as reader:
                socket.send_fds(reader, [b"."], [self._descriptor])


class RingReader:
    """A reader that is overtaken skips to the newest samples, so that it gets a long run again."""

    def __init__(self, path: Path, channels: int) -> None:
        self._path, self._channels = path, channels
        self._memory: _Memory | None = None
        self._gone, self._behind = 0, False
        self.lost_blocks = 0

    def read(self, notice: bytes) -> Iterator[Block]:
        """Yield the packed blocks of a notice that are still there, or raise `BadBlockError`."""
        try:
            told = msgspec.msgpack.decode(notice, type=_Notice)
        except (ValueError, RecursionError) as error:
            raise iq.BadBlockError(f"bad notice of samples: {error}") from None
        memory = self._attach(told.ring)
        for header, start, end in told.blocks:
            if memory and self._is_there(memory, start):
                content = memory.part(start, end).copy()
                if self._is_there(memory, start):
                    yield iq.decode(
                        [iq.TOPIC, header, content], self._channels, checked=True, packed=True
                    )
                    continue
            self.lost_blocks += 1

    def _is_there(self, memory: _Memory, start: int) -> bool:
        share = (int(memory.words[0]) - start) / len(memory.data)
        self._behind = share > (_CAUGHT_UP if self._behind else _SAFE)
        return not self._behind

    def _attach(self, ring: int) -> _Memory | None:
        if ring != self._gone and not (self._memory and self._memory.words[1] == ring):
            with suppress(OSError, ValueError), socket.socket(socket.AF_UNIX) as writer:
                writer.settimeout(0.5)
                writer.connect(str(self._path))
                (descriptor,) = socket.recv_fds(writer, 1, 1)[1]
                try:
                    self._memory = _Memory(descriptor, mmap.ACCESS_READ)
                finally:
                    os.close(descriptor)
                self._gone = ring if self._memory.words[1] != ring else 0
        return self._memory if self._memory and self._memory.words[1] == ring else None


def count(notice: list[bytes]) -> int:
    """Return how many blocks the frames of a notice tell of."""
    return len(msgspec.msgpack.decode(notice[1], type=_Notice).blocks)
