"""The `gnuradio` source: one of GNU Radio's own ZeroMQ sinks."""

import struct
import time
from collections import deque
from itertools import pairwise

import numpy as np
import zmq

from receiver.acquire.sources.base import Source
from receiver.config.source import GnuRadioSource
from receiver.model.block import Block, is_clipped
from receiver.wire import gnuradio
from receiver.wire.iq import MAX_PAYLOAD_BYTES, BadBlockError
from receiver.wire.sockets import connect, open_socket

_QUEUE_MESSAGES = 2000  # A sink sends whatever its scheduler gives it, often under a millisecond.
_REQUEST = struct.pack("<I", 1 << 16)
_ASK_AGAIN_S = 3.0
_GATHER_S = 0.01
_MOST_CLOCK_ERROR_NS = 250_000_000
_LIMITS = {"rx_freq": (1.0, 1e12), "rx_rate": (1.0, 1e11)}


class GnuRadio(Source):
    """Takes the tuning from the config, until a tag gives another. Times are those of arrival."""

    def __init__(self, spec: GnuRadioSource, channels: int) -> None:
        self.name, self._channels = f"GNU Radio at {spec.endpoint}", channels
        kind = {"pub": zmq.SUB, "push": zmq.PULL, "rep": zmq.REQ}[spec.sink]
        options: dict[int, dict[str, int | bytes]] = {
            zmq.SUB: {"subscribe": b""},
            zmq.REQ: {"req_relaxed": 1, "immediate": 1},
        }
        self._socket = open_socket(
            kind, rcvhwm=_QUEUE_MESSAGES, maxmsgsize=MAX_PAYLOAD_BYTES, **options.get(kind, {})
        )
        connect(self._socket, spec.endpoint)
        self._tuning = {"rx_freq": spec.center_hz, "rx_rate": spec.sample_rate_hz}
        self._asks, self._ask_at = kind == zmq.REQ, 0.0
        self._pieces: deque[Block] = deque()
        self._next_item: int | None = None
        self._next_sample = self._next_ns = 0

    def read(self, timeout_s: float) -> Block | None:
        deadline = time.monotonic() + timeout_s
        while not self._gathered() and (left_s := deadline - time.monotonic()) > 0:
            if (
                self._asks
                and time.monotonic() >= self._ask_at
                and self._socket.poll(0, zmq.POLLOUT)
            ):
                self._socket.send(_REQUEST)
                self._ask_at = time.monotonic() + _ASK_AGAIN_S
            if self._socket.poll(round(1000 * left_s)):
                self._ask_at = 0.0
                # A PUB sink with a filter key sends that in a frame of its own.
                self._take(self._socket.recv_multipart(copy=False)[-1].buffer)
        return self._join() if self._pieces else None

    def close(self) -> None:
        self._socket.close()

    def _gathered(self) -> bool:
        return sum(one.length / one.sample_rate_hz for one in self._pieces) >= _GATHER_S

    def _take(self, content: memoryview) -> None:
        first, tags, samples = gnuradio.decode(content, self._channels)
        count = samples.shape[1]
        if first is not None:
            if first > 2**62:
                raise BadBlockError("the sink's count of samples is impossible")
            if self._next_item is not None and first != self._next_item:
                lost = first - self._next_item
                self._next_sample = self._next_sample + lost if lost > 0 else 0
                self._next_ns = 0
            self._next_item = first + count
        start = first or 0
        changes = [tag for tag in tags if _is_tuning(tag) and 0 <= tag.sample - start < count]
        edges = sorted({0, count, *(tag.sample - start for tag in changes)})
        for low, high in pairwise(edges):
            for tag in changes:
                if tag.sample - start == low:
                    self._tuning[str(tag.key)] = float(tag.value)  # type: ignore[arg-type]
            center_hz, rate_hz = self._tuning["rx_freq"], self._tuning["rx_rate"]
            arrived_ns = time.time_ns() - round((count - low) * 1e9 / rate_hz)
            if abs(arrived_ns - self._next_ns) > _MOST_CLOCK_ERROR_NS:
                self._next_ns = max(arrived_ns, 0)
            piece = Block(
                self._next_sample, self._next_ns, center_hz, rate_hz, samples[:, low:high]
            )
            self._pieces.append(piece)
            self._next_sample, self._next_ns = piece.end_sample, piece.time_at(piece.length)

    def _join(self) -> Block:
        """Return the pieces up to the first gap or retune, as one block."""
        run = [self._pieces.popleft()]
        while self._pieces and self._pieces[0].continues(run[-1]):
            run.append(self._pieces.popleft())
        samples = np.concatenate([piece.samples.T for piece in run])
        first, clipped = run[0], is_clipped(samples.view(np.float32))
        tuning = first.center_hz, first.sample_rate_hz
        return Block(first.first_sample, first.time_ns, *tuning, samples.T, clipped)


def _is_tuning(tag: gnuradio.Tag) -> bool:
    low, high = _LIMITS.get(str(tag.key), (1.0, 0.0))
    return isinstance(tag.value, int | float) and low <= tag.value <= high
