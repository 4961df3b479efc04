"""Takes out the mirror image that a receiver's IQ imbalance makes of a loud signal.

An image is coherent between the channels, and can pass for a wave from the opposite side. But
in each channel it is a multiple of the conjugate of the mirror cell, which no transmitter is.
"""

import numpy as np

from dsp.channelise.filterbank import OVERLAP
from dsp.detect.band import Band
from dsp.linalg import adjoint, pack
from dsp.types import Signals

_LOUDER = 20.0  # Than its image. A radio with less rejection than this is broken.
_MOST_CELLS = 8192
_CHANCE = 6.0


def without_images(band: Band, signals: Signals) -> Signals | None:
    """Return the signals, with those that hold an image counted and described anew."""
    bins, cells = len(band.hertz), band.integration.cells
    spans, power = band.spans(signals), np.zeros(bins + 1)
    np.cumsum(band.power, out=power[1:])
    own = power[spans[:, 1]] - power[spans[:, 0]]
    mirror = power[np.minimum(bins + 1 - spans[:, 0], bins)] - power[bins + 1 - spans[:, 1]]
    suspect = mirror > np.where(signals.sources > 1, 0.1, 1) * own
    for row in suspect.nonzero()[0].tolist():
        low, high = spans[row]
        # A burst's image is diluted by noise in these means, so look at excess power.
        noise = band.floor.gain * band.floor.level[low:high].sum() / band.scale
        if signals.sources[row] == 1 and mirror[row] - noise < _LOUDER * (own[row] - noise):
            continue
        first, end = band.frames(signals)[row].round().astype(int)
        end = min(end, first + max(_MOST_CELLS // (high - low), 4))
        if low < 1 or end <= first or first < band.integration.end - cells.frames:
            continue
        usable, channels = band.usable[low:high], len(band.planes)
        here, there = (
            (one * usable).swapaxes(0, 1).reshape(channels, -1).astype(complex)
            for one in (
                cells.values(first, end, low, high),
                cells.values(first, end, bins + 1 - high, bins + 1 - low)[..., ::-1],
            )
        )
        snapshots = (end - first) * usable.sum() / OVERLAP
        cross = np.sum(here * there, axis=1)
        near, far = (np.sum(np.abs(one) ** 2, axis=1) + 1e-30 for one in (here, there))
        leak = cross / (near + far)
        chance = np.mean(np.abs(cross) ** 2 / (near * far)) * snapshots < _CHANCE
        if np.abs(leak).max() ** 2 > 1 / _LOUDER or (chance and snapshots > 2 * _CHANCE):
            continue
        here -= leak[:, None] * there.conj()
        sums = pack((here @ adjoint(here) / (band.scale * band.integration.frames))[None])
        values, vectors = band.decompose(sums)
        count = band.count(values, np.array([max(snapshots, 2)]))[0]
        signals.sources[row] = min(count, signals.sources[row])
        if row not in signals.sub_bands:
            signals.values[row] = values[0] * signals.snapshots[row] / snapshots
            signals.basis[row] = adjoint(vectors[0]) @ band.floor.whitener
            signals.snapshots[row] = snapshots
    return signals.where(signals.sources > 0)
