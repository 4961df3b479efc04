"""Predicts a direction that may be turning."""

from msgspec import Struct

TURN_DEG_PER_S = 30.0
"""The standard deviation of a moving transmitter's rate of turn, before it has been measured."""
_SWERVE_DEG_PER_S2 = 3.0
_COAST_S = 10.0  # After a longer silence, the old rate of turn says nothing.
_JUMP_SIGMAS = 6.0


def turn(angle_deg: float) -> float:
    """Return an angle as the shorter turn, from -180 up to 180."""
    return (angle_deg + 180) % 360 - 180


class Motion(Struct, frozen=True, gc=False):
    """The state of a Kalman filter on a direction and its rate of turn, in degrees and seconds."""

    time_s: float
    direction: float
    variance: float
    rate: float = 0.0
    covariance: float = 0.0
    rate_variance: float = TURN_DEG_PER_S**2

    def predict(self, time_s: float) -> tuple[float, float]:
        """Return the direction at a time if the turn goes on, and its variance."""
        step_s = min(abs(time_s - self.time_s), _COAST_S)
        variance = self.variance + step_s * (2 * self.covariance + step_s * self.rate_variance)
        return self.direction + self.rate * step_s, variance + _SWERVE_DEG_PER_S2**2 * step_s**3 / 3

    def updated(self, time_s: float, direction: float, noise: float) -> "Motion":
        """Return the state after a measurement with this variance. A jump starts it anew."""
        step_s, (expected, variance) = time_s - self.time_s, self.predict(time_s)
        innovation, total = turn(direction - expected), variance + noise
        if abs(step_s) >= _COAST_S or innovation**2 > _JUMP_SIGMAS**2 * total:
            return Motion(time_s, direction, noise)
        if step_s <= 0:
            return self
        swerve = _SWERVE_DEG_PER_S2**2 * step_s
        covariance = self.covariance + step_s * (self.rate_variance + swerve / 2)
        gain, rate_gain = variance / total, covariance / total
        return Motion(
            time_s,
            (expected + gain * innovation) % 360,
            variance * (1 - gain),
            self.rate + rate_gain * innovation,
            covariance * (1 - gain),
            self.rate_variance + swerve - rate_gain * covariance,
        )
