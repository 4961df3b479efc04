"""The DSP and estimator processes, which each take items from the stage before."""

from abc import abstractmethod
from collections.abc import Iterable

import zmq

from receiver.block import Block
from receiver.messages import Spectrum, Status
from receiver.process.lifecycle import Stop
from receiver.process.links import Links
from receiver.process.runner import TICK_S, Runner
from receiver.stages.estimate import EstimateStage
from receiver.stages.frame import Frame
from receiver.wire import internal
from receiver.wire.internal import Item, Mark
from receiver.wire.iq import BadBlockError
from receiver.wire.sockets import Socket

_INBOX_ITEMS = 4
_OUTBOX_FRAMES = 16


class _Relay(Runner):
    def __init__(self, links: Links, outbox: Socket, stop: Stop) -> None:
        super().__init__(outbox, stop)
        self._channels = links.config.channels
        self._inbox = links.into(self.name, _INBOX_ITEMS)

    @abstractmethod
    def handle(self, item: Item) -> None:
        """Deal with anything but a status."""

    def step(self) -> None:
        if not self._inbox.poll(round(1000 * TICK_S)):
            return
        try:
            item = internal.decode(self._inbox.recv_multipart(copy=False), self._channels)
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


class DspRunner(_Relay):
    """Turns blocks into frames."""

    name, before = "dsp", "acquire"

    def __init__(self, links: Links, stop: Stop) -> None:
        from receiver.stages.dsp import DspStage  # Only this process pays for numba.

        self._stage = DspStage(links.config, links.config.load_calibration(), spectra=True)
        super().__init__(links, links.to("estimate", _OUTBOX_FRAMES), stop)
        self._lost = 0
        self._started = False

    def step(self) -> None:
        if self._started:
            super().step()
        else:
            self._started = bool(self.outbox.poll(round(1000 * TICK_S), zmq.POLLOUT))

    def handle(self, item: Item) -> None:
        if isinstance(item, Block):
            self._forward(self._stage.process(item))
        elif isinstance(item, Mark):
            self._forward(self._stage.flush())

    def report(self, status: Status) -> None:
        self._stage.report(status)
        status.lost_integrations = self._lost

    def _forward(self, results: Iterable[Frame | Spectrum]) -> None:
        for result in results:
            if not self.send(result, TICK_S / 2) and isinstance(result, Frame) and not self.stop:
                self._lost += 1
                self.warn("overloaded", "the estimator does not keep up; integrations are dropped")
        if self._stage.fault:
            self.warn("fault", f"no bearings: {self._stage.fault}")


class EstimateRunner(_Relay):
    """Turns frames into bearings, and publishes."""

    name, before = "estimate", "dsp"

    def __init__(self, links: Links, stop: Stop) -> None:
        self._stage = EstimateStage(links.config)
        super().__init__(links, links.publisher(), stop)

    def handle(self, item: Item) -> None:
        if isinstance(item, Frame):
            self.send_all(self._stage.process(item))
        elif isinstance(item, Spectrum):
            self.send(item)

    def report(self, status: Status) -> None:
        self._stage.report(status)

    def finish(self) -> None:
        self.finished = True
