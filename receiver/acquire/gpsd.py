"""A vehicle's position and heading, from gpsd or from reports in its format."""

import time
from collections import deque
from datetime import UTC, datetime
from functools import lru_cache
from math import inf
from typing import Annotated

import msgspec

from receiver.acquire.compass import read_heading
from receiver.config.endpoint import host_and_port
from receiver.config.tables import Gpsd, Station
from receiver.model.pose import STALE_S, Journey, Pose
from receiver.wire.tcp import TcpClient

_MAX_LINE_BYTES = 1 << 16
_RETRY_S = 1.0
_COMPASS_DEG, _MAGNETIC_DEG = 0.5, 2.0
_CLOCKS_AGREE_S, _KEPT_S = 1.0, 60.0

Compass = Annotated[float, msgspec.Meta(ge=-360, le=360)]


class Report(msgspec.Struct, omit_defaults=True):
    """What Gonio reads of gpsd's TPV and ATT reports."""

    kind: str = msgspec.field(name="class")
    time: datetime | None = None
    mode: int = 0
    lat: Annotated[float, msgspec.Meta(ge=-90, le=90)] | None = None
    lon: Annotated[float, msgspec.Meta(ge=-180, le=180)] | None = None
    speed: float | None = None
    track: Compass | None = None
    magtrack: Compass | None = None
    heading: Compass | None = None
    mheading: Compass | None = None


def fix_line(
    time_s: float, place: tuple[float, float], speed_m_s: float | None, course_deg: float | None
) -> bytes:
    """Return a fix as gpsd would send it."""
    report = Report("TPV", datetime.fromtimestamp(time_s, UTC), 3, *place, speed_m_s, course_deg)
    return msgspec.json.encode(report) + b"\n"


@lru_cache(4)
def _declination_deg(latitude_deg: float, longitude_deg: float, year: int) -> float:
    from pygeomag import GeoMag

    where = {"glat": latitude_deg, "glon": longitude_deg, "alt": 0}
    return GeoMag().calculate(**where, time=year + 0.5, allow_date_outside_lifespan=True).d


class Navigator:
    """Makes a journey from reports. `now_s` is always the samples' own clock."""

    def __init__(self, spec: Gpsd, station: Station) -> None:
        self._spec, self._pending = spec, b""
        self._journey = Journey(station.heading_deg, spec.min_speed_m_s if spec.heading else None)
        self._declination_deg = spec.declination_deg
        self._lags_s: deque[float] = deque(maxlen=30)
        self._shift_s = 0.0
        self._sentence_s = self._true_s = -inf
        """When the compass last sent a sentence, and one with a true heading."""

    def feed(self, content: bytes, now_s: float) -> None:
        """Take more of gpsd's output. Lines that make no sense are passed over."""
        *lines, self._pending = (self._pending + content).split(b"\n")
        self._pending = self._pending[-_MAX_LINE_BYTES:]
        for line in lines:
            if line.startswith(b"$"):
                self._take_sentence(line, now_s)
                continue
            try:
                self._take(msgspec.json.decode(line, type=Report), now_s)
            except (ValueError, RecursionError, OverflowError):
                continue
        self._journey.forget(now_s - self._shift_s - _KEPT_S)

    def pose(self, time_s: float) -> Pose:
        """Return the pose at a moment."""
        return self._journey.at(time_s - self._shift_s)

    def awaits(self, time_s: float) -> bool:
        """Say whether the next report will tell more of this moment."""
        return self._journey.awaits(time_s - self._shift_s)

    def _take_sentence(self, line: bytes, now_s: float) -> None:
        if found := read_heading(line):
            self._sentence_s = now_s
            self._take_heading(*found, now_s)

    def _take_heading(self, heading_deg: float, magnetic: bool, now_s: float) -> None:
        if not magnetic:
            self._true_s = now_s
            self._journey.add_compass(now_s - self._shift_s, heading_deg, _COMPASS_DEG)
        elif abs(now_s - self._true_s) > STALE_S and (true := self._true(heading_deg)) is not None:
            self._journey.add_compass(now_s - self._shift_s, true, _MAGNETIC_DEG)

    def _take(self, report: Report, now_s: float) -> None:
        # An ATT report's time, if it has one, is often that of the last fix.
        if report.kind == "ATT" and abs(now_s - self._sentence_s) > STALE_S:
            if report.heading is not None:
                self._take_heading(report.heading, False, now_s)
            elif report.mheading is not None:
                self._take_heading(report.mheading, True, now_s)
        if report.kind != "TPV" or report.mode < 2 or report.lat is None or report.lon is None:
            return
        if report.time:
            # A board without a battery has a wrong clock. Then the quickest report sets the shift.
            lag_s = now_s - report.time.timestamp()
            if self._lags_s and abs(lag_s - self._lags_s[-1]) > STALE_S:
                self._lags_s.clear()
            self._lags_s.append(lag_s)
            least_s = min(self._lags_s)
            self._shift_s = least_s if abs(least_s) > _CLOCKS_AGREE_S else 0.0
        magnetic = report.track is None and report.magtrack is not None
        if self._spec.declination_deg is None and self._spec.heading:
            year = (report.time or datetime.now(UTC)).year
            self._declination_deg = _declination_deg(
                round(report.lat, 1), round(report.lon, 1), year
            )
        time_s = report.time.timestamp() if report.time else now_s - self._shift_s
        course = self._true(report.magtrack) if magnetic else report.track
        self._journey.add_fix(time_s, (report.lat, report.lon), report.speed, course)

    def _true(self, magnetic_deg: float | None) -> float | None:
        if magnetic_deg is None or self._declination_deg is None:
            return None
        return magnetic_deg + self._declination_deg


class GpsdClient:
    """Keeps a connection to gpsd, without ever waiting for it."""

    def __init__(self, spec: Gpsd) -> None:
        self._spec = spec
        self._client: TcpClient | None = None
        self._watching = False
        self._retry_at = self._heard = 0.0
        self._buffer = memoryview(bytearray(_MAX_LINE_BYTES))
        self.reason = "gpsd has no fix, or the vehicle has not moved yet"
        """Why there may be no heading."""

    def read(self) -> bytes:
        """Return what gpsd has sent since the last call."""
        now = time.monotonic()
        try:
            return self._listen(now)
        except OSError as error:
            self.close()
            self.reason = f"gpsd at {self._spec.endpoint}: {error.strerror or error}"
            self._retry_at = now + _RETRY_S
        return b"\n"

    def close(self) -> None:
        """Disconnect."""
        if self._client:
            self._client.close()
        self._client, self._watching = None, False

    def _listen(self, now: float) -> bytes:
        if self._client is None and now >= self._retry_at:
            self._client = TcpClient(*host_and_port(self._spec.endpoint))
        if self._client is None or not self._client.connected(0):
            return b""
        if not self._watching:
            self._client.send(b'?WATCH={"enable":true,"json":true,"nmea":true};\n')
            self._watching, self._heard = True, now
            self.reason = "gpsd has no fix, or the vehicle has not moved yet"
        if count := self._client.receive_into(self._buffer, 0):
            self._heard = now
        elif now - self._heard > 10 * STALE_S:
            raise TimeoutError("it has stopped sending")
        return bytes(self._buffer[: count or 0])
