"""Which bins hold more than noise.

Receiver noise is independent from channel to channel, and a wave is not. So the test is on
the coherence between channels, and it holds its false-alarm rate on a floor of any shape.
"""

from functools import cache

import numpy as np
from scipy.special import gammainccinv

from dsp.jit import kernel
from dsp.thresholds import FALSE_ALARM, MIN_COHERENCE
from dsp.types import Mask, Planes, Reals

POOL = 4
_WIDEST = 256
_SKIRT_BINS = 2


@kernel("in3 in1 f4[:,:,::1]")
def _pool(planes: Planes, weights: Reals, pooled: Planes) -> None:
    channels, _, groups = pooled.shape
    for i in range(channels):
        for j in range(channels):
            row, out = planes[i, j], pooled[i, j]
            for group in range(groups):
                total = np.float32(0)
                for k in range(POOL):
                    total += row[POOL * group + k] * weights[POOL * group + k]
                out[group] = total


@kernel("in3 f4[::1]")
def _coherence(planes: Planes, out: Reals) -> None:
    channels, _, bins = planes.shape
    tiny = np.float32(1e-30)
    for i in range(channels):
        for j in range(i + 1, channels):
            real, imag, first, second = planes[i, j], planes[j, i], planes[i, i], planes[j, j]
            for k in range(bins):
                out[k] += (real[k] * real[k] + imag[k] * imag[k]) / (first[k] * second[k] + tiny)


def pool(planes: Planes, weights: Reals) -> Planes:
    """Return weighted sums of `POOL` neighbouring bins."""
    pooled = np.empty((*planes.shape[:2], planes.shape[2] // POOL), np.float32)
    _pool(planes, weights, pooled)
    return pooled


def coherence(planes: Planes) -> Reals:
    """Return the squared coherence summed over pairs of channels.

    On noise, this times the number of snapshots is Gamma distributed, with the pairs as shape.
    """
    out = np.zeros(planes.shape[2], np.float32)
    _coherence(planes, out)
    return out


@cache
def _threshold(pairs: int) -> float:
    return float(gammainccinv(pairs, FALSE_ALARM))


@kernel("in3 b1[::1] f8 f8")
def _occupied(planes: Planes, usable: Mask, snapshots: float, threshold: float) -> Mask:
    channels, _, bins = planes.shape
    pairs = channels * (channels - 1) // 2
    score, found = np.zeros(bins, np.float32), np.empty(bins, np.bool_)
    _coherence(planes, score)
    counts = np.empty(bins, np.float32)
    for k in range(bins):
        found[k], counts[k] = usable[k] and score[k] * snapshots > threshold, usable[k]
    for k in range(bins):
        if found[k]:
            for near in range(max(k - _SKIRT_BINS, 0), min(k + _SKIRT_BINS + 1, bins)):
                counts[near] = 0
    weights, size = counts.copy(), 1
    while size < _WIDEST and size * POOL <= bins:
        size *= POOL
        pooled, score = (
            np.empty((channels, channels, bins // size), np.float32),
            score[: bins // size],
        )
        _pool(planes, weights, pooled)
        planes, score[:] = pooled, 0
        _coherence(planes, score)
        for group in range(len(score)):
            count = np.float32(0)
            for k in range(POOL):
                count += counts[POOL * group + k]
            cells = count * snapshots
            hit = score[group] * cells > max(threshold, pairs * (1 + cells * MIN_COHERENCE**2))
            weights[group], counts[group] = not hit, 0 if hit else count
            for k in range(size * group, size * (group + hit)):
                found[k] = usable[k]
    return found


def occupied(planes: Planes, usable: Mask, snapshots: float) -> Mask:
    """Return the bins that are coherent, alone or in a group of up to 256.

    `planes` has unit trace in each bin. What one scale finds is left out of the wider ones,
    with its skirts, so that a loud signal does not light up the noise around it.
    """
    return _occupied(planes, usable, snapshots, _threshold(len(planes) * (len(planes) - 1) // 2))
