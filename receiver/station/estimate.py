"""The estimator's process."""

import time
from collections import deque
from copy import copy
from dataclasses import replace

import zmq

from receiver.files.bearing_log import BearingLog
from receiver.history.keeper import Keeper, remembered
from receiver.link.control import MOST_HEARD, Remote, Request
from receiver.link.lifecycle import Stop
from receiver.link.links import Links
from receiver.model.fix import Fix
from receiver.model.messages import Alert, Spectrum, Status
from receiver.pipeline.estimate import EstimateStage, Results
from receiver.pipeline.findings import Findings
from receiver.pipeline.observer import Observer
from receiver.station.companion import Companion
from receiver.station.internal import Item, Mark
from receiver.station.position import Position
from receiver.station.relay import Relay

_CLIENT_QUEUE = 4000  # Messages held for a slow client; after that it misses some.
_FIX_WAIT_S = 1.6  # Receivers report once a second, and a little late.


class EstimateRunner(Relay):
    """Turns findings into bearings, and publishes."""

    name, before = "estimate", "dsp"

    def __init__(self, links: Links, stop: Stop) -> None:
        config = links.config
        self._traffic = None
        if config.hears_traffic:  # Other stations are spared the memory of its readers.
            from receiver.station.traffic import TrafficKeeper

            self._traffic = TrafficKeeper(links)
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
