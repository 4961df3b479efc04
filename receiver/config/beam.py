"""A `[[beam]]` table, which `gonio beam` also makes of its options."""

from dsp.beam.weights import Angle, Design
from dsp.simulate.emitter import Positive
from receiver.config.endpoint import Endpoint, check_endpoint
from receiver.config.source import Frequency


class Beam(Design, frozen=True, kw_only=True):
    azimuth_deg: Angle | None = None
    frequency_hz: Frequency | None = None
    bandwidth_hz: Positive | None = None
    decimate: bool = False

    def __post_init__(self) -> None:
        if (self.frequency_hz is None) != (self.bandwidth_hz is None):
            raise ValueError("a signal to cut out needs both its frequency and its bandwidth")
        if self.decimate and not self.frequency_hz:
            raise ValueError("decimating needs the signal's frequency and bandwidth")

    @property
    def band_hz(self) -> tuple[float, float] | None:
        """The edges of the signal that is cut out."""
        if not (self.frequency_hz and self.bandwidth_hz):
            return None
        return self.frequency_hz - self.bandwidth_hz / 2, self.frequency_hz + self.bandwidth_hz / 2


class LiveBeam(Beam, frozen=True, kw_only=True):
    endpoint: Endpoint
    follow: bool = True
    insecure: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_endpoint(self.endpoint)
        if self.follow and not self.frequency_hz:
            raise ValueError("needs frequency_hz and bandwidth_hz to follow, or follow = false")
        if not self.follow and self.azimuth_deg is None:
            raise ValueError("follow = false needs azimuth_deg")
