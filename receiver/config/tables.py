"""The config's tables that need no file of their own."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct

from dsp.doa.music import Method
from dsp.simulate.emitter import Elevation, Positive
from receiver.config.endpoint import Endpoint, check_endpoint, host_and_port
from receiver.config.source import Frequency

Azimuth = Annotated[float, Meta(ge=-360, le=720)]


def _place(latitude_deg: float | None, longitude_deg: float | None) -> tuple[float, float] | None:
    return None if latitude_deg is None or longitude_deg is None else (latitude_deg, longitude_deg)


class Station(Struct, frozen=True):
    name: Annotated[str, Meta(max_length=200)] = "gonio"
    heading_deg: Azimuth = 0.0
    latitude_deg: Elevation | None = None
    longitude_deg: Annotated[float, Meta(ge=-180, le=180)] | None = None
    mobile: bool = False
    deemphasis_us: Literal[50, 75] | None = None
    dbm_offset_db: Annotated[float, Meta(ge=-200, le=200)] | None = None
    height_m: Annotated[float, Meta(ge=-500, le=10_000)] = 0.0

    @property
    def place(self) -> tuple[float, float] | None:
        """Its latitude and longitude, if they are given."""
        return _place(self.latitude_deg, self.longitude_deg)

    @property
    def usual_deemphasis_us(self) -> int:
        """That of FM broadcasts. Unless it is given, it is 75 us in the Americas, and 50 else."""
        american = self.longitude_deg is not None and -170 < self.longitude_deg < -30
        return self.deemphasis_us or (75 if american else 50)


class CalibrationChoice(Struct, frozen=True):
    file: Path | None = None
    store: Path | None = None


class TrafficChoice(Struct, frozen=True):
    apply: bool = False
    known: Path | None = None
    feed: Endpoint | None = None

    def __post_init__(self) -> None:
        if self.feed:
            host_and_port(self.feed)


class Detector(Struct, frozen=True):
    resolution_hz: Positive | None = None
    ignore_hz: list[tuple[Frequency, Frequency]] = []
    threads: Literal["auto"] | Annotated[int, Meta(ge=1, le=64)] = "auto"
    watched_only: bool = False
    spurs_file: Path | None = None

    def __post_init__(self) -> None:
        if any(low > high for low, high in self.ignore_hz):
            raise ValueError("ignore_hz must give the lower frequency of each range first")

    def bins(self, sample_rate_hz: float) -> float:
        """Return the number of bins wanted."""
        if self.resolution_hz:
            return sample_rate_hz / self.resolution_hz
        return max(sample_rate_hz / 1200, 256)


class Estimator(Struct, frozen=True):
    integration_s: Annotated[float, Meta(ge=1e-5, le=600)] = 0.1
    sources: Literal["auto"] | Annotated[int, Meta(ge=1)] = "auto"
    method: Method = "music"
    coherent: bool = False
    smoothing: Literal["none", "forward", "forward-backward"] = "forward-backward"
    subarrays: Annotated[int, Meta(ge=1)] | None = None
    azimuth_range_deg: tuple[Azimuth, Azimuth] = (0.0, 360.0)
    elevation_range_deg: tuple[Elevation, Elevation] = (0.0, 0.0)

    def __post_init__(self) -> None:
        start, end = self.azimuth_range_deg
        if not 0 < abs(end - start) <= 360 or end == start - 360:
            raise ValueError("azimuth_range_deg must span more than 0 and at most 360 degrees")
        if self.elevation_range_deg[0] > self.elevation_range_deg[1]:
            raise ValueError("elevation_range_deg must give the lower elevation first")


class Publish(Struct, frozen=True):
    endpoint: Endpoint = "tcp://127.0.0.1:5556"
    insecure: bool = False

    def __post_init__(self) -> None:
        check_endpoint(self.endpoint)


class Stages(Struct, frozen=True):
    dsp: Endpoint | None = None
    estimate: Endpoint | None = None
    control: Endpoint | None = None
    iq: Endpoint | None = None
    position: Endpoint | None = None
    insecure: bool = False
    locate: Endpoint | None = None

    def __post_init__(self) -> None:
        for endpoint in filter(
            None, [self.dsp, self.estimate, self.control, self.iq, self.position, self.locate]
        ):
            check_endpoint(endpoint)


class Security(Struct, frozen=True):
    key: Path
    allow: list[Path] = []


class Gpsd(Struct, frozen=True):
    endpoint: Endpoint = "tcp://127.0.0.1:2947"
    heading: bool = True
    min_speed_m_s: Annotated[float, Meta(ge=0)] = 2.0
    declination_deg: Annotated[float, Meta(ge=-180, le=180)] | None = None

    def __post_init__(self) -> None:
        host_and_port(self.endpoint)


class Log(Struct, frozen=True):
    file: Path
    max_bytes: Annotated[int, Meta(ge=4096)] = 64_000_000
    keep: Annotated[int, Meta(ge=1, le=1000)] = 9


class Beacon(Struct, frozen=True):
    frequency_hz: Frequency
    name: str = ""
    bearing_deg: Azimuth | None = None
    latitude_deg: Elevation | None = None
    longitude_deg: Annotated[float, Meta(ge=-180, le=180)] | None = None
    tolerance_deg: Positive = 2.0

    def __post_init__(self) -> None:
        if (self.bearing_deg is None) == (self.place is None):
            raise ValueError("needs either bearing_deg, or latitude_deg and longitude_deg")

    @property
    def place(self) -> tuple[float, float] | None:
        """Its latitude and longitude, if they are given."""
        return _place(self.latitude_deg, self.longitude_deg)
