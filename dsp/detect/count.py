"""How many sources a covariance holds."""

from functools import cache

import numpy as np
from scipy.special import betainccinv

from dsp.jit import kernel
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
    least = betainccinv(mean, (rows * columns) ** 2 - mean, FALSE_ALARM / 10)
    return np.where(4 * np.maximum(index, 1) < snapshots, np.nan_to_num(least, nan=1), 1)


@kernel("f8[:,::1] f8[::1] f8[:,::1] f8 f8 i8[::1]")
def _count(
    values: Reals, snapshots: Reals, table: Reals, tolerance: float, least: float, out: Integers
) -> int:
    """Return -1, or a row that the table still lacks."""
    channels = values.shape[1]
    for row in range(len(values)):
        step = min(int(np.log(max(snapshots[row], 1)) / np.log(_STEP)), _STEPS - 1)
        if np.isnan(table[step, 0]):
            return step
        below, out[row] = values[row, -1], 0
        for n in range(channels - 2, -1, -1):
            value = values[row, n]
            plain = (
                value * (channels - 1 - n) > tolerance * below and value > least * values[row, 0]
            )
            below += value
            if (plain or n == 0) and value > table[step, n] * below:
                out[row] = n + 1
                break
    return -1


def count_sources(
    values: Reals, snapshots: Reals, tolerance: float, dynamic_range: float = DYNAMIC_RANGE
) -> Integers:
    """Return the number of eigenvalues, of (signals, channels), that stand above the rest.

    Each must exceed its share of the smaller ones by more than chance allows. Information
    criteria count a source in any slight inequality of the noise once snapshots are many,
    so a further source must also be `tolerance` times the noise.
    """
    values, snapshots = np.ascontiguousarray(values, float), np.ascontiguousarray(snapshots, float)
    table, counts = _table(values.shape[1]), np.empty(len(values), np.int64)
    while (step := _count(values, snapshots, table, tolerance, dynamic_range, counts)) >= 0:
        table[step] = _thresholds(values.shape[1], _STEP**step)
    return counts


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
