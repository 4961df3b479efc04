"""A client for a station's output stream. Public: the names in `__all__`.

with Client("tcp://127.0.0.1:5556") as station:
    for bearing in station.bearings():
        print(bearing.frequency_hz, bearing.bearing_deg, bearing.sigma_deg)
"""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from math import ceil
from os import PathLike
from pathlib import Path
from typing import Any, Self

import msgspec
import zmq

from dsp.errors import InputError
from receiver.model.fix import Fix
from receiver.model.messages import (
    Alert,
    Alignment,
    BeaconState,
    Bearing,
    Message,
    Music,
    Spectrum,
    Status,
    Transmission,
    Withheld,
)
from receiver.model.traffic import Traffic
from receiver.wire.curve import as_client, read_keys
from receiver.wire.sockets import connect, open_socket

__all__ = [
    "Alert",
    "Alignment",
    "BeaconState",
    "Bearing",
    "Client",
    "Fix",
    "Music",
    "Spectrum",
    "Status",
    "Traffic",
    "Transmission",
    "Withheld",
]

_DECODERS: dict[bytes, msgspec.msgpack.Decoder[Any]] = {
    kind.topic: msgspec.msgpack.Decoder(kind)
    for kind in (Bearing, Transmission, Withheld, Status, Spectrum, Alert, Fix, Traffic)
}
_MAX_MESSAGE_BYTES = 16 << 20
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL


class Client:
    """Subscribes to a station, which may start later, and may restart."""

    def __init__(
        self,
        endpoint: str,
        topics: Iterable[str] = ("bearing", "status"),
        *,
        key: str | PathLike[str] | None = None,
        server_key: str | PathLike[str] | None = None,
    ) -> None:
        """For a station with keys, give this client's secret file and the station's public one.

        Raises `ValueError` for an endpoint, a topic or a key that cannot be.
        """
        if bool(key) != bool(server_key):
            raise InputError("a client needs both its own key and the station's, or neither")
        self._endpoint = endpoint
        names = [topic.encode() for topic in topics]
        if not set(names) <= set(_DECODERS):
            raise ValueError(f"the topics are {b', '.join(_DECODERS).decode()}")
        self._socket = open_socket(zmq.SUB, maxmsgsize=_MAX_MESSAGE_BYTES)
        self._events = self._socket.get_monitor_socket(_REFUSALS)
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._events, zmq.POLLIN)
        try:
            if key and server_key:
                as_client(
                    self._socket, read_keys(Path(key), secret=True), read_keys(Path(server_key))
                )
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
        if not self._socket.closed:
            self._socket.disable_monitor()
        self._events.close(linger=0)
        self._socket.close()

    def receive(self, timeout_s: float | None = None) -> Message | None:
        """Return the next message, or None when the time is up. Malformed ones are skipped.

        Raises `PermissionError` if the station refuses this client.
        """
        deadline = None if timeout_s is None else time.monotonic() + timeout_s
        while ready := dict(self._poller.poll(None if deadline is None else _left_ms(deadline))):
            if self._events in ready:
                self._events.recv_multipart()
                raise PermissionError(
                    f"{self._endpoint} refuses this client: its key is missing or not allowed"
                )
            try:
                topic, body = self._socket.recv_multipart()
                message: Message = _DECODERS[topic].decode(body)
                return message
            except (ValueError, KeyError, RecursionError):
                if deadline is not None and not _left_ms(deadline):
                    break
        return None

    def waiting(self, most: int = 5000) -> list[Message]:
        """Return the messages that have come, without waiting for more."""
        messages: list[Message] = []
        try:
            for _ in range(most):
                topic = self._socket.recv(zmq.NOBLOCK)
                parts = self._socket.recv_multipart() if self._socket.rcvmore else [b""]
                with suppress(ValueError, KeyError, RecursionError):
                    (body,) = parts
                    messages.append(_DECODERS[topic].decode(body))
        except zmq.Again:
            if not messages and (message := self.receive(0)):  # This also notices a refusal.
                messages.append(message)
        return messages

    def bearings(self, seconds: float | None = None) -> Iterator[Bearing]:
        """Yield bearings for this long, or for ever."""
        deadline = None if seconds is None else time.monotonic() + seconds
        while deadline is None or _left_ms(deadline):
            message = self.receive(None if deadline is None else _left_ms(deadline) / 1000)
            if type(message) is Bearing:
                yield message


def _left_ms(deadline: float) -> int:
    return max(0, ceil(1000 * (deadline - time.monotonic())))
