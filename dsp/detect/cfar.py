"""Finds transients: tiles of the spectrogram that are too brief for the coherence test.

The spectrogram is a ring, so frame `n` is its row `n % len(power)`.
"""

import numpy as np
from scipy.special import gammainccinv

from dsp.channelise.filterbank import OVERLAP
from dsp.channelise.layout import BATCH_FRAMES
from dsp.jit import kernel
from dsp.thresholds import FALSE_ALARM, SIGMAS
from dsp.types import Mask, Reals

_POOL, _SCALES = 4, 3


@kernel("in1 b1[::1] f8 f8")
def free_weights(power: Reals, occupied: Mask, scale: float, least: float) -> Reals:
    """Return one over the mean power, and zero in unusable bins and those near a signal."""
    weights = np.empty(len(power), np.float32)
    for k in range(len(power)):
        weights[k] = (power[k] > 0) / max(power[k] * scale, least, 1e-30)
    for k in range(len(power)):
        if occupied[k]:
            weights[max(k - 2, 0) : k + 2 + 1] = 0
    return weights


@kernel("in2 i8 i8 in1 f8 b1[::1]")
def transients(
    power: Reals, first: int, end: int, weights: Reals, channels: float, hit: Mask
) -> None:
    """Mark tiles of 8 frames by 4, 16 or 64 bins that are brighter than noise would make them."""
    groups = len(weights) // _POOL
    row, count = np.empty(len(weights), np.float32), np.zeros(2 * groups, np.float32)
    sums, before = np.zeros(2 * groups, np.float32), np.zeros(2 * groups, np.float32)
    peak = np.zeros(2 * groups, np.float32)
    used = groups + groups // _POOL + groups // _POOL**2
    for frame in range(first - BATCH_FRAMES, end, BATCH_FRAMES):
        if frame < first:  # Count the bins of each group first.
            for k in range(len(row)):
                row[k] = weights[k] > 0
        else:
            at = frame % len(power)
            a, b, c, d = power[at], power[at + 1], power[at + 2], power[at + 3]
            for k in range(len(row)):
                row[k] = (a[k] + b[k] + c[k] + d[k]) * weights[k]
        for n in range(groups):
            k = _POOL * n
            sums[n] = row[k] + row[k + 1] + row[k + 2] + row[k + 3]
        for n in range(used - groups):
            k = _POOL * n
            sums[groups + n] = sums[k] + sums[k + 1] + sums[k + 2] + sums[k + 3]
        for n in range(used):
            if frame < first:
                count[n] = sums[n]
            else:
                peak[n], before[n] = max(peak[n], sums[n] + before[n]), sums[n]
    n = 0
    for scale in range(1, _SCALES + 1):
        size = _POOL**scale
        for start in range(0, len(hit) - size + 1, size):
            cells = 2 * BATCH_FRAMES * count[n]
            # The cube root of a Gamma variable is normal (Wilson and Hilferty, 1931).
            root = 1 + SIGMAS * np.sqrt(OVERLAP / (9 * channels * cells + 1e-9))
            if (
                cells
                and peak[n] > cells * root * root * root
                and not hit[start : start + size].any()
            ):
                hit[start : start + size] = True
            n += 1


def blips(power: Reals, first: int, end: int, weights: Reals, channels: float, hit: Mask) -> None:
    """Mark tiles of 2 frames by 2 bins that are brighter than noise would make them.

    Such a tile has at least one cell with a quarter of its power, and few cells have that much.
    """
    cells = 2 * 2 * channels / OVERLAP
    threshold = gammainccinv(cells, FALSE_ALARM) / cells * 2 * 2
    start = first % len(power)
    for rows in (
        power[start : start + end - first],
        power[: max(start + end - first - len(power), 0)],
    ):
        for low in np.flatnonzero(rows.max(axis=0, initial=0) * weights > threshold / 3).tolist():
            near = slice(max(low - 1, 0), low + 2)
            strip = rows[:, near] * weights[near]
            strip = strip[1:] + strip[:-1]
            hit[near] |= (strip[:, 1:] + strip[:, :-1]).max(initial=0) > threshold
