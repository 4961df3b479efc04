"""Keeps a running station's pairs, listens to its feed, and has them fitted now and then."""

import logging
import os
import subprocess
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from dsp.errors import InputError
from receiver.config.endpoint import host_and_port
from receiver.decode.feed import told
from receiver.files.known import known_of
from receiver.files.pairs import TrafficFiles
from receiver.link.lifecycle import end_with_parent
from receiver.link.links import Links
from receiver.model.messages import Status
from receiver.model.traffic import Told, Traffic
from receiver.pipeline.witness import Witness
from receiver.text.environment import one_line
from receiver.wire.tcp import TcpClient

_FIRST_S, _LONGEST_S, _FITS_APART = 5.0, 600.0, 3
_PLACES_S, _RETRY_S, _MOST_BYTES, _NICENESS = 5.0, 5.0, 1 << 14, 15

log = logging.getLogger("gonio")


class _Feed:
    """Another receiver's lines, each timed by its arrival."""

    def __init__(self, endpoint: str) -> None:
        self._endpoint, self._pending, self._retry_s, self.fault = endpoint, b"", 0.0, ""
        self._client: TcpClient | None = None
        self._buffer = memoryview(bytearray(_MOST_BYTES))

    def read(self, now_s: float) -> list[Told]:
        try:
            if not self._client and time.monotonic() > self._retry_s:
                self._client = TcpClient(*host_and_port(self._endpoint))
            if not self._client or not self._client.connected(0):
                return []
            count, self.fault = self._client.receive_into(self._buffer, 0), ""
        except OSError as error:
            self.close()
            self.fault = f"the feed at {self._endpoint}: {error.strerror or error}"
            self._retry_s = time.monotonic() + _RETRY_S
            return []
        *lines, rest = (self._pending + self._buffer[:count]).split(b"\n")
        self._pending = rest[-_MOST_BYTES:]
        return [one for line in lines if (one := told(line.decode(errors="replace"), now_s))]

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None


class TrafficKeeper:
    """The file is written ever more seldom, and at last every ten minutes, to spare an SD card."""

    def __init__(self, links: Links) -> None:
        config, self._links, self._fault = links.config, links, ""
        self._files, pairs = TrafficFiles(config, links.path), []
        try:
            pairs = self._files.pairs()
        except InputError as error:
            log.warning("traffic: %s; it is set aside", one_line(error))
            with suppress(OSError):
                self._files.pairs_path.replace(self._files.pairs_path.with_suffix(".old"))
        self.witness = Witness(config, known_of(config), pairs)
        self._feed = _Feed(config.traffic.feed) if config.traffic.feed else None
        self._pool, self._began_s = ThreadPoolExecutor(1), time.monotonic()
        self._writing: Future[None] | None = None
        self._fitting: subprocess.Popen[bytes] | None = None
        self._kept_at, self._keep_s = self.witness.ledger.added, self._began_s + _FIRST_S
        self._fit_s = self._places_s = 0.0

    def listen(self, now_ns: int) -> None:
        """Take what the feed has sent, at a time by the samples."""
        if self._feed:
            self.witness.tell(self._feed.read(now_ns / 1e9))

    def attend(self, status: Status) -> Traffic | None:
        """Do what is due, once a second. Return the announced places, if they are to be sent."""
        now_s, witness = time.monotonic(), self.witness
        if not witness.used.keys() >= set(status.calibrations):
            with suppress(InputError):
                in_use = self._links.config.load_calibrations()
                witness.used = {one.id: frozenset(one.senders) for one in in_use}
        if self._writing and self._writing.done():
            self._written(self._writing.exception(), now_s)
        if not self._writing and self._files.forget_path.exists():
            self._forget()
        if not self._writing and now_s > self._keep_s and witness.ledger.added != self._kept_at:
            self._kept_at, self._keep_s = witness.ledger.added, now_s + self._pause_s(now_s)
            self._writing = self._pool.submit(self._files.keep, witness.ledger.pairs)
        status.traffic_fault = self._fault or (self._feed.fault if self._feed else "")
        if now_s < self._places_s:
            return None
        self._places_s = now_s + _PLACES_S
        name = self._links.config.station.name
        return Traffic(station=name, time_ns=status.time_ns, senders=witness.announced())

    def close(self) -> None:
        """Keep the pairs, and stop."""
        self._pool.shutdown()
        if self._feed:
            self._feed.close()
        if self._fitting:
            self._fitting.terminate()
        if self._files.forget_path.exists():
            self._forget()
        elif self.witness.ledger.added != self._kept_at:
            try:
                self._files.keep(self.witness.ledger.pairs)
            except InputError as error:
                log.warning("traffic: %s", one_line(error))

    def _pause_s(self, now_s: float) -> float:
        return min(max((now_s - self._began_s) / 4, _FIRST_S), _LONGEST_S)

    def _written(self, error: BaseException | None, now_s: float) -> None:
        self._writing, self._fault = None, one_line(error) if error else ""
        if error:
            self._kept_at = -1
        elif now_s > self._fit_s and not (self._fitting and self._fitting.poll() is None):
            self._fit_s = now_s + _FITS_APART * self._pause_s(now_s)
            words = "calibrate", "traffic", "--offer", "--config", str(self._links.path)
            try:
                self._fitting = subprocess.Popen(
                    [sys.executable, "-P", "-m", "tools", *words],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    preexec_fn=end_with_parent,
                )
                os.setpriority(os.PRIO_PROCESS, self._fitting.pid, _NICENESS)
            except OSError as failure:
                self._fault = f"the fit cannot be run: {failure.strerror}"

    def _forget(self) -> None:
        if self._fitting:
            self._fitting.terminate()
        self.witness.forget()
        self._kept_at, self._began_s, self._keep_s, self._fit_s = 0, time.monotonic(), 0.0, 0.0
        with suppress(OSError):
            for path in self._files.pairs_path, self._files.offer_path, self._files.forget_path:
                path.unlink(missing_ok=True)
