"""A running station's samples, for a program beside it."""

from typing import Self

import zmq

from receiver.link.links import Links
from receiver.model.block import Block
from receiver.model.deskew import Deskewer
from receiver.wire import iq, ring
from receiver.wire.sockets import private_path, receive


class Tap:
    """A reader that is too slow misses blocks, and holds nothing up."""

    def __init__(self, links: Links) -> None:
        self._channels, self._waiting = links.config.channels, iter(list[Block]())
        self._ring = ring.RingReader(private_path(links.path, "ring"), self._channels)
        self._deskewer = Deskewer()
        # A recording that is played at full speed would overtake a reader of the ring at once.
        shared = not links.config.stages.iq and getattr(links.config.source, "real_time", True)
        self._socket = links.connect(
            "iq", zmq.SUB, subscribe=ring.TOPIC if shared else iq.TOPIC, rcvhwm=128
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def read(self, timeout_s: float) -> Block | None:
        """Return the next block, or None if none comes in time."""
        block = self.read_packed(timeout_s)
        return block and block.unpacked()

    def read_packed(self, timeout_s: float) -> Block | None:
        """As `read`, with integer samples left as they are."""
        return self._deskewer.take(self._next(timeout_s))

    def _next(self, timeout_s: float) -> Block | None:
        try:
            if (block := next(self._waiting, None)) or not self._socket.poll(
                round(1000 * timeout_s)
            ):
                return block
            if (frames := receive(self._socket))[0].bytes != ring.TOPIC:
                return iq.decode(frames, self._channels, checked=True, packed=True)
            self._waiting = self._ring.read(frames[-1].bytes)
            return next(self._waiting, None)
        except iq.BadBlockError:
            return None

    def close(self) -> None:
        """Disconnect."""
        self._socket.close()
