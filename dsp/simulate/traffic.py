"""Ships and aircraft that announce where they are, truly or not."""

from collections.abc import Iterator
from dataclasses import dataclass
from heapq import merge
from itertools import count
from math import atan2, cos, degrees, floor, radians, sin
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct, field

from dsp.locate.earth import elevation_deg, offset
from dsp.simulate import bursts
from dsp.simulate.antenna import Antenna
from dsp.simulate.emitter import Decibels, Positive
from dsp.simulate.propagation import Point, Route
from dsp.simulate.synthesis import NOISE_RMS
from dsp.types import Complexes, Samples

AIS_HZ, ADSB_HZ = (161.975e6, 162.025e6), 1090e6
_WIDTH_HZ = {"ais": 12.5e3, "adsb": 2e6}  # In which a sender's SNR is stated.
_SLOT_S = {"ais": 60 / 2250, "adsb": 1e-3}
_RANGE_M = {"ais": (2e3, 25e3), "adsb": (60e3, 200e3)}
_HEIGHT_M = {"ais": (5.0, 30.0), "adsb": (3e3, 11e3)}
_SPEED_M_S = {"ais": 9.0, "adsb": 250.0}
_FIRST_NUMBER = {"ais": 999_000_001, "adsb": 0xF00001}  # Neither is given to any country.

Count = Annotated[int, Meta(ge=0, le=1000)]


class Sender(Struct, frozen=True):
    """One ship or aircraft. It keeps its course and its speed."""

    kind: Literal["ais", "adsb"]
    number: Annotated[int, Meta(ge=1, le=999_999_999)]
    position_m: Point
    height_m: Annotated[float, Meta(ge=0, le=15_000)] = 0.0
    course_deg: float = 0.0
    speed_m_s: Annotated[float, Meta(ge=0, le=400)] = 0.0
    claims_m: Point | None = None
    age_s: Annotated[float, Meta(ge=0, le=30)] = 0.0
    snr_db: Decibels = 25.0
    start_s: Annotated[float, Meta(ge=0)] = 0.05
    period_s: Annotated[float, Meta(ge=0.03)] = 2.0
    frequency_hz: Positive | None = None

    def __post_init__(self) -> None:
        if self.kind == "adsb" and self.number >= 1 << 24:
            raise ValueError("an aircraft's number has 24 bits")

    def moved_m(self, time_s: float) -> tuple[float, float]:
        """Return how far east and north it has gone."""
        way_m, course = self.speed_m_s * time_s, radians(self.course_deg)
        return way_m * sin(course), way_m * cos(course)


class Traffic(Struct, frozen=True):
    """Senders that are listed, and further ones at random."""

    ships: Count = 0
    aircraft: Count = 0
    bearing_deg: tuple[float, float] = (0.0, 360.0)
    false_share: Annotated[float, Meta(ge=0, le=1)] = 0.0
    snr_db: tuple[Decibels, Decibels] = (18.0, 32.0)
    listed: list[Sender] = field(default_factory=list, name="sender")

    def senders(self, seed: int) -> list[Sender]:
        """Return them all. Those at random take their turns, as ships really do."""
        rng, found = np.random.default_rng([seed, 3]), list(self.listed)
        first_deg, last_deg = self.bearing_deg
        kinds: dict[Literal["ais", "adsb"], int] = {"ais": self.ships, "adsb": self.aircraft}
        for kind, total in kinds.items():
            slots = max(total, 75 if kind == "ais" else 500)
            for number, slot in enumerate(rng.permutation(slots)[:total].tolist()):
                toward = radians(first_deg + rng.random() * ((last_deg - first_deg) % 360 or 360))
                range_m, lie = rng.uniform(*_RANGE_M[kind]), toward + rng.uniform(0.3, 6.0)
                lies = number < round(self.false_share * total)
                found.append(
                    Sender(
                        kind,
                        _FIRST_NUMBER[kind] + number,
                        (range_m * sin(toward), range_m * cos(toward)),
                        rng.uniform(*_HEIGHT_M[kind]),
                        rng.uniform(0, 360),
                        _SPEED_M_S[kind] * rng.uniform(0.5, 1) * (kind != "ais" or number % 3 > 0),
                        (range_m * sin(lie), range_m * cos(lie)) if lies else None,
                        snr_db=rng.uniform(*self.snr_db),
                        start_s=0.05 + slot * _SLOT_S[kind],
                        period_s=slots * _SLOT_S[kind],
                    )
                )
        return found


