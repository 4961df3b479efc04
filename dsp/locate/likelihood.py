"""How likely each place is, given bearings of which any may be a reflection.

A bearing is direct, and good to its sigma; or bent by a near wall; or guided along the street that
the station is in; or from anywhere. The stronger a signal is for its distance, the likelier it is
to be direct, since no reflection adds power. So it is close to the emitter, where nothing is in
the way: a corner that the signal bends round has bearings beside it that point elsewhere.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsp.locate.lines import Lines
from dsp.types import Integers, Mask, Reals


class _Surroundings(NamedTuple):
    weak_direct: float
    """The chance that a weak signal's bearing is direct."""
    strong_direct: float
    bent: float
    """The share of the other bearings that are bent, by about `bent_deg`."""
    bent_deg: float
    guided: float
    core: float
    """The share of a claimed variance that direct bearings have. The rest allows for echoes."""


_MAST = _Surroundings(0.3, 0.8, 0.9, 15.0, 0.0, 1.0)
_STREET = _Surroundings(0.05, 0.5, 0.2, 20.0, 0.45, 0.4)
GPS_ERROR_M = 3.0
_GUIDED_DEG = 12.0
_IN_SIGHT_M, _NEAR_DIRECT = 40.0, 0.9  # Within about a street's width, little is in the way.
_WEAK_DB, _WEAK_SPREAD_DB = 6.0, 4.0  # Below the strong signals' level.
_DECADE_DB, _SHADOWING_DB = 25.0, 8.0  # Loss for each tenfold distance, and its scatter.
_LEVEL_SHARE = 0.3  # Shadows last longer than errors of bearing do.
_NEAREST_M, _LEAST_REACH_M = 30.0, 300.0


@dataclass(frozen=True)
class Plane:
    """Bearings on the plane that touches the earth at one place, in metres east and north."""

    frame: Reals
    origin_m: Reals
    bearing: Reals
    """In radians, as `sigma` is."""
    sigma: Reals
    starts: Integers
    """Where each observer's bearings begin. At most one of those is of this emitter."""
    weight: Reals
    """For each observer. Errors last along a street, so places near each other count for less."""
    snr_db: Reals
    course: Reals
    """In radians. It is NaN for a station that does not move."""

    @classmethod
    def of(cls, lines: Lines, frame: Reals, weight: Reals, snr_db: Reals, course: Reals) -> "Plane":
        """The lines must be in order of observer."""
        starts = np.flatnonzero(np.diff(lines.observer, prepend=-1))
        origin_m = (lines.origin_m - frame[0]) @ frame[1:].T
        bearing = np.arctan2(*frame[1:] @ lines.along.T)
        return cls(frame, origin_m, bearing, lines.sigma, starts, weight[starts], snr_db, course)

    @cached_property
    def moving(self) -> Mask:
        """Which bearings were taken on the move."""
        return ~np.isnan(self.course)

    @cached_property
    def reach_m(self) -> float:
        """The distance from the observers within which an emitter is to be expected."""
        return max(float(np.hypot(*self.origin_m.std(axis=0))) * 2, _LEAST_REACH_M)

    @cached_property
    def _priors(self) -> Reals:
        """(the fields of `_Surroundings`, bearings)."""
        return np.where(self.moving[:, None], _STREET, _MAST).T.astype(np.float32)

    @cached_property
    def _stray(self) -> Reals:
        """Each bearing's density, if it has nothing to do with where the emitter is."""
        _, _, bent, _, guided, _ = self._priors
        across = (self.bearing - np.nan_to_num(self.course) + np.pi / 2) % np.pi - np.pi / 2
        along_street = _student(across, _STREET.core * np.radians(_GUIDED_DEG) ** 2) / 2
        return (guided * along_street + (1 - bent - guided) / (2 * np.pi)).astype(np.float32)

    def turned(self, angle: float) -> "Plane":
        """Return the same, with a steady error taken off the moving stations' headings."""
        return replace(self, bearing=self.bearing - angle * self.moving)

    def misses(self, points_m: Reals) -> tuple[Reals, Reals]:
        """Return (points, bearings): by what angle each misses, and its squared range."""
        east, north = (
            (points_m[:, None, axis] - self.origin_m[:, axis]).astype(np.float32) for axis in (0, 1)
        )
        sin, cos = np.sin(self.bearing).astype(np.float32), np.cos(self.bearing).astype(np.float32)
        miss = np.arctan2(east * cos - north * sin, east * sin + north * cos)
        return miss, east**2 + north**2 + np.float32(1)

    def terms(self, points_m: Reals) -> tuple[Reals, Reals, Reals]:
        """Return each bearing's density, the direct path's part of it, and the places' own logs."""
        miss, square_m2 = self.misses(points_m)
        weak, strong, bent, bent_deg, _, core = self._priors
        logs = -1.5 * np.log1p(square_m2.min(axis=1) / self.reach_m**2).astype(float)
        # Different receivers' levels compare only roughly, so they get twice the margin.
        top_db = self.snr_db[~self.moving].max(initial=-np.inf)
        below_db = np.tile((top_db - self.snr_db - _WEAK_DB).astype(np.float32), (len(miss), 1))
        if self.moving.any():
            log_range = np.log10(square_m2 + np.float32(_NEAREST_M**2)) / 2
            level_db = (self.snr_db.astype(np.float32) + _DECADE_DB * log_range)[:, self.moving]
            level_db -= level_db.mean(axis=1, keepdims=True)
            tops_db = 5 * np.log10(np.mean(10 ** np.minimum(level_db / 5, 30), axis=1))
            below_db[:, self.moving] = tops_db[:, None] - level_db
            looks = self.weight[self.moving[self.starts]].sum() * _LEVEL_SHARE
            logs -= looks / 2 * np.log(np.mean(level_db**2, axis=1) + _SHADOWING_DB**2)
        strength = (1 - np.tanh((below_db - _WEAK_DB) / (2 * _WEAK_SPREAD_DB))) / 2
        chance = weak + (strong - weak) * strength
        chance += (_NEAR_DIRECT - chance) * np.exp(-square_m2 / np.float32(_IN_SIGHT_M**2))
        variance = self.sigma.astype(np.float32) ** 2
        variance = core * (variance + np.float32(GPS_ERROR_M**2) * self.moving / square_m2)
        direct = chance * _student(miss, variance)
        rest = bent * _student(miss, variance + _STREET.core * np.radians(bent_deg) ** 2)
        return direct + (1 - chance) * (rest + self._stray), direct, logs

    def log_density(self, points_m: Reals) -> Reals:
        """Return the logarithm of each place's probability per area, up to a constant."""
        density, _, logs = self.terms(points_m)
        if len(self.starts) < len(self.bearing):
            density = np.add.reduceat(density, self.starts, axis=1)
        return logs + np.log(density) @ self.weight


def _student(miss: Reals, variance: Reals) -> Reals:
    """Student's density with three degrees of freedom: a bearing's errors have long tails."""
    return np.float32(0.3676) / np.sqrt(variance) / (1 + miss**2 / (3 * variance)) ** 2
