"""Turns the pairs of one band into a sweep, with one row for each sender and direction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dsp.coupling.sweep import ChanceSweep, Sweep
from dsp.geometry import SPEED_OF_LIGHT_M_S, difference, steering, wrap
from dsp.linalg import eigen
from dsp.types import Integers, Mask, Reals
from receiver.config import Config
from receiver.model.traffic import Pair
from receiver.pipeline.sight import Viewpoint

TOO_FAR = "too far away"
_SAME_DEG, _CROWD_DEG, _MOST_DOUBT_DEG = 2.0, 2.0, (1.0, 3.0)
_FOLDED_DEG, _ONE_CHANNEL = 20.0, 2e-3
_FADED, _MOST_RANGE_M = 10.0, 600e3
_SEA_RAD = 0.3
_ANTENNA_SPREAD = 3e-4  # About what the sector matrices leave of a real antenna's response.


@dataclass(frozen=True)
class Directions:
    """The azimuths are by the config's heading."""

    sweep: Sweep
    sender: NDArray[np.str_]
    doubt_deg: Reals

    def __getitem__(self, rows: Mask | Integers) -> "Directions":
        return Directions(self.sweep[rows], self.sender[rows], self.doubt_deg[rows])

    @property
    def senders(self) -> list[str]:
        """Their identities."""
        return sorted(set(self.sender.tolist()))

    @property
    def groups(self) -> Integers:
        """Each row's sender as a number, counted in order of azimuth."""
        _, first, own = np.unique(self.sender, return_index=True, return_inverse=True)
        return np.asarray(np.argsort(np.argsort(self.sweep.azimuth_deg[first]))[own])

    def turned(self, turned_deg: float) -> "Directions":
        """Return the same by a heading that is so much larger."""
        azimuth_deg = wrap(self.sweep.azimuth_deg + turned_deg)
        return replace(self, sweep=replace(self.sweep, azimuth_deg=azimuth_deg))


def directions_of(pairs: Sequence[Pair], config: Config) -> tuple[Directions, dict[str, int]]:
    """Return the rows, and how many pairs were left out for each reason."""
    positions_m, sender = config.array.positions, np.array([one.sender for one in pairs])
    sights = Viewpoint(config.station).sights(pairs)
    bearing_deg, elevation_deg, doubt_deg, range_m = np.array(sights).T
    hertz, spread = np.array([(one.frequency_hz, one.spread) for one in pairs]).T
    response = np.array([one.response for one in pairs]) @ [1, 1j]
    azimuth_deg, middle_hz = wrap(config.station.heading_deg - bearing_deg), np.median(hertz)
    hertz = np.where(np.abs(hertz / middle_hz - 1) < _ONE_CHANNEL, middle_hz, hertz)
    low_deg, high_deg = config.estimator.elevation_range_deg
    own = np.unique(sender, return_inverse=True)[1]
    clearest = np.full(own.max() + 1, np.inf)
    np.minimum.at(clearest, own, spread)
    # The sea's reflection has the same azimuth. It shows only across elements at different heights,
    # and where it nearly cancels the direct wave, so that what is scattered nearby takes over.
    sea_rad = 4 * np.pi * hertz / SPEED_OF_LIGHT_M_S * np.ptp(positions_m[:, 2])
    sea_rad *= np.abs(np.sin(np.radians(elevation_deg)))
    faults = {
        TOO_FAR: range_m > _MOST_RANGE_M,
        "too near": doubt_deg > np.clip(2 * np.median(doubt_deg), *_MOST_DOUBT_DEG),
        "too high": (
            np.abs(elevation_deg - np.clip(elevation_deg, low_deg, high_deg)) > _FOLDED_DEG
        )
        | (sea_rad > _SEA_RAD),
        "in a fade": spread > _FADED * clearest[own] + _ANTENNA_SPREAD / 10,
    }
    kept, dropped = np.ones(len(pairs), bool), {}
    for reason, faulty in faults.items():
        dropped[reason], kept = int(np.sum(kept & faulty)), kept & ~faulty
    rows = []
    for some in _alike(np.flatnonzero(kept), own, azimuth_deg, hertz):
        weight = 1 / (spread[some] + 1e-9)
        offset_deg = np.average(difference(azimuth_deg[some], azimuth_deg[some[0]]), weights=weight)
        # Each response is mostly a linear function of the direction, over so small an angle.
        mean = eigen((response[some].T * weight) @ response[some].conj())[1][:, 0]
        up_deg = np.average(elevation_deg[some], weights=weight)
        rows.append((some[0], azimuth_deg[some[0]] + offset_deg, up_deg, 1 / weight.sum(), mean))
    first, toward_deg, up_deg, noise, means = (
        map(np.array, zip(*rows, strict=True)) if rows else [np.empty(0, int)] * 5
    )
    doubt_deg, toward_deg = doubt_deg[first], wrap(toward_deg)
    weights = 1 / (_ANTENNA_SPREAD + noise + 2 * np.radians(doubt_deg) ** 2)
    # A harbour full of ships is little more than one direction.
    crowd = np.sum(np.abs(difference(toward_deg[:, None], toward_deg)) < _CROWD_DEG, axis=1)
    weights *= np.minimum(3 / crowd, 1) / weights.max(initial=0)
    sweep = ChanceSweep(
        hertz[first], toward_deg, up_deg, means.reshape(-1, len(positions_m)), weights
    )
    return Directions(sweep, sender[first], doubt_deg), dropped


def _alike(rows: Integers, own: Integers, azimuth_deg: Reals, hertz: Reals) -> list[list[int]]:
    """Group the rows that are of one sender, on one frequency, in nearly one direction."""
    groups: dict[tuple[int, int], list[list[int]]] = {}
    for row in rows.tolist():
        known = groups.setdefault((own[row], round(np.log(hertz[row]) / _ONE_CHANNEL)), [])
        near = (
            one
            for one in known
            if abs(difference(azimuth_deg[one[0]], azimuth_deg[row])) < _SAME_DEG
        )
        if (group := next(near, None)) is None:
            known.append(group := [])
        group.append(row)
    return [group for known in groups.values() for group in known]


def folded(sweep: Sweep, config: Config) -> Sweep:
    """Return the rows as they would be at the nearest elevation that the station searches."""
    searched_deg = np.clip(sweep.elevation_deg, *config.estimator.elevation_range_deg)
    there, here = (
        steering(config.array.positions, sweep.frequency_hz, sweep.azimuth_deg, up_deg)
        for up_deg in (searched_deg, sweep.elevation_deg)
    )
    return replace(sweep, elevation_deg=searched_deg, response=sweep.response * there / here)
