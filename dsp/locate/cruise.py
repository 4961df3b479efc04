"""The place and velocity of a transmitter from one moving station's bearings alone.

Its range can be known only if the station turns or changes speed (Nardone and Aidala, 1981). The
unknowns are east, north, their rates, and a steady error of the station's heading.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from dsp.types import Reals

_PRIOR = np.array([1e5, 1e5, 15.0, 15.0, np.radians(2.0)])
_STANDING = np.array([1, 1, 1e-7, 1e-7, 1])
_RANGES_M = 300.0, 1200.0, 5000.0
_STEPS, _FREEDOM = 20, 5.0
_LEAST_PLACES = 30
_FITS, _FITTING_SIGMAS = 0.85, 2.5  # Among echoes fewer fit, and a moving reflection is no news.
_BOUND = 6.0
# The antenna's own errors repeat, and so add up to false evidence of up to this much a bearing.
_LASTING = 0.15
_CORRELATED = 0.3  # From this correlation between one miss and the next, errors count as lasting.
_STRAIGHT = 0.03


class Cruise(NamedTuple):
    """At the time of the last bearing."""

    place_m: Reals
    velocity_m_s: Reals
    covariance_m2: Reals
    proven: bool
    """Otherwise it is only likelier than that the transmitter stands."""


@dataclass(frozen=True)
class Drive:
    """One bearing for each place of the station, in order of time. Angles are in radians."""

    origin_m: Reals
    time_s: Reals
    bearing: Reals
    sigma: Reals
    weight: Reals

    def last(self, count: int) -> "Drive":
        """Return the latest part."""
        return Drive(*(column[-count:] for column in vars(self).values()))

    @property
    def straight(self) -> bool:
        """Whether the station has kept to one line."""
        across, along = np.linalg.eigvalsh(np.cov(self.origin_m.T))
        return bool(across < _STRAIGHT**2 * along)

    def misses(self, states: Reals) -> tuple[Reals, Reals]:
        """Return (states, bearings): each miss in sigmas, and its slope by each unknown."""
        age_s = self.time_s - self.time_s[-1]
        apart_m = states[:, None, :2] + states[:, None, 2:4] * age_s[:, None] - self.origin_m
        east, north = apart_m[..., 0], apart_m[..., 1]
        miss = (np.arctan2(east, north) + states[:, 4:] - self.bearing + np.pi) % (2 * np.pi)
        square_m2 = east**2 + north**2 + 1
        x, y = north / square_m2, -east / square_m2
        slopes = np.stack([x, y, x * age_s, y * age_s, np.ones_like(x)], axis=-1)
        return (miss - np.pi) / self.sigma, slopes / self.sigma[:, None]


class _Fit(NamedTuple):
    state: Reals
    covariance: Reals
    evidence: float
    """The logarithm of the bearings' probability under this model, by Laplace's method."""
    fitting: float
    """The share of the bearings that it explains."""


def _fit(drive: Drive, prior: Reals, states: Reals) -> _Fit:
    """Descend from each start by reweighted least squares, and return the best."""
    for _ in range(_STEPS):
        misses, slopes = drive.misses(states)
        weights = drive.weight * (_FREEDOM + 1) / (_FREEDOM + misses**2)
        weighted = (slopes * weights[..., None]).swapaxes(1, 2)
        information = weighted @ slopes + np.diag(prior**-2)
        pull = (weighted @ misses[..., None])[..., 0] + states / prior**2
        steps = np.linalg.solve(information, pull[..., None])
        turns = np.abs((slopes @ steps)[..., 0] * drive.sigma).mean(axis=1, keepdims=True)
        states = states - steps[..., 0] / np.maximum(5 * turns, 1)
    misses = drive.misses(states)[0]
    logs = -(_FREEDOM + 1) / 2 * np.log1p(misses**2 / _FREEDOM) @ drive.weight
    logs -= np.sum((states / prior) ** 2, axis=1) / 2
    best = int(logs.argmax())
    scaled = information[best] * np.outer(prior, prior)
    return _Fit(
        states[best],
        np.linalg.inv(scaled) * np.outer(prior, prior),
        float(logs[best] - np.linalg.slogdet(scaled)[1] / 2),
        float(np.average(np.abs(misses[best]) < _FITTING_SIGMAS, weights=drive.weight)),
    )


def _starts(drive: Drive) -> Reals:
    """Return courses from some range on the first bearing to some range on the last."""
    along = np.column_stack([np.sin(drive.bearing), np.cos(drive.bearing)])
    span_s, starts = drive.time_s[-1] - drive.time_s[0], []
    for ranges_m in product(_RANGES_M, repeat=2):
        first_m, last_m = drive.origin_m[[0, -1]] + along[[0, -1]] * np.array(ranges_m)[:, None]
        starts.append([*last_m, *(last_m - first_m) / max(span_s, 1), 0])
    return np.array(starts)


def _lasting(drive: Drive, state: Reals) -> float:
    """Return how far the errors last from place to place, from 0 for noise to 1."""
    misses = np.clip(drive.misses(state[None])[0][0], -_FITTING_SIGMAS, _FITTING_SIGMAS)
    correlation = misses[1:] @ misses[:-1] / (misses @ misses + 1e-12)
    return float(np.clip(correlation / _CORRELATED, 0, 1))


def cruise(drive: Drive, standing_m: Reals | None) -> Cruise | None:
    """Return a transmitter's course, if one fits the bearings better than any standing place.

    `standing_m` is its best place if it stands. One that has turned is fitted since then.
    """
    count = len(drive.time_s)
    while count >= _LEAST_PLACES and not (part := drive.last(count)).straight:
        starts = _starts(part)
        places = starts[:: len(_RANGES_M) + 1] * [1, 1, 0, 0, 0]
        places = places if standing_m is None else np.vstack([places, [*standing_m, 0, 0, 0]])
        standing = _fit(part, _PRIOR * _STANDING, places)
        moving = _fit(part, _PRIOR, np.vstack([starts, standing.state]))
        if (lasting := _lasting(part, moving.state)) < 1:  # Then near places count for more.
            part = replace(part, weight=part.weight**lasting)
            standing = _fit(part, _PRIOR * _STANDING, standing.state[None])
            moving = _fit(part, _PRIOR, moving.state[None])
        evidence = moving.evidence - standing.evidence - _LASTING * lasting * part.weight.sum()
        if evidence <= 0:
            return None
        if moving.fitting >= _FITS:
            state, covariance_m2 = moving.state, moving.covariance[:2, :2]
            return Cruise(state[:2], state[2:4], covariance_m2, evidence > _BOUND)
        count = 2 * count // 3
    return None
