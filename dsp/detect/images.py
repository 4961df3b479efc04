"""Takes out the mirror image that a receiver's IQ imbalance makes of a loud signal.

An image is coherent between the channels, and can pass for a wave from the opposite side. But
in each channel it is a multiple of the conjugate of the mirror cell, which no transmitter is.
"""

import numpy as np

from dsp.channelise.filterbank import OVERLAP
from dsp.detect.band import Band
from dsp.jit import kernel
from dsp.linalg import adjoint, pack
from dsp.types import Integers, Mask, Reals, Signals

_LOUDER = 20.0  # Than its image. A radio with less rejection than this is broken.
_MOST_CELLS = 8192
_CHANCE = 6.0


@kernel("i8[:,::1] i8[::1] in1 f8[::1] f8")
def _suspects(spans: Integers, sources: Integers, power: Reals, level: Reals, gain: float) -> Mask:
    """Return the signals whose mirror is loud enough to have made them, or their second source."""
    bins, found = len(power), np.empty(len(spans), np.bool_)
    for n in range(len(spans)):
        own = mirror = 0.0
        for k in range(max(spans[n, 0], 1), spans[n, 1]):
            own += (power[k] - gain * level[k]) * (power[k] > 0)
            mirror += (power[bins - k] - gain * level[bins - k]) * (power[k] > 0)
        found[n] = mirror > own * (0.1 if sources[n] > 1 else _LOUDER)
    return found


def without_images(band: Band, signals: Signals) -> Signals | None:
    """Return the signals, with those that hold an image counted and described anew."""
    bins, cells = len(band.hertz), band.integration.cells
    spans, noise = band.spans(signals), band.floor.gain / band.scale
    suspects = _suspects(spans, signals.sources, band.power, band.floor.level, noise)
    if not suspects.any():
        return signals
    for row in suspects.nonzero()[0].tolist():
        low, high = spans[row]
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
