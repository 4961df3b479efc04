"""Finds signals in one channel's power, where there is no second channel to compare it with."""

import numpy as np

from dsp.channelise.filterbank import OVERLAP
from dsp.thresholds import CHANNEL_BINS, FLOOR_ERROR, SIGMAS
from dsp.types import Integers, Reals

_PARTS = 16
_POOLS = 1, 8


def power_floor(power: Reals) -> Reals:
    """Return the noise in each bin: the median of its part of the band, if no signal fills that."""
    parts = np.median(power.reshape(_PARTS, -1), axis=1)
    parts = np.minimum(parts, 2 * np.median(parts))
    centres = (np.arange(_PARTS) + 0.5) * len(power) / _PARTS - 0.5
    return np.interp(np.arange(len(power)), centres, parts)


def bright_bins(power: Reals, floor: Reals, frames: int, usable_share: float) -> Integers:
    """Return the bins that noise would not make so bright, alone or with their neighbours."""
    away = np.abs(np.arange(len(power)) - len(power) // 2)
    usable = (away > CHANNEL_BINS) & (away < usable_share * len(power) / 2)
    ratio, bright = np.where(usable, power / (floor + 1e-30), 1), np.zeros(len(power), bool)
    for pool in _POOLS:
        # The cube root of a Gamma variable is normal (Wilson and Hilferty, 1931).
        limit = (1 + FLOOR_ERROR) * (1 + SIGMAS * np.sqrt(OVERLAP / (9 * frames * pool))) ** 3
        bright |= np.repeat(ratio.reshape(-1, pool).mean(axis=1) > limit, pool)
    return np.flatnonzero(bright & usable)
