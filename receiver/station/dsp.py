"""The DSP process."""

import logging
import time
from collections.abc import Iterable
from dataclasses import replace

import zmq

from dsp.kernels import BUILD, SLOWER
from receiver.link.lifecycle import Stop
from receiver.link.links import Links
from receiver.model.block import Block
from receiver.model.messages import Spectrum, Status
from receiver.pipeline.dsp import DspStage
from receiver.pipeline.findings import Findings
from receiver.station.calibrations import CalibrationWatch
from receiver.station.internal import Item, Mark
from receiver.station.relay import Relay
from receiver.station.runner import TICK_S
from receiver.station.threads import Governor

_OUTBOX_FRAMES = 16
_DECODING_S = 1.0  # For the last messages, once the samples have stopped.


class DspRunner(Relay):
    """Turns blocks into findings."""

    name, before = "dsp", "acquire"

    def __init__(self, links: Links, stop: Stop) -> None:
        if not BUILD:
            logging.getLogger("gonio").warning("%s", SLOWER)
        self._calibrations = CalibrationWatch(links.config)
        self._stage = DspStage(links.config, self._calibrations.current, spectra=True)
        outbox = links.connect("estimate", zmq.PUSH, sndhwm=_OUTBOX_FRAMES, immediate=1)
        super().__init__(links, outbox, stop)
        self._lost = self._told_lost = 0
        self._started = False
        auto = links.config.detector.threads == "auto"
        self._governor = Governor(time.monotonic()) if auto else None

    def step(self) -> None:
        if self._started:
            super().step()
        else:
            self._started = bool(self.outbox.poll(round(1000 * TICK_S), zmq.POLLOUT))

    def handle(self, item: Item) -> None:
        if isinstance(item, Block):
            start_s = time.monotonic()
            results = list(self._stage.process(item))
            if self._governor:
                self._governor.worked(start_s, time.monotonic())
                self._stage.threads = self._governor.threads
            self._forward(results)
        elif isinstance(item, Mark):
            self._forward(self._stage.flush(_DECODING_S))
        elif isinstance(item, Spectrum):
            self._forward([item])

    def report(self, status: Status) -> None:
        if self._calibrations.changed():
            self._stage.use(self._calibrations.current)
        if error := self._calibrations.error:
            self.warn("calibration", error)
            status.reason = status.reason or error
        self._stage.report(status)
        for decoder in status.decoders:
            if decoder.fault:
                self.warn_once(decoder.fault[:40], f"decoder: {decoder.fault}")
        status.lost_blocks += self.ring.lost_blocks
        if self.ring.lost_blocks > self._told_lost and status.state == "running":
            status.state = "overloaded"
            status.reason = "the dsp stage does not keep up; blocks are dropped"
            self.warn(status.state, status.reason)
        self._told_lost = self.ring.lost_blocks
        status.lost_integrations, status.threads = self._lost, self._stage.threads

    def close(self) -> None:
        self._stage.decoders.close()
        super().close()

    def _forward(self, results: Iterable[Findings | Spectrum]) -> None:
        for result in results:
            if isinstance(result, Spectrum) and not self._passes(result):
                continue
            if isinstance(result, Findings) and self.shedder.sheds(time.monotonic()):
                result = replace(result, hurried=True)
            if not self.send(result, TICK_S / 2) and isinstance(result, Findings) and not self.stop:
                self._lost += 1
                self.warn("overloaded", "the estimator does not keep up; integrations are dropped")
        if self._stage.fault:
            self.warn("fault", f"no bearings: {self._stage.fault}")
