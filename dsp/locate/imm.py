"""Follows a place through time by interacting multiple models (Blom and Bar-Shalom, 1988).

A transmitter stands, cruises or turns. Each of these has a Kalman filter on east, north and their
rates, in metres and seconds, and the measurements decide between them.
"""

from dataclasses import dataclass

import numpy as np

from dsp.types import Reals

_ACCELERATION_M2_S3 = np.array([0.0, 0.03, 15.0])  # The power of its white noise, in each mode.
_SPEED_M_S = 15.0  # The standard deviation of a velocity that has not been measured.
_STARTING_M_S = 5.0
_FIRST_CHANCES = np.array([0.8, 0.18, 0.02])
# From each mode to each other, per second: most transmitters never move, and a turn is soon over.
_RATES = np.array([[0, 1 / 2000, 1 / 2000], [1 / 500, 0, 1 / 60], [1 / 50, 1 / 8, 0]])
_WANDER_M2_S = 1.0  # Even a standing transmitter's measured place wanders, with the echoes.
_EYE = np.eye(2)


@dataclass(frozen=True)
class Modes:
    """Each array has a row for standing, for cruising and for turning."""

    chances: Reals
    means: Reals
    covariances: Reals

    @classmethod
    def of(cls, covariance_m2: Reals) -> "Modes":
        """Return what one place at the origin tells."""
        covariances = np.zeros((3, 4, 4))
        covariances[:, :2, :2] = covariance_m2
        covariances[1:, 2:, 2:] = _SPEED_M_S**2 * _EYE
        return cls(_FIRST_CHANCES, np.zeros((3, 4)), covariances)

    def predicted(self, step_s: float, origin_m: Reals) -> "Modes":
        """Return the state so much later, about a new origin."""
        leaving = 1 - np.exp(-_RATES.sum(axis=1) * step_s)
        changes = np.diag(1 - leaving) + _RATES * (leaving / _RATES.sum(axis=1))[:, None]
        joint = self.chances[:, None] * changes + 1e-300
        chances = joint.sum(axis=0)
        means, covariances = self._mixed((joint / chances).T)
        covariances[1:, 2:, 2:] += (joint[0] / chances)[1:, None, None] * _STARTING_M_S**2 * _EYE
        steps = np.tile(np.eye(4), (3, 1, 1))
        steps[1:, :2, 2:], steps[0, 2:, 2:] = step_s * _EYE, 0
        noise = np.kron([[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]], _EYE)
        covariances = steps @ covariances @ steps.swapaxes(1, 2)
        covariances += _ACCELERATION_M2_S3[:, None, None] * noise
        covariances[:, :2, :2] += _WANDER_M2_S * step_s * _EYE
        means = (steps @ means[..., None])[..., 0] - np.append(origin_m, [0, 0])
        return Modes(chances, means, covariances)

    def log_density(self, covariance_m2: Reals, freedom: float) -> float:
        """Return the logarithm of the density of a place at the origin, per square metre."""
        return float(np.logaddexp.reduce(self._innovations(covariance_m2, freedom)[0]))

    def updated(self, covariance_m2: Reals, freedom: float) -> "Modes":
        """Take a place at the origin, whose error follows Student's law with this freedom."""
        logs, squares = self._innovations(covariance_m2, freedom)
        # A place that is far off is more likely to be wrong, and so counts for less.
        doubt = np.maximum((freedom + squares) / (freedom + 2), 1)[:, None, None]
        total = self.covariances[:, :2, :2] + doubt * covariance_m2
        gains = self.covariances[:, :, :2] @ np.linalg.inv(total)
        return Modes(
            np.exp(logs - np.logaddexp.reduce(logs)),
            self.means - (gains @ self.means[:, :2, None])[..., 0],
            self.covariances - gains @ total @ gains.swapaxes(1, 2),
        )

    def combined(self) -> tuple[Reals, Reals]:
        """Return the mean and the covariance over all modes."""
        means, covariances = self._mixed(self.chances[None])
        return means[0], covariances[0]

    def velocity_m_s(self) -> Reals:
        """Return the mean velocity, given that it moves."""
        return np.average(self.means[1:, 2:], axis=0, weights=self.chances[1:])

    def _mixed(self, shares: Reals) -> tuple[Reals, Reals]:
        means = shares @ self.means
        apart = self.means - means[:, None]
        spreads = self.covariances + apart[..., None] * apart[..., None, :]
        return means, np.sum(shares[..., None, None] * spreads, axis=1)

    def _innovations(self, covariance_m2: Reals, freedom: float) -> tuple[Reals, Reals]:
        total, off_m = self.covariances[:, :2, :2] + covariance_m2, self.means[:, :2]
        squares = np.sum(off_m * np.linalg.solve(total, off_m[..., None])[..., 0], axis=1)
        logs = -(freedom / 2 + 1) * np.log1p(squares / freedom) - np.linalg.slogdet(total)[1] / 2
        return logs + np.log(self.chances / (2 * np.pi)), squares
