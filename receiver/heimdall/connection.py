"""Reads frames from either IQ server, a piece at a time, without blocking for long."""

import time
from collections.abc import Generator, Iterator

import numpy as np
from numpy.typing import NDArray

from receiver.heimdall import frames
from receiver.heimdall.frames import Header
from receiver.wire.tcp import TcpClient

_GREETING_S = 0.4
_SILENCE_S = 3.0
_FIRST_FRAME_S = 30.0
_V1_PORT = 5000

Bytes = NDArray[np.uint8]


class Connection:
    """One session. Anything that ends it raises `OSError` or `BadBlockError`."""

    def __init__(self, host: str, port: int, version: int | None) -> None:
        self._client = TcpClient(host, port)
        self.version = version or (1 if port == _V1_PORT else None)
        self._frame_s = 0.0
        self._flowing = False

    def frames(self) -> Iterator[tuple[Header, Bytes] | None]:
        """Yield each frame, and None while waiting."""
        while not self._client.connected(0.05):
            yield None
        # Version 2 speaks first. Version 1 waits to be asked.
        asked_at = time.monotonic() + (0 if self.version else _GREETING_S)
        while time.monotonic() < asked_at and not self._client.readable(0.05):
            yield None
        if self.version == 1 or not (self.version or self._client.readable(0)):
            self._client.send(b"streaming")
        while True:
            start = bytes((yield from self._read(frames.V2_HEADER.size)))
            if start.startswith(frames.V1_MAGIC):
                rest = yield from self._read(frames.V1_HEADER.size - len(start))
                header, self.version = frames.parse_v1(start + bytes(rest)), 1
            else:
                rest = yield from self._read(frames.v2_header_bytes(start) - len(start))
                header, self.version = frames.parse_v2(start + bytes(rest)), 2
            payload = yield from self._read(header.payload_bytes)
            if self.version == 1:
                self._client.send(b"IQDownload")  # Never before the last frame is whole.
                # With decimation, a frame can take many seconds to fill.
                frame_s = header.samples / max(header.sample_rate_hz, 1e3)
                self._frame_s = max(self._frame_s, frame_s)
            self._flowing = not header.unusable
            yield header, payload

    def close(self) -> None:
        """End the session, so that the server can take another client."""
        self._client.close()

    def _read(self, size: int) -> Generator[None, None, Bytes]:
        buffer, filled = np.empty(size, np.uint8), 0
        heard = yielded = time.monotonic()
        while filled < size:
            count = self._client.receive_into(buffer[filled:].data, 0.05)
            filled, now = filled + count, time.monotonic()
            heard = now if count else heard
            if now - heard > (_SILENCE_S + 2 * self._frame_s if self._flowing else _FIRST_FRAME_S):
                raise TimeoutError("it has stopped sending")
            if now - yielded >= 0.05:
                yield None
                yielded = time.monotonic()
        return buffer
