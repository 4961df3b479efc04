"""The loop that every stage runs in."""

import logging
import time
from abc import ABC, abstractmethod
from typing import Any

import zmq

from receiver.link.lifecycle import Stop, notify
from receiver.model.messages import Status
from receiver.station import internal
from receiver.station.internal import Item, Mark
from receiver.text.environment import one_line
from receiver.wire.sockets import Socket

TICK_S = 0.1
_WATCHDOG_S = 0.25
_STATUS_S = 1.0
_NOW, _MORE_NOW = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)
_REPEAT_S, _OVER_S = 10.0, 600.0

log = logging.getLogger("gonio")


class Runner(ABC):
    """Steps a stage until it is stopped or its samples end.

    A status starts in `acquire` each second, and each stage adds its part on the way. A stage
    that gets none starts one itself, and says that the stage before it is silent.
    """

    name: str
    before: str | None = None

    def __init__(self, outbox: Socket, stop: Stop) -> None:
        self.outbox, self.stop = outbox, stop
        self.finished = False
        self.heard = False
        """Whether anything has come from the stage before."""
        self._status_at = self._fed_at = time.monotonic()
        self._cpu_s = time.process_time()
        self._warned: dict[str, float] = {}

    @abstractmethod
    def step(self) -> None:
        """Wait at most a tick for input, and handle it."""

    @abstractmethod
    def report(self, status: Status) -> None:
        """Add this stage's part to a status."""

    def close(self) -> None:
        """Release the sockets. At the end of the samples, what is queued is still sent."""
        self.outbox.close(linger=2000 if self.finished else 0)

    def run(self) -> None:
        """Serve until the end."""
        notify("READY=1")
        try:
            while not self.stop and not self.finished:
                self.step()
                self._feed_watchdog()
                overdue = time.monotonic() - self._status_at - _STATUS_S
                if overdue >= (0.6 if self.before else 0):
                    state = "waiting" if self.heard else "starting"
                    self.pass_status(Status(state=state, reason=f"no word from {self.before}"))
        finally:
            notify("X_FINISHED=1" if self.finished else "STOPPING=1")
            self.close()

    def send(self, item: Item, patience_s: float = 0.0) -> bool:
        """Send an item, unless the next stage has no room for it within this time."""
        return self.send_frames(internal.encode(item), patience_s)

    def send_frames(self, frames: list[Any], patience_s: float) -> bool:
        """As `send`, for an item that is already encoded."""
        deadline = time.monotonic() + patience_s
        while not self.stop:
            try:
                for frame in frames[:-1]:  # This takes half the time of `send_multipart`.
                    self.outbox.send(frame, _MORE_NOW)
                self.outbox.send(frames[-1], _NOW, copy=isinstance(frames[-1], bytes))
                return True
            except zmq.Again:
                left_s = min(deadline - time.monotonic(), TICK_S)
                if left_s <= 0:
                    break
                self.outbox.poll(max(1, round(1000 * left_s)), zmq.POLLOUT)
                self._feed_watchdog()
        return False

    def finish(self) -> None:
        """Tell the next stage that no more samples will come."""
        self.send(Mark(final=True), patience_s=30.0)
        self.finished = True

    def pass_status(self, status: Status) -> None:
        """Add this stage's part to a status, and send it on."""
        now, cpu_s = time.monotonic(), time.process_time()
        status.load[self.name] = round(
            (cpu_s - self._cpu_s) / max(now - self._status_at, TICK_S), 3
        )
        self._status_at, self._cpu_s = now, cpu_s
        status.time_ns = time.time_ns()
        self.report(status)
        self.send(status, TICK_S)

    def warn(self, subject: str, text: str) -> None:
        """Log a line, but not the same subject again and again."""
        if time.monotonic() >= self._warned.get(subject, 0.0):
            self._warned[subject] = time.monotonic() + _REPEAT_S
            log.warning("%s: %s", self.name, one_line(text))

    def warn_once(self, subject: str, text: str) -> None:
        """Log a line about a lasting state, and no more until it has been over for a while."""
        self.warn(subject, text)
        self._warned[subject] = time.monotonic() + _OVER_S

    def _feed_watchdog(self) -> None:
        if time.monotonic() - self._fed_at >= _WATCHDOG_S:
            self._fed_at = time.monotonic()
            notify("WATCHDOG=1")
