"""The acquisition process."""

import time
from collections.abc import Iterable
from functools import lru_cache
from math import inf

import msgspec
import zmq

from dsp.errors import InputError
from receiver.acquire.sources import open_source
from receiver.acquire.sources.tuner import Tuner
from receiver.link.control import MAX_REQUEST_BYTES, Reply, Request
from receiver.link.lifecycle import Stop
from receiver.link.links import Links
from receiver.model.block import Block
from receiver.model.deskew import Deskewer
from receiver.model.messages import Status
from receiver.model.tuning import Tuning
from receiver.pipeline.acquire import AcquireStage
from receiver.station.internal import Mark
from receiver.station.runner import TICK_S, Runner
from receiver.wire import iq, ring
from receiver.wire.sockets import private_path

_QUEUE_BLOCKS = 64  # Through a socket: up to 90 MB, and 0.9 s of five channels at 2.4 MS/s.
_PAUSE_S, _NOTICE_S = 1.0, 0.03
_LONGEST_HOP_S = 15.0  # Until then, to tune and align is part of running a scan.


class AcquireRunner(Runner):
    """Reads the source, and drops what the DSP stage has no room for."""

    name = "acquire"

    def __init__(self, links: Links, stop: Stop) -> None:
        links.config.require_plausible(links.path)
        self._array, self._sweeps = links.config.array, links.config.sweeps
        self._implausibility = lru_cache(64)(lambda hertz: self._array.implausibility([hertz]))
        self._control = links.bind("control", zmq.REP, maxmsgsize=MAX_REQUEST_BYTES)
        self._tap = links.bind("iq", zmq.XPUB, sndhwm=_QUEUE_BLOCKS, maxmsgsize=1024)
        self._source, self._stage = open_source(links.config), AcquireStage()
        self._tuner = Tuner(links.config, self._source, private_path(links.path, "tuning"))
        super().__init__(links.connect("dsp", zmq.PUSH, sndhwm=_QUEUE_BLOCKS, immediate=1), stop)
        moves = links.config.moves
        self._position = (
            links.connect("position", zmq.PUSH, sndhwm=4, immediate=1) if moves else None
        )
        self._ring = ring.RingWriter(private_path(links.path, "ring"))
        # A recording must wait for the DSP stage, and the ring never waits.
        self._shared = self._source.live and not links.config.stages.dsp
        self._deskewer = Deskewer()
        self._topics: set[bytes] = set()
        self._started = self._flowing = self._tapped = self._streaming = False
        self._pause_at = self._attend_at = self._hop_until = 0.0
        self._mishap: tuple[str, str] | None = None
        self._asked: tuple[float | None, float | None] | None = None

    def step(self) -> None:
        if time.monotonic() >= self._attend_at:
            self._attend_at = time.monotonic() + _NOTICE_S / 2
            self._attend()
        if not self._started:  # A recording's first samples must not be lost to start-up.
            self._started = bool(self.outbox.poll(round(1000 * TICK_S), zmq.POLLOUT))
            return
        try:
            block = self._source.read(TICK_S)
            if block:
                iq.require_finite(block)
                if not self._sweeps and (doubt := self._implausibility(block.center_hz)):
                    raise iq.BadBlockError(doubt)
        except iq.BadBlockError as error:
            self._stage.reject()
            self._note("bad_samples", f"dropped a block from {self._source.name}: {error}")
        except EOFError:
            self._forward(self._stage.flush())
            self._announce()
            self.pass_status(Status())
            self.finish()
        else:
            self._take(block)

    def report(self, status: Status) -> None:
        self._describe(status)
        self._mishap = None

    def close(self) -> None:
        if self.stop or self.finished:
            self._tuner.close()
        self._source.close()
        self._ring.close()
        for socket in filter(None, [self._control, self._position]):
            socket.close()
        self._tap.close(linger=1000 if self.finished else 0)
        super().close()

    def _take(self, block: Block | None) -> None:
        if notice := self._tuner.notice:
            self.warn_once("scan", notice)
        trouble = self._source.trouble
        if trouble and trouble[0] == "running":
            self.warn_once(*trouble)
        elif trouble and trouble[0] not in ("starting", "aligning"):
            self.warn(*trouble)
        if block:
            self._flowing = True
            self._pause_at = time.monotonic() + _PAUSE_S + 2 * block.length / block.sample_rate_hz
            self._hop_until = time.monotonic() + _LONGEST_HOP_S
            if block := self._tuner.passed(block):
                self._forward(self._stage.process(block))
            while self._tuner.spectra:
                self.send(self._tuner.spectra.pop(0))
            self._tuner.attend()
            return
        self._tuner.attend()
        self._announce()
        if self._flowing and (time.monotonic() > self._pause_at or not self._source.giving):
            self._flowing = False
            self._forward(self._stage.flush())
            self._announce()
            self.send(Mark(final=False))

    def _describe(self, status: Status) -> None:
        self._stage.report(status)
        waiting = "waiting", f"no samples from {self._source.name}"
        usual = ("running", self._tuner.notice) if self._flowing else waiting
        status.state, status.reason = self._mishap or self._source.trouble or usual
        status.alignment, status.scan = self._source.alignment(), self._tuner.report()
        hopping = self._tuner.scanning and time.monotonic() < self._hop_until
        if hopping and status.state == "aligning":
            status.state, status.reason = "running", self._tuner.notice
            if status.alignment:
                status.alignment.aligned = True

    def _answer(self, content: bytes) -> None:
        try:
            refusal = self._obey(msgspec.msgpack.decode(content, type=Request))
        except (ValueError, RecursionError) as error:
            refusal = str(error)
        reply = Reply(Status(), self._tuner.settled, refusal, self._asked)
        self._describe(reply.status)
        self._control.send(msgspec.msgpack.encode(reply))

    def _obey(self, request: Request) -> str:
        """Do what is asked. Return why that, or the tuning asked for before, cannot be done."""
        for center_hz in request.vet_hz:
            try:
                self._source.require_tunable(center_hz)
            except InputError as error:
                return f"{center_hz / 1e6:.9g} MHz: {error}"
        if request.check_alignment:
            self._source.check_alignment()
        if request.heard and self._tuner.schedule:
            self._tuner.schedule.heard(request.heard)
        if request.resume:
            self._tuner.resume()
            self._asked = None
        if (
            request.center_hz
            and not self._sweeps
            and (doubt := self._implausibility(request.center_hz))
        ):
            return doubt
        if request.center_hz or request.gain_db is not None:
            self._tuner.ask(Tuning(request.center_hz, request.gain_db))
            self._asked = request.center_hz, request.gain_db
        return self._tuner.refusal if self._asked and not request.vet_hz else ""

    def _forward(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            self._ring.write(block)
            if self._ring.pending_s >= _NOTICE_S:
                self._announce()
            if self._streaming and (aligned := self._deskewer.take(block)):
                self._tap.send_multipart(iq.encode(aligned.unpacked()), copy=False)
            if self._shared:
                continue
            # Waiting less than a block lasts rides out a burst without falling behind.
            patience_s = 0.5 * block.length / block.sample_rate_hz if self._source.live else inf
            if not self.send_frames(iq.encode(block), patience_s) and not self.stop:
                self._stage.lost_blocks += 1
                self._note("overloaded", "the dsp stage does not keep up; blocks are dropped")

    def _announce(self) -> None:
        if frames := self._ring.notice():
            if self._tapped:
                self._tap.send_multipart(frames)
            if self._shared and not self.send_frames(frames, _NOTICE_S / 2) and not self.stop:
                self._stage.lost_blocks += ring.count(frames)
                self._note("overloaded", "the dsp stage does not keep up; blocks are dropped")

    def _attend(self) -> None:
        """Answer requests, and notice who has come to the tap or left it."""
        if self._control.get(zmq.EVENTS) == zmq.POLLIN:
            self._answer(self._control.recv_multipart()[-1])
        while int(self._tap.get(zmq.EVENTS)) & zmq.POLLIN:
            change = self._tap.recv()
            if change[:1] in (b"\0", b"\1"):
                (self._topics.add if change[0] else self._topics.discard)(change[1:])
            self._tapped = ring.TOPIC in self._topics
            self._streaming = any(iq.TOPIC.startswith(topic) for topic in self._topics)
        if self._position and self._position.poll(0, zmq.POLLOUT) and (fix := self._source.fix()):
            self._position.send_multipart([b"simulator", fix])

    def _note(self, state: str, reason: str) -> None:
        self._mishap = state, reason
        self.warn(state, reason)
