"""A client for a station's output stream. Public: the names in `__all__`.

with Client("tcp://127.0.0.1:5556") as station:
    for bearing in station.bearings():
        print(bearing.frequency_hz, bearing.bearing_deg, bearing.sigma_deg)
"""

import time
from collections.abc import Iterable, Iterator
from math import ceil
from typing import Any, Self

import msgspec
import zmq

from receiver.messages import Bearing, Message, Spectrum, Status
from receiver.wire.sockets import connect, open_socket

__all__ = ["Bearing", "Client", "Spectrum", "Status"]

_DECODERS: dict[bytes, msgspec.msgpack.Decoder[Any]] = {
    kind.topic: msgspec.msgpack.Decoder(kind) for kind in (Bearing, Status, Spectrum)
}
_MAX_MESSAGE_BYTES = 16 << 20


class Client:
    """Subscribes to a station, which may start later, and may restart."""

    def __init__(self, endpoint: str, topics: Iterable[str] = ("bearing", "status")) -> None:
        """Raises `ValueError` for an endpoint or a topic that cannot be."""
        names = [topic.encode() for topic in topics]
        if not set(names) <= set(_DECODERS):
            raise ValueError("the topics are bearing, status and spectrum")
        self._socket = open_socket(zmq.SUB, maxmsgsize=_MAX_MESSAGE_BYTES)
        try:
            connect(self._socket, endpoint)
        except ValueError:
            self.close()
            raise
        for name in names:
            self._socket.subscribe(name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Disconnect."""
        self._socket.close()

    def receive(self, timeout_s: float | None = None) -> Message | None:
        """Return the next message, or None when the time is up. Malformed ones are skipped."""
        deadline = None if timeout_s is None else time.monotonic() + timeout_s
        while self._socket.poll(None if deadline is None else _left_ms(deadline)):
            try:
                topic, body = self._socket.recv_multipart()
                message: Message = _DECODERS[topic].decode(body)
                return message
            except (ValueError, KeyError, RecursionError):
                if deadline is not None and not _left_ms(deadline):
                    break
        return None

    def bearings(self, seconds: float | None = None) -> Iterator[Bearing]:
        """Yield bearings for this long, or for ever."""
        deadline = None if seconds is None else time.monotonic() + seconds
        while deadline is None or _left_ms(deadline):
            message = self.receive(None if deadline is None else _left_ms(deadline) / 1000)
            if isinstance(message, Bearing):
                yield message


def _left_ms(deadline: float) -> int:
    return max(0, ceil(1000 * (deadline - time.monotonic())))
