"""A simulated radio in a thread, which can be made to misbehave."""

import queue
import threading
import time
from dataclasses import replace

import numpy as np
import zmq

from receiver.acquire.scene import Simulation
from receiver.acquire.sender import open_sender
from receiver.acquire.sources.replay import Replay
from receiver.model.block import Block
from receiver.wire import iq

FAULTS = ("gap", "bad_block", "not_finite", "clipping", "pause", "sender_restart")

_PAUSE_S = 1.5
_CLIPPED_BLOCKS = 20


class Sender:
    """Streams a scene until it is closed."""

    def __init__(self, simulation: Simulation, endpoint: str) -> None:
        self._simulation, self._endpoint = simulation, endpoint
        self._faults: queue.Queue[str] = queue.Queue()
        self._closing = threading.Event()
        self._socket, self._clipping = open_sender(endpoint), 0
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def inject(self, fault: str) -> None:
        """Misbehave once, and return when that is over."""
        self._faults.put(fault)
        while self._faults.unfinished_tasks and self._thread.is_alive():
            time.sleep(0.01)

    def close(self) -> None:
        """Stop, and free the endpoint."""
        self._closing.set()
        self._thread.join()

    def _play(self) -> Replay:
        return Replay("", self._simulation.blocks(time.time_ns(), seconds=1e9), live=True)

    def _work(self) -> None:
        self._source = self._play()
        while not self._closing.is_set():
            if block := self._source.read(0.05):
                if self._faults.empty():
                    self._send(block)
                else:
                    self._misbehave(self._faults.get(), block)
                    self._faults.task_done()
        self._unbind()

    def _send(self, block: Block) -> None:
        if self._clipping:
            self._clipping -= 1
            parts = block.samples.view(np.float32)
            clipped = np.clip(parts / (2 * parts.std()), -1, 1).view(np.complex64)
            block = replace(block, samples=clipped, clipped=True)
        self._socket.send_multipart(iq.encode(block))

    def _misbehave(self, fault: str, block: Block) -> None:
        if fault == "bad_block":
            self._socket.send_multipart([*iq.encode(block)[:2], b"short"])
        elif fault == "not_finite":
            self._send(replace(block, samples=block.samples * np.float32("nan")))
        elif fault == "clipping":
            self._clipping = _CLIPPED_BLOCKS
            self._send(block)
        elif fault == "pause":
            deadline = time.monotonic() + _PAUSE_S
            while time.monotonic() < deadline:
                self._source.read(0.05)
        elif fault == "sender_restart":
            self._unbind()
            time.sleep(_PAUSE_S)
            self._socket, self._source = open_sender(self._endpoint), self._play()

    def _unbind(self) -> None:
        """Close, and wait until the port is free, which ZeroMQ sees to in the background."""
        with self._socket.get_monitor_socket(zmq.EVENT_CLOSED) as events:
            self._socket.unbind(self._endpoint)
            events.poll(2000)
            self._socket.disable_monitor()
        self._socket.close()
