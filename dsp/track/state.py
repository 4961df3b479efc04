"""What is measured of a signal, and what a track knows of its transmitter."""

from msgspec import Struct

from dsp.frequency import same_frequency
from dsp.track.motion import Motion
from dsp.track.rhythm import Pulses, usual_interval_s, with_pulse

_MOST_CHANNELS = 200
_TIMING_S = 0.02  # How far the times of a live radio's blocks wander.


class Measurement(Struct, frozen=True, gc=False):
    """One signal in one integration, or one burst."""

    start_s: float
    end_s: float
    frequency_hz: float
    bandwidth_hz: float
    level_db: float
    """Its whole power over the noise in one hertz, which does not depend on its measured width."""
    direction_deg: float
    sigma_deg: float
    """Of the part of the direction's error that differs from one detection to the next."""
    misfit: float = 0.0
    place_m: complex = 0j
    """Where the station was."""
    was_on: bool = False
    """Whether it was on already when its integration began, so that its start was not seen."""

    @property
    def time_s(self) -> float:
        """Its middle."""
        return (self.start_s + self.end_s) / 2


class Channel(Struct, frozen=True, gc=False):
    """A frequency that a transmitter uses."""

    frequency_hz: float
    bandwidth_hz: float
    heard_s: float = 0.0

    def holds(self, one: Measurement) -> bool:
        """Say whether a detection is on this channel."""
        width_hz = max(self.bandwidth_hz, one.bandwidth_hz)
        return same_frequency(one.frequency_hz, self.frequency_hz, width_hz)

    def updated(self, one: Measurement) -> "Channel":
        """Return the mean over about the last second on the air."""
        length_s = one.end_s - one.start_s + 1e-9
        heard_s = min(self.heard_s, 1.0) + length_s
        gain = length_s / heard_s
        return Channel(
            self.frequency_hz + gain * (one.frequency_hz - self.frequency_hz),
            self.bandwidth_hz + gain * (one.bandwidth_hz - self.bandwidth_hz),
            heard_s,
        )


class State(Struct, frozen=True, gc=False):
    """All that predicts a transmitter's next detection. It never changes, so it can be tried."""

    last: Measurement
    channels: tuple[Channel, ...]
    """The one that was used last comes first. A hopper has several."""
    motion: Motion
    pulses: Pulses
    interval_s: float = 0.0
    """The usual time from one pulse to the next, or zero."""

    @classmethod
    def of(cls, one: Measurement) -> "State":
        """Return what a first detection tells."""
        motion = Motion(one.time_s, one.direction_deg, one.sigma_deg**2)
        return cls(one, (Channel(0, 0).updated(one),), motion, ((one.start_s, one.end_s),))

    def channel_of(self, one: Measurement) -> Channel | None:
        """Return the channel that a detection is on, if any."""
        for channel in self.channels:
            if channel.holds(one):
                return channel
        return None

    def continues(self, one: Measurement) -> bool:
        """Say whether a detection carries on the last one, with no break and no edge between."""
        return one.was_on and abs(one.start_s - self.last.end_s) < _TIMING_S

    def updated(self, one: Measurement) -> "State":
        """Return the state after a further detection."""
        channel = self.channel_of(one)
        others = [other for other in self.channels[: _MOST_CHANNELS - 1] if other is not channel]
        goes_on = self.continues(one) or one.start_s < self.last.end_s
        goes_on &= channel is self.channels[0]
        pulses = with_pulse(self.pulses, one.start_s, one.end_s, goes_on=goes_on)
        return State(
            one,
            ((channel or Channel(0, 0)).updated(one), *others),
            self.motion.updated(one.time_s, one.direction_deg, one.sigma_deg**2),
            pulses,
            self.interval_s if goes_on else usual_interval_s(pulses),
        )
