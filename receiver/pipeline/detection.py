"""The station's own settings for detection, for whatever listens as the station does."""

from dsp.detect.detector import Detector
from dsp.types import Tag
from receiver.config import Config


def detector_for(config: Config, center_hz: float, rate_hz: float) -> Detector:
    """Return a detector for one tuning."""
    ignored_hz = [*filter(None, [config.cabled_pilot_hz]), *config.detector.ignore_hz]
    tags = [Tag(w.frequency_hz, w.bandwidth_hz, w.pulse_s) for w in config.watches if w.pulse_s]
    return Detector(config.channels, center_hz, rate_hz, ignored_hz, config.carriers, tags)
