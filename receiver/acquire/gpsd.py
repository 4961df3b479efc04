"""A vehicle's position and heading, from gpsd."""

import time
from math import inf
from typing import Annotated

import msgspec

from receiver.config.endpoint import host_and_port
from receiver.config.station import Gpsd, Station
from receiver.pipeline.estimate import Pose
from receiver.wire.tcp import TcpClient

_MAX_LINE_BYTES = 1 << 16
_STALE_S = 3.0
_RETRY_S = 1.0
_TURNING_DEG_PER_S = 3.0

Compass = Annotated[float, msgspec.Meta(ge=-360, le=360)]


class _Report(msgspec.Struct):
    kind: str = msgspec.field(name="class")
    mode: int = 0
    lat: Annotated[float, msgspec.Meta(ge=-90, le=90)] | None = None
    lon: Annotated[float, msgspec.Meta(ge=-180, le=180)] | None = None
    speed: float = 0.0
    track: Compass | None = None
    heading: Compass | None = None


class Navigator:
    """Makes a pose from gpsd's reports."""

    def __init__(self, spec: Gpsd, station: Station) -> None:
        self._spec, self._mounting_deg = spec, station.heading_deg
        self._pending = b""
        self._place: tuple[float | None, float | None] = None, None
        self._heading: float | None = None
        self._fix_at = self._compass_at = self._heading_at = -inf
        self._turning = False

    def feed(self, content: bytes, now: float) -> None:
        """Take more of gpsd's output. Lines that make no sense are passed over."""
        *lines, self._pending = (self._pending + content).split(b"\n")
        self._pending = self._pending[-_MAX_LINE_BYTES:]
        for line in lines:
            try:
                report = msgspec.json.decode(line, type=_Report)
            except (ValueError, RecursionError):
                continue
            if report.kind == "ATT" and report.heading is not None:
                self._compass_at = now
                self._steer(report.heading, now)
            elif report.kind == "TPV" and report.mode >= 2 and None not in (report.lat, report.lon):
                if now - max(self._fix_at, self._compass_at) > _STALE_S:
                    self._heading = None  # It may have turned while it had no fix.
                self._place, self._fix_at = (report.lat, report.lon), now
                if now - self._compass_at > _STALE_S:
                    # At a standstill the track is noise, so the last heading stands.
                    moving = report.speed >= self._spec.min_speed_m_s and report.track is not None
                    self._steer(report.track if moving else self._heading, now)

    def pose(self, now: float) -> Pose:
        """Return what is known now."""
        place = self._place if now - self._fix_at < _STALE_S else (None, None)
        if not self._spec.heading:
            return Pose(*place, self._mounting_deg)
        if self._heading is None or now - self._heading_at >= _STALE_S:
            return Pose(*place, None)
        return Pose(*place, (self._heading + self._mounting_deg) % 360, self._turning)

    def _steer(self, heading: float | None, now: float) -> None:
        if heading is not None and self._heading is not None:
            turn = abs((heading - self._heading + 180) % 360 - 180)
            self._turning = turn > _TURNING_DEG_PER_S * max(now - self._heading_at, 0.2)
        self._heading, self._heading_at = heading, now


class GpsdClient:
    """Keeps a connection to gpsd, without ever waiting for it."""

    def __init__(self, spec: Gpsd, station: Station) -> None:
        self._spec, self._navigator = spec, Navigator(spec, station)
        self._client: TcpClient | None = None
        self._watching = False
        self._retry_at = self._heard = 0.0
        self._buffer = memoryview(bytearray(_MAX_LINE_BYTES))
        self.reason = "gpsd has no fix, or the vehicle has not moved yet"
        """Why there may be no heading."""

    def pose(self) -> Pose:
        """Read what gpsd has sent, and return the pose."""
        now = time.monotonic()
        try:
            self._listen(now)
        except OSError as error:
            self.close()
            self.reason = f"gpsd at {self._spec.endpoint}: {error.strerror or error}"
            self._retry_at = now + _RETRY_S
        return self._navigator.pose(now)

    def close(self) -> None:
        """Disconnect."""
        if self._client:
            self._client.close()
        self._client, self._watching = None, False

    def _listen(self, now: float) -> None:
        if self._client is None and now >= self._retry_at:
            self._client = TcpClient(*host_and_port(self._spec.endpoint))
        if self._client is None or not self._client.connected(0):
            return
        if not self._watching:
            self._client.send(b'?WATCH={"enable":true,"json":true};\n')
            self._watching, self._heard = True, now
            self.reason = "gpsd has no fix, or the vehicle has not moved yet"
        if count := self._client.receive_into(self._buffer, 0):
            self._navigator.feed(bytes(self._buffer[:count]), now)
            self._heard = now
        elif now - self._heard > 10 * _STALE_S:
            raise TimeoutError("it has stopped sending")
