"""What passes from the DSP stage to the estimator."""

from dataclasses import dataclass

from dsp.doa.sighting import Sightings


@dataclass(frozen=True)
class Frame:
    """The sightings of one integration."""

    origin_ns: int
    """The time of the sample from which the sightings count."""
    sample_rate_hz: float
    calibration: str | None
    distortion: float
    """Above zero if samples were clipped: the share of the power that a false signal may have."""
    sightings: Sightings
