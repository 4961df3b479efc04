"""How many sources a covariance holds."""

import numpy as np
from scipy.special import betainccinv

from dsp.types import Integers, Reals

_FALSE_ALARM = 1e-9
_DYNAMIC_RANGE = 1e-3  # Below this, an eigenvalue may be the loudest source's own spread.


def count_sources(
    values: Reals, snapshots: Reals, tolerance: float, dynamic_range: float = _DYNAMIC_RANGE
) -> Integers:
    """Return the number of eigenvalues, of (signals, channels), that stand above the rest.

    Each must exceed its share of the smaller ones by more than chance allows. The share is
    taken as Beta distributed around the Tracy-Widom mean (Johnstone, 2001). Information
    criteria count a source in any slight inequality of the noise once snapshots are many,
    so a further source must also be `tolerance` times the noise.
    """
    channels = values.shape[1]
    size = channels - np.arange(channels - 1)
    tail = np.cumsum(values[:, ::-1], axis=1)[:, ::-1]
    passed = values[:, :-1] * (size - 1) > tolerance * tail[:, 1:]
    passed &= values[:, :-1] > dynamic_range * values[:, :1]
    passed &= channels - size < snapshots[:, None] / 4
    passed[:, 0] = True
    signal, index = np.nonzero(passed)
    rows, columns = np.sqrt(size[index]), np.sqrt(snapshots[signal] - index)
    mean = (rows + columns) * (rows + columns - 1.771 * np.cbrt(1 / rows + 1 / columns))
    least = betainccinv(mean, (rows * columns) ** 2 - mean, _FALSE_ALARM)
    passed[signal, index] = values[signal, index] > least * tail[signal, index]
    return (passed * np.arange(1, channels)).max(axis=1)
