"""Takes out the mirror image that a receiver's IQ imbalance makes of a loud signal.

An image is coherent between the channels, and can pass for a wave from the opposite side. But
in each channel it is a multiple of the conjugate of the mirror cell, which no transmitter is.
"""

import numpy as np

from dsp.channelise.filterbank import OVERLAP
from dsp.detect.band import Band
from dsp.jit import kernel
from dsp.linalg import adjoint, pack
from dsp.types import Complexes, Integers, Mask, Reals, Signals

_LOUDER = 20.0  # Than its image. A radio with less rejection than this is broken.
_MOST_CELLS = 8192
_CHANCE, _CLEAR = 6.0, 30.0  # Squared correlations, times the snapshots.


@kernel("i8[:,::1] i8[::1] f8[:,:] in1 f8[::1] f8")
def _suspects(
    spans: Integers, sources: Integers, values: Reals, total: Reals, level: Reals, gain: float
) -> Mask:
    """Return the signals whose mirror is loud enough to have made them, or their second source."""
    bins, found = len(total), np.empty(len(spans), np.bool_)
    for n in range(len(spans)):
        own = mirror = 0.0
        for k in range(max(spans[n, 0], 1), spans[n, 1]):
            own += (total[k] - gain * level[k]) * (total[k] > 0)
            mirror += (total[bins - k] - gain * level[bins - k]) * (total[k] > 0)
        own = min(own, values[n, 0] - values[n, -1])  # A burst in its bins is another signal.
        found[n] = mirror > own * (0.1 if sources[n] > 1 else _LOUDER)
    return found


def _frames(
    band: Band, signals: Signals, row: int, frames: Integers, low: int, high: int
) -> Integers:
    """Return those of the frames in a signal's time that it was summed over.

    They are fewer if it is the rest between bursts, or very many bursts.
    """
    count = round(signals.snapshots[row] * OVERLAP / band.usable[low:high].sum())
    if count > 0.9 * len(frames) - 2:
        return frames
    cells = band.integration.cells
    each = cells.power[frames % cells.frames, low:high] @ band.usable[low:high]
    own = signals.values[row].sum() * band.scale * band.integration.frames / count
    return frames[np.argsort(each if own < each.mean() else -each)[:count]]


class Images:
    """Remembers the last leak that it saw clearly, for signals in which it cannot be seen."""

    def __init__(self) -> None:
        self._leak: Complexes | None = None

    def without(self, band: Band, signals: Signals) -> Signals | None:
        """Return the signals, with those that hold an image counted and described anew."""
        spans, noise = band.spans(signals), band.floor.gain / band.scale
        suspects = _suspects(
            spans, signals.sources, signals.values, band.power, band.floor.level, noise
        )
        suspects |= signals.samples[:, 0] < band.integration.edges[0]  # Not in those means.
        if not suspects.any():
            return signals
        rows = suspects.nonzero()[0]
        for row in rows[np.argsort(signals.sources[rows], kind="stable")].tolist():
            self._subtract(band, signals, row, *spans[row])
        return signals.where(signals.sources > 0)

    def _subtract(self, band: Band, signals: Signals, row: int, low: int, high: int) -> None:
        bins, cells, usable = len(band.hertz), band.integration.cells, band.usable[low:high]
        first, end = band.frames(signals)[row].round().astype(int)
        if low < 1 or not usable.any() or not band.integration.end - cells.frames <= first < end:
            return
        frames = _frames(band, signals, row, np.arange(first, end), low, high)
        frames = frames[: max(_MOST_CELLS // (high - low), 4)]
        here = cells.values(frames, low, high).swapaxes(0, 1) * usable.astype(float)
        there = cells.values(frames, bins + 1 - high, bins + 1 - low).swapaxes(0, 1)[..., ::-1]
        snapshots = max(len(frames) * usable.sum() / OVERLAP, 2)
        # An image shows best in the bins where the signal itself is weakest.
        weights = usable / (np.sum(np.abs(here) ** 2, axis=(0, 1)) + 1e-30)
        products = here * there, np.abs(here) ** 2, np.abs(there) ** 2
        cross, near, far = (one.sum(axis=1) @ weights + 1e-30 for one in products)
        leak: Complexes | None = cross / (near + far)
        likeness = np.mean(np.abs(cross) ** 2 / (near * far))
        if likeness < min(_CHANCE / snapshots, 0.5) or far.sum() < _LOUDER * near.sum():
            leak = leak if self._leak is None and likeness > _CHANCE / snapshots else self._leak
        elif likeness > _CLEAR / snapshots:
            self._leak = leak
        if leak is None or np.abs(leak).max() ** 2 > 1 / _LOUDER:
            return
        here = (here - leak[:, None, None] * usable * there.conj()).reshape(len(leak), -1)
        sums = pack((here @ adjoint(here) / (band.scale * band.integration.frames))[None])
        values, vectors = band.decompose(sums)
        count = band.count(values, np.array([snapshots]))[0]
        whole = snapshots > 0.8 * signals.snapshots[row]
        if row not in signals.sub_bands and (whole or count < signals.sources[row]):
            signals.values[row] = values[0] * signals.snapshots[row] / snapshots
            signals.basis[row] = adjoint(vectors[0]) @ band.floor.whitener
            signals.snapshots[row] = snapshots
        signals.sources[row] = min(count, signals.sources[row])
