"""The paths from an emitter to the array: fixed ones, scatter, and those of a moving station."""

from dataclasses import dataclass
from math import atan2, degrees, hypot, log10
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct, field

from dsp.geometry import SPEED_OF_LIGHT_M_S
from dsp.simulate.emitter import Decibels, Echo, Emitter
from dsp.types import Reals

Point = tuple[float, float]
_REFERENCE_M = 1000.0
_NEAREST_M = 30.0
_TURN_M = 15.0  # A corner is rounded over this distance.


class Reflector(Struct, frozen=True):
    """A building that sends every placed emitter's signal on."""

    position_m: Point
    gain_db: Decibels = -6.0


class Route(Struct, frozen=True):
    """A loop that the station drives, in metres east and north. One point is a fixed station."""

    points_m: Annotated[list[Point], Meta(min_length=1, max_length=10_000)] = field(
        default_factory=lambda: [(0.0, 0.0)]
    )
    speed_m_s: Annotated[float, Meta(ge=0, le=100)] = 10.0
    latitude_deg: Annotated[float, Meta(ge=-85, le=85)] = 48.137
    longitude_deg: Annotated[float, Meta(ge=-180, le=180)] = 11.575

    def at(self, time_s: float) -> tuple[Reals, float]:
        """Return the place, and the compass bearing of the array's +x, which points ahead."""
        corners = np.array([*self.points_m, self.points_m[0]])
        along_m = np.append(0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T)))
        if not along_m[-1]:
            return corners[0], 0.0
        ahead_m = (self.speed_m_s * time_s + np.linspace(-_TURN_M, _TURN_M, 31)) % along_m[-1]
        near = np.column_stack([np.interp(ahead_m, along_m, axis) for axis in corners.T])
        return near.mean(axis=0), degrees(atan2(*(near[-1] - near[0]))) % 360


def position_m(emitter: Emitter, time_s: float) -> Point | None:
    """Return where an emitter is. It goes round its route from its own place, and back to it."""
    if not (emitter.position_m and emitter.route_m):
        return emitter.position_m
    east, north = Route([emitter.position_m, *emitter.route_m], emitter.speed_m_s).at(time_s)[0]
    return float(east), float(north)


def scattered(emitter: Emitter, rng: np.random.Generator) -> list[Echo]:
    """Return an emitter's diffuse echoes."""
    if not (spec := emitter.scatter):
        return []
    powers = rng.exponential(size=spec.count)
    return [
        Echo(
            emitter.azimuth_deg + spec.spread_deg * rng.uniform(-1, 1),
            gain_db=spec.gain_db + 10 * log10(power),
            delay_s=spec.delay_s * rng.random(),
            phase_deg=360 * rng.random(),
            doppler_hz=spec.doppler_hz * rng.uniform(-1, 1),
        )
        for power in powers / powers.sum()
    ]


@dataclass(frozen=True)
class Landscape:
    """Where the station goes, and what reflects."""

    route: Route
    reflectors: list[Reflector]

    def paths(self, emitter: Emitter, time_s: float) -> list[Echo]:
        """Return every path of an emitter, at a moment. The first is the direct one."""
        if (there := position_m(emitter, time_s)) is None:
            direct = Echo(emitter.azimuth_at(time_s), emitter.elevation_deg, gain_db=0.0)
            return [direct, *emitter.echoes]
        here, heading_deg = self.route.at(time_s)
        paths, straight_m = [], hypot(*(there - here))
        for via in Reflector(there, 0.0), *self.reflectors:
            last = via.position_m - here
            length_m = hypot(*last) + hypot(*np.subtract(via.position_m, there))
            paths.append(
                Echo(
                    heading_deg - degrees(atan2(*last)),
                    gain_db=via.gain_db + 20 * log10(_REFERENCE_M / max(length_m, _NEAREST_M)),
                    delay_s=(length_m - straight_m) / SPEED_OF_LIGHT_M_S,
                    phase_deg=-360 * length_m * emitter.frequency_hz / SPEED_OF_LIGHT_M_S,
                )
            )
        return paths + emitter.echoes
