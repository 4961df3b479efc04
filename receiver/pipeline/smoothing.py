"""Follows a bearing that may be turning."""

_SWERVE_DEG_PER_S2 = 3.0
_FIRST_RATE_DEG_PER_S = 30.0
_COAST_S = 10.0


def turn(angle_deg: float) -> float:
    """Return an angle as the shorter turn, from -180 up to 180."""
    return (angle_deg + 180) % 360 - 180


class AngleFilter:
    """A Kalman filter on angle and rate of turn. It uses only differences, so north is no edge."""

    def __init__(self) -> None:
        self.bearing_deg = self._rate = 0.0
        self._covariance = 0.0, 0.0, 0.0
        self._time_ns: int | None = None

    def predict(self, time_ns: int) -> tuple[float, float]:
        """Return the bearing that is expected at a time, and its variance."""
        step_s = min(abs(time_ns - (self._time_ns or 0)) / 1e9, _COAST_S)
        angle, both, rate = self._covariance
        angle += step_s * (2 * both + step_s * rate) + _SWERVE_DEG_PER_S2**2 * step_s**3 / 3
        return self.bearing_deg + self._rate * step_s, angle

    def update(self, time_ns: int, bearing_deg: float, sigma_deg: float) -> None:
        """Take the next bearing. After a long pause or a jump, start again from it."""
        step_s = _COAST_S if self._time_ns is None else (time_ns - self._time_ns) / 1e9
        (expected, angle), noise = self.predict(time_ns), sigma_deg**2 + 1e-6
        surprise = turn(bearing_deg - expected)
        if abs(step_s) >= _COAST_S or surprise**2 > 36 * (angle + noise):
            self.bearing_deg, self._rate = bearing_deg, 0.0
            self._covariance = noise, 0.0, _FIRST_RATE_DEG_PER_S**2
        elif step_s <= 0:
            return
        else:
            _, both, rate = self._covariance
            swerve = _SWERVE_DEG_PER_S2**2 * step_s
            both, rate = both + step_s * rate + swerve * step_s / 2, rate + swerve
            gain, rate_gain = angle / (angle + noise), both / (angle + noise)
            self.bearing_deg = (expected + gain * surprise) % 360
            self._rate += rate_gain * surprise
            self._covariance = angle * (1 - gain), both * (1 - gain), rate - rate_gain * both
        self._time_ns = time_ns
