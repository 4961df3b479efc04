"""Which bins hold more than noise.

Receiver noise is independent from channel to channel, and a wave is not. So the test is on
the coherence between channels, and it holds its false-alarm rate on a floor of any shape.
"""

import numpy as np

from dsp.detect.cfar import widened
from dsp.kernels import loops
from dsp.kernels.layout import POOL
from dsp.quantiles import gamma_exceeded
from dsp.thresholds import FALSE_ALARM, MIN_COHERENCE
from dsp.types import Mask, Planes, Reals

_WIDEST = 256


def pool(planes: Planes, weights: Reals) -> Planes:
    """Return weighted sums of `POOL` neighbouring bins."""
    pooled = np.empty((*planes.shape[:2], planes.shape[2] // POOL), np.float32)
    loops.pool(planes, weights, pooled)
    return pooled


def coherence(planes: Planes) -> Reals:
    """Return the squared coherence summed over pairs of channels.

    On noise, this times the number of snapshots is Gamma distributed, with the pairs as shape.
    """
    out = np.zeros(planes.shape[2], np.float32)
    loops.coherence(planes, out)
    return out


def occupied(planes: Planes, usable: Mask, snapshots: float) -> Mask:
    """Return the bins that are coherent, alone or in a group of up to 256.

    `planes` has unit trace in each bin. What one scale finds is left out of the wider ones,
    with its skirts, so that a loud signal does not light up the noise around it.
    """
    pairs, bins = len(planes) * (len(planes) - 1) // 2, len(usable)
    threshold, ones = gamma_exceeded(pairs, FALSE_ALARM), np.ones(POOL, np.float32)
    found = usable & (coherence(planes) > threshold / snapshots)
    counts = weights = (usable & ~widened(found)).astype(np.float32)
    while bins // len(counts) < _WIDEST and len(counts) % POOL == 0:
        planes, counts = pool(planes, weights), counts.reshape(-1, POOL) @ ones
        cells = counts * snapshots
        least = np.maximum(threshold, pairs + cells * (pairs * MIN_COHERENCE**2))
        hit = coherence(planes) * cells > least
        weights = 1 - hit.astype(np.float32)
        if hit.any():
            found |= usable & hit.repeat(bins // len(hit))
            counts *= weights
    return found
