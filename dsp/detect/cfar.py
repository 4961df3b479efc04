"""Finds transients: tiles of the spectrogram that are too brief for the coherence test.

The spectrogram is a ring, so frame `n` is its row `n % len(power)`.
"""

import numpy as np

from dsp.channelise.filterbank import OVERLAP
from dsp.kernels import loops
from dsp.kernels.layout import BATCH_FRAMES, POOL
from dsp.quantiles import gamma_exceeded
from dsp.thresholds import FALSE_ALARM, SIGMAS
from dsp.types import Mask, Reals

_SCALES = 3


def free_weights(power: Reals, occupied: Mask, scale: float, least: float) -> Reals:
    """Return one over the mean power, and zero in unusable bins and those near a signal."""
    free = (power > 0) & ~widened(occupied)
    return (free / np.maximum(power.astype(float) * scale, max(least, 1e-30))).astype(np.float32)


def widened(bins: Mask) -> Mask:
    """Return bins with the two on either side, into which the filter bank lets a signal leak."""
    for _ in range(2):
        bins, before = bins.copy(), bins
        bins[1:] |= before[:-1]
        bins[:-1] |= before[1:]
    return bins


def transients(
    power: Reals, first: int, end: int, weights: Reals, channels: float, hit: Mask
) -> None:
    """Mark tiles of 8 frames by 4, 16 or 64 bins that are brighter than noise would make them."""
    batches = np.empty(((end - first) // BATCH_FRAMES, len(weights) // POOL), np.float32)
    loops.pool_power(power, first, weights, batches)
    # The first row counts the cells of each tile, and the others are the tiles in order of time.
    ones, sums = np.ones(POOL, np.float32), np.empty_like(batches)
    sums[0] = 2 * BATCH_FRAMES * ((weights > 0).reshape(-1, POOL) @ ones)
    np.add(batches[1:], batches[:-1], out=sums[1:])
    for scale in range(_SCALES):
        if scale:
            sums = (sums.reshape(-1, POOL) @ ones).reshape(len(sums), -1)
        # The cube root of a Gamma variable is normal (Wilson and Hilferty, 1931).
        root = 1 + SIGMAS * np.sqrt(OVERLAP / (9 * channels * sums[0] + 1e-9))
        bright = sums[1:].max(axis=0) > sums[0] * root * root * root
        if bright.any():
            groups = hit.reshape(len(bright), -1)
            groups[bright & ~groups.any(axis=1)] = True
        if sums.shape[1] % POOL:
            break


def blips(power: Reals, first: int, end: int, weights: Reals, channels: float, hit: Mask) -> None:
    """Mark tiles of 2 frames by 2 bins that are brighter than noise would make them.

    Such a tile has at least one cell with a quarter of its power, and few cells have that much.
    """
    cells = 2 * 2 * channels / OVERLAP
    threshold = gamma_exceeded(cells, FALSE_ALARM) / cells * 2 * 2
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
