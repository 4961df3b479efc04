"""A moving station's pose, from gpsd, the simulator or a phone."""

import time
from collections import deque

import zmq

from receiver.acquire.gpsd import GpsdClient, Navigator
from receiver.config.tables import Gpsd
from receiver.link.links import Links
from receiver.model.pose import STALE_S, Pose

_MOST_AT_ONCE = 100
_SOURCES = "gpsd", "simulator", "phone"


class Position:
    """Keeps each source's fixes apart, and uses the first source that has a place."""

    def __init__(self, links: Links) -> None:
        spec, station = links.config.gpsd, links.config.station
        self._gpsd = GpsdClient(spec) if spec else None
        self._posted = links.bind("position", zmq.PULL, maxmsgsize=4096)
        self._navigators = {name: Navigator(spec or Gpsd(), station) for name in _SOURCES}
        self._leads_s: deque[float] = deque([time.time() - time.monotonic()], maxlen=20)
        """How far the samples' clock is ahead of the monotonic one, less each delay."""

    @property
    def reason(self) -> str:
        """Why there may be no heading."""
        if self._gpsd:
            return self._gpsd.reason
        return "no phone is sharing its position, or the vehicle has not moved yet"

    @property
    def now_s(self) -> float:
        """The time by the samples' clock."""
        return time.monotonic() + max(self._leads_s)

    def note_samples(self, end_ns: int) -> None:
        """Take the time of the latest sample."""
        lead_s = end_ns / 1e9 - time.monotonic()
        if abs(lead_s - max(self._leads_s)) > STALE_S:
            self._leads_s.clear()
        self._leads_s.append(lead_s)

    def listen(self) -> None:
        """Read what has come."""
        if self._gpsd:
            self._navigators["gpsd"].feed(self._gpsd.read(), self.now_s)
        for _ in range(_MOST_AT_ONCE):
            if not self._posted.poll(0):
                break
            *sender, line = self._posted.recv_multipart()
            self._navigators["simulator" if sender else "phone"].feed(line, self.now_s)

    def awaits(self, time_ns: int) -> bool:
        """Say whether the next fix will tell more of this moment."""
        return self._navigator(time_ns).awaits(time_ns / 1e9)

    def pose(self, time_ns: int) -> Pose:
        """Return the pose at a moment."""
        return self._navigator(time_ns).pose(time_ns / 1e9)

    def close(self) -> None:
        """Disconnect."""
        self._posted.close()
        if self._gpsd:
            self._gpsd.close()

    def source(self, time_ns: int) -> str | None:
        """Return which source is in use at a moment."""
        poses = ((name, one.pose(time_ns / 1e9)) for name, one in self._navigators.items())
        return next((name for name, pose in poses if pose.latitude_deg is not None), None)

    def _navigator(self, time_ns: int) -> Navigator:
        return self._navigators[self.source(time_ns) or "gpsd"]
