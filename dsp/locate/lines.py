"""Lines of bearing, and the weighted least-squares point on them."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from dsp.locate.earth import frames, place
from dsp.types import Integers, Reals

MAX_RANGE_M = 500e3
MIN_CROSSING_DEG = 5.0
_MOST_PAIRS = 200
_STEPS = 20


@dataclass(frozen=True)
class Lines:
    """Each is the vertical plane through a station along its bearing, as a line of sight is."""

    origin_m: Reals
    """(lines, 3)."""
    along: Reals
    right: Reals
    sigma: Reals
    """In radians."""
    observer: Integers
    """Lines of one observer cannot be of the same emitter."""

    @classmethod
    def of(cls, table: Reals, observer: Integers) -> "Lines":
        """`table` has rows of latitude, longitude, bearing and sigma, all in degrees."""
        origin_m, east, north = frames(table[:, 0], table[:, 1]).swapaxes(0, 1)
        bearing, sigma = np.radians(table[:, 2:3]), np.radians(table[:, 3])
        sin, cos = np.sin(bearing), np.cos(bearing)
        return cls(origin_m, east * sin + north * cos, east * cos - north * sin, sigma, observer)

    def take(self, rows: Integers) -> "Lines":
        """Return some of the lines."""
        return Lines(*(column[rows] for column in vars(self).values()))

    def misses(self, point_m: Reals) -> Reals:
        """Return (..., lines): by how many sigmas each line misses each point."""
        ahead, aside = self._seen(point_m)
        return np.arctan2(aside, ahead) / self.sigma

    def slopes(self, frame: Reals) -> Reals:
        """Return (lines, 2): how `misses` changes with each metre east and north of a place."""
        ahead, aside = self._seen(frame[0])
        gradient = self.right * ahead[:, None] - self.along * aside[:, None]
        return gradient @ frame[1:].T / (self.sigma * (ahead**2 + aside**2 + 1e-6))[:, None]

    def crossings(self) -> tuple[Reals, bool]:
        """Return where pairs cross well, ahead of both; and whether any pair is not parallel."""
        count = len(self.sigma)
        if count * (count - 1) <= 2 * _MOST_PAIRS:
            pairs = np.array(list(combinations(range(count), 2)), int).reshape(-1, 2)
        else:
            pairs = np.random.default_rng(0).integers(count, size=(_MOST_PAIRS, 2))
        a, b = pairs[self.observer[pairs[:, 0]] != self.observer[pairs[:, 1]]].T
        sine = np.sum(self.along[a] * self.right[b], axis=1)
        steep = np.abs(sine) >= np.sin(np.radians(MIN_CROSSING_DEG))
        a, b = a[steep], b[steep]
        range_m = (
            np.sum((self.origin_m[b] - self.origin_m[a]) * self.right[b], axis=1) / sine[steep]
        )
        points_m = self.origin_m[a] + range_m[:, None] * self.along[a]
        other_m = np.sum((points_m - self.origin_m[b]) * self.along[b], axis=1)
        ahead = (np.minimum(range_m, other_m) > 1) & (np.maximum(range_m, other_m) < MAX_RANGE_M)
        return points_m[ahead], bool(steep.any())

    def _seen(self, point_m: Reals) -> tuple[Reals, Reals]:
        apart_m = point_m[..., None, :] - self.origin_m
        return (apart_m * self.along).sum(axis=-1), (apart_m * self.right).sum(axis=-1)


@dataclass(frozen=True)
class Point:
    """The most likely place, and how well it is known."""

    frame: Reals
    """As `earth.frames`."""
    covariance_m2: Reals
    """(2, 2): east and north."""
    chi_squared: float


def fit(lines: Lines, start_m: Reals) -> Point | None:
    """Descend by Gauss and Newton's method. None means that the lines do not hold it."""
    frame = frames(*place(start_m))
    for _ in range(_STEPS):
        slopes, misses = lines.slopes(frame), lines.misses(frame[0])
        (a, b), (_, c) = (slopes.T @ slopes).tolist()
        if a * c - b * b <= 1e-14 * (a + c) ** 2:
            return None
        covariance_m2 = np.array([[c, -b], [-b, a]]) / (a * c - b * b)
        step_m = -covariance_m2 @ (misses @ slopes)
        turn = slopes @ step_m
        step_m /= max(1.0, 3 * float(np.abs(turn * lines.sigma).max()))
        frame = frames(*place(frame[0] + step_m @ frame[1:]))
        if turn @ turn < 1e-3:
            return Point(frame, covariance_m2, float(np.sum((misses + turn) ** 2)))
    return None
