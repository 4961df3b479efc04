"""The station's own settings for detection, for whatever listens as the station does."""

from dsp.detect.detector import Detector
from receiver.config import Config
from receiver.config.source import PilotReference


def cabled_pilot_hz(config: Config) -> tuple[float, float] | None:
    """Return the band of a pilot that comes by cable, and so has no direction."""
    pilot = config.alignment
    if not isinstance(pilot, PilotReference) or pilot.azimuth_deg is not None:
        return None
    half_hz = 0.6 * pilot.bandwidth_hz
    return pilot.frequency_hz - half_hz, pilot.frequency_hz + half_hz


def detector_for(config: Config, center_hz: float, rate_hz: float) -> Detector:
    """Return a detector for one tuning."""
    ignored_hz = [*filter(None, [cabled_pilot_hz(config)]), *config.detector.ignore_hz]
    return Detector(config.channels, center_hz, rate_hz, ignored_hz, config.carriers)
