"""A simulated transmitter: what it sends, when, and from where."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct, field

from dsp.types import Reals

Positive = Annotated[float, Meta(gt=0)]
Elevation = Annotated[float, Meta(ge=-90, le=90)]
Decibels = Annotated[float, Meta(ge=-100, le=120)]

Kind = Literal[
    "tone",
    "noise",
    "fm",
    "voice",
    "wfm",
    "am",
    "ssb",
    "distress",
    "ook",
    "fsk",
    "psk",
    "ofdm",
    "chirp",
    "lora",
    "recording",
]

_EDGE = 0.05  # Share of a pulse spent in rising, and again in falling.


class Echo(Struct, frozen=True):
    """A second path from the same transmitter."""

    azimuth_deg: float
    elevation_deg: Elevation = 0.0
    gain_db: Decibels = -6.0
    delay_s: Annotated[float, Meta(ge=0, le=1e-4)] = 0.0
    phase_deg: float = 0.0
    doppler_hz: Annotated[float, Meta(ge=-200, le=200)] = 0.0


class Scatter(Struct, frozen=True):
    """Many weak echoes, at random."""

    gain_db: Decibels = -10.0
    count: Annotated[int, Meta(ge=1, le=200)] = 8
    spread_deg: Annotated[float, Meta(ge=0, le=180)] = 180.0
    delay_s: Annotated[float, Meta(ge=0, le=1e-4)] = 1e-6
    doppler_hz: Annotated[float, Meta(ge=0, le=200)] = 0.0


class Link(Struct, frozen=True):
    """One link in a table of ray-traced paths."""

    file: Path
    mast: int
    point: int
    array_at: Literal["mast", "point"] = "mast"


class Emitter(Struct, frozen=True):
    """One transmitter."""

    frequency_hz: Positive
    azimuth_deg: float = 0.0
    kind: Kind = "noise"
    bandwidth_hz: Positive = 12_500.0
    snr_db: Decibels = 20.0
    elevation_deg: Elevation = 0.0
    turn_deg_per_s: float = 0.0
    start_s: float = 0.0
    stop_s: Positive | None = None
    pulse_s: Positive | None = None
    period_s: Positive | None = None
    echoes: list[Echo] = field(default_factory=list, name="echo")
    scatter: Scatter | None = None
    paths: Link | None = None
    position_m: tuple[float, float] | None = None
    file: Path | None = None
    loop: bool = True
    spreading_factor: Annotated[int, Meta(ge=5, le=12)] = 7
    hop_hz: Annotated[list[Positive], Meta(max_length=200)] = []
    dwell_s: Annotated[float, Meta(ge=1e-4)] = 0.02
    route_m: Annotated[list[tuple[float, float]], Meta(max_length=10_000)] = []
    speed_m_s: Annotated[float, Meta(ge=0, le=400)] = 5.0
    symbol_rate_hz: Positive | None = None
    levels: Literal[2, 4, 8] | None = None
    ctcss_hz: Annotated[float, Meta(ge=60, le=260)] | None = None

    def __post_init__(self) -> None:
        if self.route_m and not self.position_m:
            raise ValueError("route_m needs the position_m from which it starts")
        if (self.symbol_rate_hz or 0) > self.bandwidth_hz:
            raise ValueError("symbol_rate_hz does not fit in bandwidth_hz")
        if self.kind == "recording" and not self.file:
            raise ValueError('kind = "recording" needs a file')
        if self.file and self.kind not in ("recording", "noise"):
            raise ValueError(f"a file is played as it is, and cannot be of kind {self.kind!r}")
        if self.period_s and not self.file and not 0 < (self.pulse_s or 0) <= self.period_s:
            raise ValueError("period_s needs a pulse_s that fits in it")

    def azimuth_at(self, time_s: float) -> float:
        """Return where the emitter is, this long after the scene began."""
        return (self.azimuth_deg + self.turn_deg_per_s * time_s) % 360

    @property
    def edge_s(self) -> float:
        """The time it takes to key on or off."""
        lengths_s = [self.pulse_s, self.dwell_s * bool(self.hop_hz)]
        return _EDGE * min(filter(None, lengths_s), default=0.02)

    def envelope(self, time_s: Reals) -> Reals:
        """Return the amplitude, from 0 to 1, at each time."""
        since = time_s - self.start_s
        inside = since if self.start_s > 0 and not self.file else np.full(len(time_s), np.inf)
        if self.pulse_s:
            phase = since % self.period_s if self.period_s else since
            inside = np.minimum(inside, np.minimum(phase, self.pulse_s - phase))
        if self.stop_s:
            inside = np.minimum(inside, self.stop_s - time_s)
        return np.sin(np.pi / 2 * np.clip(inside / self.edge_s, 0, 1)) ** 2

    def on_hop(self, hop: int, time_s: Reals) -> Reals:
        """Return the amplitude on one of a hopper's frequencies, which it takes in turn."""
        since_s = (time_s - self.start_s - hop * self.dwell_s) % (
            (1 + len(self.hop_hz)) * self.dwell_s
        )
        inside = np.minimum(since_s, self.dwell_s - since_s) / (_EDGE * self.dwell_s)
        return np.sin(np.pi / 2 * np.clip(inside, 0, 1)) ** 2
