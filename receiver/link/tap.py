"""A running station's samples, for a program beside it."""

from typing import Self

import zmq

from receiver.link.links import Links
from receiver.model.block import Block
from receiver.wire import iq


class Tap:
    """A reader that is too slow misses blocks, and holds nothing up."""

    def __init__(self, links: Links) -> None:
        self._channels = links.config.channels
        self._socket = links.connect("iq", zmq.SUB, subscribe=iq.TOPIC, rcvhwm=128)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def read(self, timeout_s: float) -> Block | None:
        """Return the next block, or None if none comes in time."""
        if not self._socket.poll(round(1000 * timeout_s)):
            return None
        try:
            return iq.decode(self._socket.recv_multipart(copy=False), self._channels, checked=True)
        except iq.BadBlockError:
            return None

    def close(self) -> None:
        """Disconnect."""
        self._socket.close()
