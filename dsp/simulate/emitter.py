"""A simulated transmitter: what it sends, when, and from where."""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct, field

from dsp.types import Complexes, Reals

Positive = Annotated[float, Meta(gt=0)]
Elevation = Annotated[float, Meta(ge=-90, le=90)]
Decibels = Annotated[float, Meta(ge=-100, le=120)]

_EDGE = 0.05  # Share of a pulse spent in rising, and again in falling.
_VOICE = np.array([0.171, 0.293, 0.437, 0.659, 1.0])  # Tones of an FM emitter, over the highest.


class Echo(Struct, frozen=True):
    """A second path from the same transmitter."""

    azimuth_deg: float
    elevation_deg: Elevation = 0.0
    gain_db: Decibels = -6.0
    delay_s: Annotated[float, Meta(ge=0, le=1e-4)] = 0.0
    phase_deg: float = 0.0


class Emitter(Struct, frozen=True):
    """One transmitter."""

    frequency_hz: Positive
    azimuth_deg: float
    kind: Literal["tone", "fm", "noise"] = "noise"
    bandwidth_hz: Positive = 12_500.0
    snr_db: Decibels = 20.0
    elevation_deg: Elevation = 0.0
    turn_deg_per_s: float = 0.0
    start_s: float = 0.0
    stop_s: Positive | None = None
    pulse_s: Positive | None = None
    period_s: Positive | None = None
    echoes: list[Echo] = field(default_factory=list, name="echo")

    def azimuth_at(self, time_s: float) -> float:
        """Return where the emitter is, this long after the scene began."""
        return (self.azimuth_deg + self.turn_deg_per_s * time_s) % 360

    @property
    def edge_s(self) -> float:
        """The time it takes to key on or off."""
        return _EDGE * self.pulse_s if self.pulse_s else 1e-3

    def envelope(self, time_s: Reals) -> Reals:
        """Return the amplitude, from 0 to 1, at each time."""
        since = time_s - self.start_s
        inside = since if self.start_s > 0 else np.full(len(time_s), np.inf)
        if self.pulse_s:
            phase = since % self.period_s if self.period_s else since
            inside = np.minimum(inside, np.minimum(phase, self.pulse_s - phase))
        if self.stop_s:
            inside = np.minimum(inside, self.stop_s - time_s)
        return np.sin(np.pi / 2 * np.clip(inside / self.edge_s, 0, 1)) ** 2

    def carrier(self, time_s: Reals, offset_hz: float, phases: Reals) -> Complexes:
        """Return a tone or an FM signal. `phases` are six random turns that stay the same."""
        turns = offset_hz * time_s + phases[0]
        if self.kind == "fm":
            tones_hz = _VOICE * self.bandwidth_hz / 10 * (0.9 + 0.2 * phases[1:])
            index = self.bandwidth_hz / 10 / tones_hz
            voice = np.sin(2 * np.pi * (tones_hz[:, None] * time_s + phases[1:, None]))
            turns = turns + index @ voice / (2 * np.pi)
        return np.exp(2j * np.pi * turns)
