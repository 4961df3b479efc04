"""The DSP and estimator processes, which each take items from the stage before."""

import logging
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from math import inf

import zmq

from receiver.files.bearing_log import BearingLog
from receiver.history.keeper import Keeper, remembered
from receiver.link.control import MOST_HEARD, Remote, Request
from receiver.link.lifecycle import Stop
from receiver.link.links import Links
from receiver.model.block import Block
from receiver.model.fix import Fix
from receiver.model.messages import Alert, Spectrum, Status
from receiver.pipeline.estimate import EstimateStage, Results
from receiver.pipeline.findings import Findings
from receiver.pipeline.observer import Observer
from receiver.station import internal, shedding
from receiver.station.calibrations import CalibrationWatch
from receiver.station.companion import Companion
from receiver.station.internal import Item, Mark
from receiver.station.position import Position
from receiver.station.runner import TICK_S, Runner
from receiver.station.threads import Governor
from receiver.station.traffic import TrafficKeeper
from receiver.wire import ring
from receiver.wire.iq import BadBlockError
from receiver.wire.sockets import Socket, private_path, receive

_INBOX_ITEMS = 4
_OUTBOX_FRAMES = 16
_CLIENT_QUEUE = 4000  # Messages held for a slow client; after that it misses some.
_FIX_WAIT_S = 1.6  # Receivers report once a second, and a little late.
_DECODING_S = 1.0  # For the last messages, once the samples have stopped.
_MAX_ITEM_BYTES = 64 << 20


class _Relay(Runner):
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


class DspRunner(_Relay):
    """Turns blocks into findings."""

    name, before = "dsp", "acquire"

    def __init__(self, links: Links, stop: Stop) -> None:
        from dsp.kernels import BUILD, SLOWER  # Only this process pays for FFTW.
        from receiver.pipeline.dsp import DspStage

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


class EstimateRunner(_Relay):
    """Turns findings into bearings, and publishes."""

    name, before = "estimate", "dsp"

    def __init__(self, links: Links, stop: Stop) -> None:
        config = links.config
        self._traffic = TrafficKeeper(links) if config.hears_traffic else None
        witness = self._traffic.witness if self._traffic else None
        self._stage = EstimateStage(config, remembered(config), witness=witness)
        outbox = links.bind("publish", zmq.PUB, sndhwm=_CLIENT_QUEUE, maxmsgsize=1024)
        super().__init__(links, outbox, stop)
        self._position = Position(links) if config.moves else None
        self._held: deque[tuple[float, Findings]] = deque()
        """On the move, findings wait for the fix that follows them."""
        if self._position:
            self._stage.pose_at = self._position.pose
        self._log = BearingLog(config.log) if config.log else None
        spec, self._name = config.history, config.station.name
        self._history = (
            Keeper(spec.file, spec.max_days, spec.max_bytes, self._name) if spec else None
        )
        self._observer = Observer(config) if spec else None
        self._remote = Remote(links) if self._stage.slips or config.sweeps else None
        self._heard: dict[int | None, tuple[float, float]] = {}
        """What a sweep has found since the last status."""
        self._locating = Companion("locate", links) if config.locates else None

    def step(self) -> None:
        super().step()
        if self._position:
            self._position.listen()
            while self._held and not (
                time.monotonic() < self._held[0][0]
                and self._position.awaits(self._held[0][1].end_ns)
            ):
                self._estimate(self._held.popleft()[1])

    def handle(self, item: Item) -> None:
        if isinstance(item, Findings) and self._position:
            self._position.note_samples(item.end_ns)
            self._held.append((time.monotonic() + _FIX_WAIT_S, item))
        elif isinstance(item, Findings):
            self._estimate(item)
        elif isinstance(item, Spectrum):
            if self._observer:
                self._observer.see(item)
            if self._passes(item):
                item.music = self._stage.spectra.drain()
                self.send(item)
        elif isinstance(item, Alert | Fix):
            self.send(item)
        elif isinstance(item, Mark):
            while self._held:
                self._estimate(self._held.popleft()[1])
            self._publish(self._stage.flush())

    def _estimate(self, findings: Findings) -> None:
        if self.shedder.sheds(time.monotonic()):
            findings = replace(findings, hurried=True)
        if self._traffic:
            self._traffic.listen(findings.end_ns)
        self._publish(results := self._stage.process(findings))
        if self._history and self._observer:
            self._history.add(filter(None, [self._observer.take(findings, results.bearings)]))
        if findings.look and findings.look.swept:
            self._heard |= {b.emitter: (b.frequency_hz, b.bandwidth_hz) for b in results.bearings}
        if self._remote and self._stage.slips and self._stage.slips.wants_check():
            self._remote.tell(Request(check_alignment=True))

    def _publish(self, results: Results) -> None:
        for messages in results:
            for message in messages:
                self.send(message)
        if self._history:
            self._history.add(results.transmissions)
        if self._log and results.bearings:
            self._log.add(results.bearings)

    def report(self, status: Status) -> None:
        if self._locating:
            self._locating.attend(1.0)
        if self._remote and self._heard:
            self._remote.tell(Request(heard=list(self._heard.values())[:MOST_HEARD]))
            self._heard = {}
        now_ns = round(self._position.now_s * 1e9) if self._position else 0
        if self._traffic and (places := self._traffic.attend(status)):
            self.send(places)
        if status.traffic_fault:
            self.warn_once(status.traffic_fault[:40], f"traffic: {status.traffic_fault}")
        self._stage.report(status, now_ns)
        status.position_source = self._position.source(now_ns) if self._position else None
        if self._position and status.heading_deg is None and status.state == "running":
            status.state, status.reason = "no_heading", self._position.reason
        if status.advice:
            self.warn_once("antenna", status.advice)
        if status.drift:
            self.warn_once(status.drift, status.drift_reason)
        if self._log:
            status.unlogged_bearings = self._log.unlogged
            if self._log.error:
                self.warn("log", self._log.error)
        if self._history:
            self._history.add([*self._stage.on_air(), copy(status)])
            status.history_fault = self._history.fault

    def finish(self) -> None:
        self.finished = True

    def close(self) -> None:
        if self._history and self._observer:
            self._history.add(filter(None, [self._observer.flush()]))
            stopped = Status(station=self._name, time_ns=time.time_ns(), state="offline")
            self._history.add([*self._stage.flush().transmissions, stopped])
        helpers = [self._history, self._position, self._log, self._remote, self._locating]
        for helper in filter(None, [*helpers, self._traffic]):
            helper.close()
        super().close()
