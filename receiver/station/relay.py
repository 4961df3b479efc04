"""A process that takes items from the stage before it."""

import time
from abc import abstractmethod
from math import inf

import zmq

from receiver.link.lifecycle import Stop
from receiver.link.links import Links
from receiver.model.messages import Spectrum, Status
from receiver.station import internal, shedding
from receiver.station.internal import Item, Mark
from receiver.station.runner import TICK_S, Runner
from receiver.wire import ring
from receiver.wire.iq import BadBlockError
from receiver.wire.sockets import Socket, private_path, receive

_INBOX_ITEMS = 4
_MAX_ITEM_BYTES = 64 << 20


class Relay(Runner):
    """What the DSP's and the estimator's processes share."""

    def __init__(self, links: Links, outbox: Socket, stop: Stop) -> None:
        super().__init__(outbox, stop)
        self._channels = links.config.channels
        self._inbox = links.bind(
            self.name, zmq.PULL, rcvhwm=_INBOX_ITEMS, maxmsgsize=_MAX_ITEM_BYTES
        )
        # A recording that is played at full speed keeps every stage busy, and loses nothing.
        self.shedder = shedding.Shedder(
            time.monotonic() if getattr(links.config.source, "real_time", True) else inf
        )
        self._poller = zmq.Poller()
        self._poller.register(self._inbox, zmq.POLLIN)
        self.ring = ring.RingReader(private_path(links.path, "ring"), self._channels)

    @abstractmethod
    def handle(self, item: Item) -> None:
        """Deal with anything but a status."""

    def step(self) -> None:
        if not self._poller.poll(round(1000 * TICK_S)):
            return
        start_s = time.monotonic()
        self._take(receive(self._inbox))
        self.shedder.worked(start_s, time.monotonic())

    def pass_status(self, status: Status) -> None:
        if self.shedder.sheds(time.monotonic()):
            status.shedding = True
            self.warn_once("shedding", shedding.REASON)
        super().pass_status(status)

    def _passes(self, spectrum: Spectrum) -> bool:
        """A scan's spectra are all needed, since each is of another band."""
        return spectrum.scanned or self.shedder.allows_picture(time.monotonic())

    def _take(self, frames: list[zmq.Frame]) -> None:
        try:
            if frames[0].bytes == ring.TOPIC:
                for block in self.ring.read(frames[-1].bytes):
                    self.heard = True
                    self.handle(block)
                return
            item = internal.decode(frames, self._channels)
        except BadBlockError as error:
            self.warn("bad", f"dropped a message: {error}")
            return
        self.heard = True
        if isinstance(item, Status):
            self.pass_status(item)
            return
        self.handle(item)
        if isinstance(item, Mark) and item.final:
            self.finish()

    def close(self) -> None:
        self._inbox.close()
        super().close()
