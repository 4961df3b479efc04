"""What locating gives. `docs/reference/locate.md` describes each key."""

from typing import ClassVar

import numpy as np
from msgspec import Struct, field

from dsp.locate.earth import offset
from dsp.types import Reals

VERSION = 1
"""Of every message."""


class Candidate(Struct):
    """Another place where the emitter may be."""

    latitude_deg: float
    longitude_deg: float
    probability: float


class Fix(Struct, kw_only=True):
    """One emitter in one window of time; or, with a reason, the lack of one."""

    topic: ClassVar[bytes] = b"fix"

    version: int = VERSION
    emitter: int
    time_ns: int
    frequency_hz: float
    bandwidth_hz: float
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    semi_major_m: float | None = None
    semi_minor_m: float | None = None
    major_bearing_deg: float | None = None
    confidence: float = 0.95
    stations: list[str] = field(default_factory=list)
    rejected: list[str] = field(default_factory=list)
    flags: list[str] = field(default_factory=list)
    reason: str = ""
    second: Candidate | None = None
    moving: bool = False
    speed_m_s: float | None = None
    course_deg: float | None = None
    height_m: float | None = None
    identity: str | None = None

    @property
    def place(self) -> tuple[float, float] | None:
        """Its latitude and longitude, if it is a fix."""
        if self.latitude_deg is None or self.longitude_deg is None:
            return None
        return self.latitude_deg, self.longitude_deg

    @property
    def name(self) -> str:
        """What to call it on a map."""
        return ", ".join(filter(None, [self.identity, f"{self.frequency_hz / 1e6:.4f} MHz"]))

    @property
    def motion(self) -> str:
        """Its speed and course in words, or nothing if it stands."""
        return f"{self.speed_m_s:.1f} m/s toward {self.course_deg:.0f}" if self.moving else ""

    @property
    def _axes(self) -> Reals:
        """The east and north of the ellipse's long axis, and of its short one."""
        tilt = np.radians(self.major_bearing_deg or 0)
        return np.array([[np.sin(tilt), np.cos(tilt)], [-np.cos(tilt), np.sin(tilt)]])

    @property
    def ellipse_m2(self) -> Reals:
        """(2, 2): the squared semi-axes, as a matrix of east and north."""
        axes = self._axes
        return axes.T * np.square([self.semi_major_m or 0, self.semi_minor_m or 0]) @ axes

    def set_ellipse(self, ellipse_m2: Reals) -> None:
        """Undo `ellipse_m2`."""
        squares, axes = np.linalg.eigh(ellipse_m2)
        self.semi_minor_m, self.semi_major_m = np.sqrt(squares).round(3).tolist()
        self.major_bearing_deg = round(float(np.degrees(np.arctan2(*axes[:, 1]))), 3) % 180

    def set_place(self, origin: tuple[float, float], east_north_m: Reals) -> None:
        """Put it at an offset from a place."""
        self.latitude_deg, self.longitude_deg = np.round(offset(*origin, east_north_m), 8).tolist()

    def set_velocity(self, east_north_m_s: Reals) -> None:
        """Mark it as moving."""
        self.moving, self.speed_m_s = True, round(float(np.hypot(*east_north_m_s)), 2)
        self.course_deg = round(float(np.degrees(np.arctan2(*east_north_m_s))), 1) % 360

    def outline(self) -> list[tuple[float, float]]:
        """Return the ellipse as a closed counter-clockwise ring of longitudes and latitudes."""
        assert self.place
        angle = np.radians(np.arange(0, 360, 7.5))
        local = np.array([np.cos(angle), np.sin(angle)]).T * [self.semi_major_m, self.semi_minor_m]
        latitude, longitude = offset(*self.place, local @ self._axes)
        longitude = (longitude - self.place[1] + 180) % 360 - 180 + self.place[1]
        ring = list(zip(longitude.round(7).tolist(), latitude.round(7).tolist(), strict=True))
        return [*ring, ring[0]]
