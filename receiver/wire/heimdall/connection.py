"""Reads frames from either IQ server, a piece at a time, without blocking for long."""

import time
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from receiver.wire.heimdall import frames
from receiver.wire.heimdall.frames import Header
from receiver.wire.iq import BadBlockError
from receiver.wire.tcp import TcpClient

_STEP_S = 0.05
_GREETING_S = 0.4
_SILENCE_S = 3.0
_FIRST_FRAME_S = 30.0
_LEAVING_S = 2.5  # A supervisor kills a stage that takes 3 s to stop.
_V1_PORT = 5000
_V1_STALE_FRAMES = 2  # They have waited in its buffers since the last client left.

Bytes = NDArray[np.uint8]


class Connection:
    """One session. Anything that ends it raises `OSError` or `BadBlockError`."""

    def __init__(self, host: str, port: int, version: int | None) -> None:
        self._client = TcpClient(host, port)
        self.version = version or (1 if port == _V1_PORT else None)
        self._greet_at: float | None = None
        self._greeted = self._flowing = self._leaving = False
        self._owed = False
        """Whether the server has been asked for a frame that has not come whole."""
        self._count, self._frame_s, self._heard = 0, 0.0, 0.0
        self._begin_frame()

    def read(self) -> tuple[Header, Bytes] | None:
        """Wait a moment for the next frame."""
        if not self._greeted and not self._greet():
            return None
        deadline = time.monotonic() + _STEP_S
        while time.monotonic() < deadline:
            if self._filled < len(self._buffer):
                self._receive()
            elif self._header is None:
                self._parse()
            elif frame := self._finish_frame(self._header):
                return frame
        return None

    def close(self) -> None:
        """End the session. heimdall_daq_fw dies if a client hangs up before it has answered."""
        self._leaving, deadline = True, time.monotonic() + _LEAVING_S
        try:
            with suppress(OSError, BadBlockError):
                while time.monotonic() < deadline and (self._owed or self._greeting):
                    self.read()
            with suppress(OSError):
                if self._greeted and self.version != 2:
                    self._client.send(b"q")
                    # Out of step with the server, take whatever it sends until it hangs up.
                    while self._owed and time.monotonic() < deadline:
                        self._client.receive_into(memoryview(bytearray(1 << 20)), _STEP_S)
        finally:
            self._client.close()

    @property
    def _greeting(self) -> bool:
        return self._greet_at is not None and not self._greeted

    def _greet(self) -> bool:
        """Version 2 speaks first, and version 1 waits to be asked."""
        if not self._client.connected(_STEP_S):
            return False
        if self._greet_at is None:
            self._greet_at = time.monotonic() + (0 if self.version else _GREETING_S)
        spoke = self.version == 2 or self._client.readable(0 if self.version else _STEP_S)
        if not spoke and time.monotonic() < self._greet_at:
            return False
        if self.version == 1 or not spoke:
            self._client.send(b"streaming")
            self._owed = True
        self._greeted, self._heard = True, time.monotonic()
        return True

    def _begin_frame(self) -> None:
        self._header: Header | None = None
        self._start = b""
        self._expect(frames.V2_HEADER.size)

    def _expect(self, size: int) -> None:
        self._buffer, self._filled = np.empty(size, np.uint8), 0

    def _receive(self) -> None:
        count = self._client.receive_into(self._buffer[self._filled :].data, _STEP_S)
        self._filled, now = self._filled + count, time.monotonic()
        if count:
            self._heard = now
        elif now - self._heard > (
            _SILENCE_S + 2 * self._frame_s if self._flowing else _FIRST_FRAME_S
        ):
            self._owed = False
            raise TimeoutError("it has stopped sending")

    def _parse(self) -> None:
        """Read the start of a header, which gives its length, or else the whole of it."""
        whole = self._start + bytes(self._buffer)
        first = whole.startswith(frames.V1_MAGIC)
        if not self._start:
            size = frames.V1_HEADER.size if first else frames.v2_header_bytes(whole)
            self._start = whole
            self._expect(size - len(whole))
            return
        self._header = frames.parse_v1(whole) if first else frames.parse_v2(whole)
        self.version = self._header.version
        self._expect(self._header.payload_bytes)

    def _finish_frame(self, header: Header) -> tuple[Header, Bytes] | None:
        payload, self._owed = self._buffer, False
        self._begin_frame()
        self._flowing, self._count = not header.unusable, self._count + 1
        if header.version == 1 and not self._leaving:
            self._client.send(b"IQDownload")  # Never before the last frame is whole.
            self._owed = True
            # With decimation, a frame can take many seconds to fill.
            self._frame_s = max(self._frame_s, header.samples / max(header.sample_rate_hz, 1e3))
            if self._count <= _V1_STALE_FRAMES:
                return None
        return header, payload
