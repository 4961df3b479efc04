"""The reader processes of a radio's devices.

What takes time is a generator that yields None while it waits, so that the stage goes on
answering and feeding its watchdog.
"""

import os
import subprocess
import sys
import time
from collections.abc import Generator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import zmq
from msgspec import msgpack

from receiver.acquire.radio import RadioError, SetupError
from receiver.acquire.radio.merge import Merger, SamplesLostError
from receiver.wire.sockets import bind, open_socket, private_path

T = TypeVar("T")
Waiting = Generator[None, None, T]

_TICK_MS = 50
_STALL_S = 1.0
_ANSWER_S = 15.0  # Some radios calibrate themselves for seconds when they tune or start.
_QUEUE_CHUNKS = 16


class Crew:
    """Starts a process for each device, gives them commands, and collects their samples."""

    def __init__(self, devices: Sequence[str]) -> None:
        self._names = devices
        self._paths = [private_path(Path(), f"{os.getpid()}r{n}") for n in range(len(devices))]
        self._links = [open_socket(zmq.PAIR, rcvhwm=_QUEUE_CHUNKS) for _ in devices]
        self._poller = zmq.Poller()
        self._processes = []
        self._replies: dict[int, Any] = {}
        self._heard: list[float] = []
        self._pumped_at = 0.0
        self.merger: Merger | None = None
        self.keeping = False
        """Whether samples that come during a command are kept."""
        self.loss = ""
        """Set when samples are lost. Whoever deals with that clears it."""
        environment = {key: text for key, text in os.environ.items() if key != "NOTIFY_SOCKET"}
        for link, path in zip(self._links, self._paths, strict=True):
            bind(link, f"ipc://{path}")
            self._poller.register(link, zmq.POLLIN)
            command = [sys.executable, "-P", "-m", "receiver.acquire.radio.reader", f"ipc://{path}"]
            self._processes.append(
                subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=2,
                    env=environment,
                    start_new_session=True,
                )
            )

    def ask(self, *command: Any, only: int | None = None) -> Waiting[list[Any]]:
        """Give every device, or one, the same command, and return the results."""
        devices = range(len(self._links)) if only is None else [only]
        return (yield from self.ask_each(dict.fromkeys(devices, command)))

    def ask_each(
        self, commands: dict[int, Sequence[Any]], timeout_s: float = _ANSWER_S
    ) -> Waiting[list[Any]]:
        """Give devices their own commands."""
        self._replies, unsent = {}, dict(commands)
        deadline = time.monotonic() + timeout_s
        while True:
            for device in list(unsent):
                with suppress(zmq.Again):
                    self._links[device].send(msgpack.encode(unsent[device]), zmq.NOBLOCK)
                    del unsent[device]
            for device in commands.keys() - self._replies.keys() if self._heard else ():
                self._heard[device] = max(self._heard[device], time.monotonic())  # It is busy.
            self.pump(5 if unsent else _TICK_MS)
            if self.merger and not self.keeping:
                self.merger.pull()
            if not (late := commands.keys() - self._replies.keys()):
                return [self._replies[device] for device in commands]
            if time.monotonic() > deadline:
                raise RadioError(f"{self._names[min(late)]}: no answer to {commands[min(late)][0]}")
            yield None

    def idle(self, seconds: float) -> Waiting[None]:
        """Let time pass before the streams start."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self.pump(10)
            yield None

    def expect_samples(self, merger: Merger, within_s: float) -> None:
        """From now on, a device that sends nothing has stalled."""
        self.merger, self._pumped_at = merger, time.monotonic()
        self._heard = [self._pumped_at + within_s] * len(self._links)

    def pump(self, timeout_ms: int = _TICK_MS) -> None:
        """Take one message from each device that has one. Raises `RadioError`."""
        ready = dict(self._poller.poll(timeout_ms))
        now = time.monotonic()
        # Time that this process spent on other things is not a device's silence.
        away_s, self._pumped_at = max(now - self._pumped_at - 0.2, 0), now
        self._heard = [heard + away_s for heard in self._heard]
        for device, link in enumerate(self._links):
            if link in ready:
                self._receive(device, link.recv_multipart(copy=False), now)
            elif self._processes[device].poll() is not None:
                raise RadioError(f"{self._names[device]}: its process ended")
            elif self._heard and now - self._heard[device] > _STALL_S:
                raise RadioError(f"{self._names[device]}: has stopped sending samples")

    def close(self, last_words: dict[int, Sequence[Any]]) -> None:
        """Have the devices released, and kill whatever is slow about it."""
        for device, link in enumerate(self._links):
            for command in filter(None, [last_words.get(device), ["close"]]):
                with suppress(zmq.Again):
                    link.send(msgpack.encode(command), zmq.NOBLOCK)
        deadline = time.monotonic() + 0.5
        while time.monotonic() < deadline and any(one.poll() is None for one in self._processes):
            for link, _ in self._poller.poll(10):
                link.recv_multipart(copy=False)
        for process, link, path in zip(self._processes, self._links, self._paths, strict=False):
            process.kill()
            with suppress(subprocess.TimeoutExpired):  # It may be stuck in the kernel, on USB.
                process.communicate(timeout=0.2)
            link.close()
            path.unlink(missing_ok=True)

    def _receive(self, device: int, frames: list[Any], now: float) -> None:
        kind, *body = msgpack.decode(frames[0])
        if kind == "done":
            self._replies[device] = body[0]
        elif kind == "failed":
            raise (SetupError if body[1] else RadioError)(f"{self._names[device]}: {body[0]}")
        elif self.merger:
            index, count, arrival, breaks = body
            self._heard[device] = now
            samples = np.frombuffer(frames[1], np.complex64).reshape(-1, count)
            try:
                self.merger.add(device, index, arrival, breaks, samples)
            except SamplesLostError as error:
                self.loss = str(error)
