"""How many sources a covariance holds."""

from functools import cache

import numpy as np

from dsp.quantiles import beta_exceeded
from dsp.thresholds import DYNAMIC_RANGE, FALSE_ALARM, SIGMAS
from dsp.types import Integers, Mask, Matrices, Reals

_STEP, _STEPS = 1.02, 1400  # Thresholds are tabled for snapshots that grow by this factor.


@cache
def _table(channels: int) -> Reals:
    return np.full((_STEPS, channels - 1), np.nan)


def _thresholds(channels: int, snapshots: float) -> Reals:
    """Return the share of itself and the smaller ones that each eigenvalue of noise stays under.

    The share is taken as Beta distributed around the Tracy-Widom mean (Johnstone, 2001).
    """
    index = np.arange(channels - 1)
    rows, columns = np.sqrt(channels - index), np.sqrt(np.maximum(snapshots - index, 1))
    mean = (rows + columns) * (rows + columns - 1.771 * np.cbrt(1 / rows + 1 / columns))
    shares = np.ones(channels - 1)
    for n in np.flatnonzero(4 * np.maximum(index, 1) < snapshots).tolist():
        if (rest := (rows[n] * columns[n]) ** 2 - mean[n]) > 0:
            shares[n] = beta_exceeded(mean[n], rest, FALSE_ALARM / 10)
    return shares


def count_sources(
    values: Reals, snapshots: Reals, tolerance: float, dynamic_range: float = DYNAMIC_RANGE
) -> Integers:
    """Return the number of eigenvalues, of (signals, channels), that stand above the rest.

    Each must exceed its share of the smaller ones by more than chance allows. Information
    criteria count a source in any slight inequality of the noise once snapshots are many,
    so a further source must also be `tolerance` times the noise.
    """
    channels, table = values.shape[1], _table(values.shape[1])
    steps = np.minimum(np.log(np.maximum(snapshots, 1)) / np.log(_STEP), _STEPS - 1).astype(int)
    for step in steps[np.isnan(table[steps, 0])].tolist():
        table[step] = _thresholds(channels, _STEP**step)
    # Each eigenvalue's sum with the smaller ones.
    tail, own = np.cumsum(values[:, ::-1], axis=1)[:, ::-1], values[:, :-1]
    stands = own * np.arange(channels - 1, 0, -1) > tolerance * tail[:, 1:]
    stands &= own > dynamic_range * values[:, :1]
    stands[:, 0] = True
    stands &= own > table[steps] * tail[:, :-1]
    return np.max(stands * np.arange(1, channels), axis=1)


def one_source(values: Reals, basis: Matrices, snapshots: Reals) -> Mask:
    """Return which sums of few snapshots hold a wave. `values` are in units of the known noise.

    The largest eigenvalue must pass the edge of noise's by more than chance allows, outweigh the
    rest, and not belong to one channel alone.
    """
    channels, shares = values.shape[1], np.abs(basis[:, 0]) ** 2
    edge = (np.sqrt(channels) + np.sqrt(snapshots) + SIGMAS / 2) ** 2
    shared = shares.max(axis=1) < (1 - 1 / channels**2) ** channels * shares.sum(axis=1)
    wave = (values[:, 0] > np.maximum(edge, values[:, 1:].sum(axis=1))) & shared
    return wave & (snapshots < channels**2)
