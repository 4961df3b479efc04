"""Senders that announce their place, and what they show of a station."""

from typing import ClassVar

from msgspec import Struct, field

from receiver.model.fix import VERSION
from receiver.model.reading import Report

FALSE_POSITION = "false_position"
AIS_HZ, ADSB_HZ = (161.975e6, 162.025e6), 1090e6


class Known(Struct, frozen=True):
    """A transmitter whose place the owner knows."""

    name: str
    frequency_hz: float
    report: Report


class Told(Struct, frozen=True):
    """A place that another receiver has heard announced."""

    time_s: float
    sender: str
    report: Report
    frequency_hz: float | None
    """That of its burst, if that can be looked for."""


class Published(Struct, frozen=True, array_like=True):
    """The bearing that a station gave a burst, and what that rested on."""

    bearing_deg: float
    sigma_deg: float
    unwidened_deg: float
    """The sigma before the station's measured error was added."""
    calibration: str | None
    heading_deg: float
    mirror_deg: float | None = None

    def error_deg(self, true_deg: float) -> float:
        """Return its error. A line array is right if either of its two bearings is."""
        bearings = (
            self.bearing_deg,
            self.bearing_deg if self.mirror_deg is None else self.mirror_deg,
        )
        return min(((one - true_deg + 180) % 360 - 180 for one in bearings), key=abs)


class Pair(Struct, frozen=True, array_like=True):
    """An announced place, and the array's response in the burst that announced it."""

    sender: str
    time_ns: int
    frequency_hz: float
    report: Report
    response: list[tuple[float, float]]
    """Of unit length: each channel's real and imaginary part."""
    spread: float
    """The share of that response which is expected to be noise."""
    published: Published


class Arc(Struct, kw_only=True):
    """The senders in ten degrees of azimuth."""

    azimuth_deg: float
    senders: int
    mean_deg: float
    rms_deg: float
    sigma_deg: float


class Accuracy(Struct, kw_only=True):
    """A station's bearings against the places of senders that its calibration has not used."""

    frequency_hz: float
    calibration: str | None
    pairs: int = 0
    senders: int = 0
    contradicted: int = 0
    rms_deg: float | None = None
    mean_deg: float | None = None
    within_2_sigma: float | None = None
    arcs: list[Arc] = field(default_factory=list)


class Announced(Struct, kw_only=True):
    """Where a sender last said that it was."""

    identity: str
    latitude_deg: float
    longitude_deg: float
    age_s: float
    contradicted: bool


class Traffic(Struct, kw_only=True):
    """The senders that have announced their place lately, every few seconds."""

    topic: ClassVar[bytes] = b"traffic"

    version: int = VERSION
    station: str
    time_ns: int
    senders: list[Announced]