@dataclass(frozen=True)
class Listener:
    """The station, as the senders reach it."""

    antenna: Antenna
    route: Route
    center_hz: float
    rate_hz: float

    def burst(self, sender: Sender, number: int, time_s: float, late: float) -> Complexes | None:
        """Return (channels, samples) of a sender's next burst, if that is within the band."""
        ship, route = sender.kind == "ais", self.route
        hertz = sender.frequency_hz or (AIS_HZ[(number + sender.number) % 2] if ship else ADSB_HZ)
        if abs(hertz - self.center_hz) >= self.rate_hz / 2:
            return None
        fix_s = floor(time_s - sender.age_s) if ship else time_s - sender.age_s
        told_m = np.add(sender.claims_m or sender.position_m, sender.moved_m(fix_s))
        latitude, longitude = map(float, offset(route.latitude_deg, route.longitude_deg, told_m))
        if ship:
            motion = sender.speed_m_s, sender.course_deg, int(fix_s % 60)
            report = bursts.ais_report(sender.number, (latitude, longitude), *motion)
            wave = bursts.ais_burst(report, self.rate_hz)
        else:
            place = latitude, longitude
            report = bursts.adsb_position(sender.number, place, sender.height_m, number % 2)
            wave = bursts.adsb_burst(report, self.rate_hz, late)
        here_m, heading_deg = route.at(time_s)
        east_m, north_m = np.add(sender.position_m, sender.moved_m(time_s)) - here_m
        up_deg = elevation_deg(float(np.hypot(east_m, north_m)), sender.height_m)
        azimuth_deg = (heading_deg - degrees(atan2(east_m, north_m))) % 360
        response = self.antenna(np.array([hertz]), azimuth_deg, max(up_deg, 0.0))[0]
        power = 10 ** (sender.snr_db / 10) * _WIDTH_HZ[sender.kind] / self.rate_hz
        turns = (hertz - self.center_hz) / self.rate_hz * np.arange(len(wave)) + late
        wave = wave * np.exp(2j * np.pi * turns) * NOISE_RMS * power**0.5
        return np.outer(response.astype(np.complex64), wave.astype(np.complex64))


def with_traffic(
    blocks: Iterator[Samples], senders: list[Sender], listener: Listener, start_s: float
) -> Iterator[Samples]:
    """Add the senders' bursts to the blocks of a run that begins at `start_s`."""

    def times(sender: Sender) -> Iterator[tuple[float, int, Sender]]:
        first = max(floor((start_s - sender.start_s) / sender.period_s) + 1, 0)
        return ((sender.start_s + n * sender.period_s, n, sender) for n in count(first))

    due = merge(*map(times, senders), key=lambda burst: burst[0])
    (time_s, number, sender), first = next(due), 0
    on_air: list[tuple[int, Complexes]] = []
    for block in blocks:
        end = first + block.shape[1]
        while (sample := (time_s - start_s) * listener.rate_hz) < end:
            if (burst := listener.burst(sender, number, time_s, sample % 1)) is not None:
                on_air.append((int(sample), burst))
            time_s, number, sender = next(due)
        for start, burst in on_air:
            low, high = max(start, first), min(start + burst.shape[1], end)
            block[:, low - first : high - first] += burst[:, low - start : high - start]
        on_air = [(start, burst) for start, burst in on_air if start + burst.shape[1] > end]
        first = end
        yield block
