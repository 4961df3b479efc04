"""`gonio run` as a process, and what it publishes."""

import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

import psutil

from receiver.check.verify import Known
from receiver.client import Bearing, Status
from receiver.config import load_config
from receiver.link.links import Links

_START_S = 300.0


class LiveStation:
    """A context in which a station runs. Every wait raises `AssertionError` if it times out."""

    def __init__(self, config: Path) -> None:
        self.config = config
        links = Links(load_config(config), config)
        self._page = urlsplit(links.config.web.url) if links.config.web else None
        self.endpoint = links.local_endpoint("publish")
        self.status: Status | None = None
        """The latest one read."""
        self._client = links.client("bearing", "status")
        self._log = tempfile.TemporaryFile("a+")  # noqa: SIM115
        command = [sys.executable, "-P", "-m", "tools", "run", str(config)]
        self.process = subprocess.Popen(command, stderr=self._log, start_new_session=True)

    def __enter__(self) -> Self:
        try:
            self.wait_for_status(lambda one: "acquire" in one.load and self._serves(), _START_S)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        try:
            self.process.wait(10)
        finally:
            self.process.kill()
            self._client.close()
            self._log.close()

    @property
    def log(self) -> str:
        """What the station has written to standard error."""
        self._log.seek(0)
        return self._log.read()

    def stages(self) -> dict[str, psutil.Process]:
        """Return the process of each stage that is running."""
        found = {}
        for child in psutil.Process(self.process.pid).children():
            try:
                words = child.cmdline()
            except psutil.Error:
                continue
            if "receiver.station.stage" in words:
                found[words[-2]] = child
        return found

    def messages(self, seconds: float) -> Iterator[Bearing | Status]:
        """Yield the messages not yet read, and those that come within this time."""
        deadline = time.monotonic() + seconds
        while (left_s := deadline - time.monotonic()) > 0:
            message = self._client.receive(min(left_s, 0.2))
            if isinstance(message, Status):
                self.status = message
            if isinstance(message, Bearing | Status):
                yield message
            elif self.process.poll() is not None:
                return

    def wait_for_status(
        self, wanted: Callable[[Status], object], timeout_s: float = 30.0
    ) -> Status:
        """Return the next status for which `wanted` is true."""
        for message in self.messages(timeout_s):
            if isinstance(message, Status) and wanted(message):
                return message
        raise self._failure(f"no such status within {timeout_s:g} s")

    def wait_for_bearings(
        self,
        count: int,
        frequency_hz: float | None = None,
        timeout_s: float = 30.0,
        since_ns: int = 0,
    ) -> list[Bearing]:
        """Return the next bearings; with a frequency, only those of a signal that covers it."""
        found: list[Bearing] = []
        known = Known(frequency_hz, azimuth_deg=0) if frequency_hz else None
        for message in self.messages(timeout_s):
            if not isinstance(message, Bearing) or (known and not known.heard_in(message)):
                continue
            if not since_ns or message.time_ns - message.duration_s * 5e8 >= since_ns:
                found.append(message)
                if len(found) == count:
                    return found
        raise self._failure(f"{len(found)} of {count} bearings within {timeout_s:g} s")

    def _serves(self) -> bool:
        """Say whether the dashboard listens, if there is one. It may start after the stages."""
        try:
            if self._page:
                socket.create_connection((self._page.hostname, self._page.port or 80), 1).close()
        except OSError:
            return False
        return True

    def _failure(self, what: str) -> AssertionError:
        return AssertionError(f"{what}\nlast status: {self.status}\nlog:\n{self.log}")
