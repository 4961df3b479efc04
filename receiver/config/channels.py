"""The frequencies that a user names: channels to watch, and the radio's own spurs."""

from typing import Annotated

from msgspec import Meta, Struct, field

from dsp.simulate.emitter import Positive
from receiver.config.source import Frequency

_MOST_LINES = 20_000


class Watch(Struct, frozen=True):
    frequency_hz: Frequency
    bandwidth_hz: Positive = 12_500.0
    name: Annotated[str, Meta(max_length=200)] = ""
    pulse_s: Annotated[float, Meta(ge=1e-4, le=1)] | None = None

    def __post_init__(self) -> None:
        if self.pulse_s and self.pulse_s * self.bandwidth_hz > _MOST_LINES:
            raise ValueError(f"pulse_s times bandwidth_hz may be at most {_MOST_LINES}")

    @property
    def label(self) -> str:
        """What bearings call the channel."""
        return self.name or f"{self.frequency_hz / 1e6:.10g} MHz"


class Spur(Struct, frozen=True):
    """A line at a radio frequency, or at an offset from whatever the radio is tuned to."""

    frequency_hz: Frequency | None = None
    offset_hz: float | None = None
    snr_db: float | None = None

    def __post_init__(self) -> None:
        if (self.frequency_hz is None) == (self.offset_hz is None):
            raise ValueError("needs either frequency_hz or offset_hz")


class SpurFile(Struct, frozen=True):
    spurs: list[Spur] = field(default_factory=list, name="spur")
