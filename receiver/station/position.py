"""A moving station's pose, from gpsd or from the phone."""

import time
from collections import deque

import zmq

from receiver.acquire.gpsd import GpsdClient, Navigator
from receiver.config.station import Gpsd
from receiver.link.links import Links
from receiver.model.pose import STALE_S, Pose

_MOST_AT_ONCE = 100


class Position:
    """Listens to both. While gpsd has a fix, the phone's is not used."""

    def __init__(self, links: Links) -> None:
        spec, station = links.config.gpsd, links.config.station
        self._gpsd = GpsdClient(spec) if spec else None
        self._posted = links.bind("position", zmq.PULL, maxmsgsize=4096)
        self._navigators = [Navigator(spec or Gpsd(), station) for _ in range(2)]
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
            self._navigators[0].feed(self._gpsd.read(), self.now_s)
        for _ in range(_MOST_AT_ONCE):
            if not self._posted.poll(0):
                break
            self._navigators[1].feed(self._posted.recv(), self.now_s)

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

    def _navigator(self, time_ns: int) -> Navigator:
        placed = (n for n in self._navigators if n.pose(time_ns / 1e9).latitude_deg is not None)
        return next(placed, self._navigators[0])
