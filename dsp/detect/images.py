"""Takes out the mirror image that a receiver's IQ imbalance makes of a loud signal.

An image is coherent between the channels, and can pass for a wave from the opposite side. But
in each channel it is a multiple of the conjugate of the mirror cell, which no transmitter is.
"""

import numpy as np

from dsp.channelise.filterbank import OVERLAP
from dsp.detect.band import Band
from dsp.jit import kernel
from dsp.linalg import adjoint, pack
from dsp.thresholds import IMAGE_REJECTION, SIGMAS
from dsp.types import Complexes, Detections, Integers, Kind, Mask, Reals

_MOST_CELLS = 8192


@kernel("i8[:,::1] i8[::1] f8[:,:] in1 f8[::1] f8")
def _suspects(
    spans: Integers, sources: Integers, values: Reals, total: Reals, level: Reals, gain: float
) -> Mask:
    """Return the signals whose mirror is loud enough to have made them, or their second source."""
    bins, found = len(total), np.empty(len(spans), np.bool_)
    for n in range(len(spans)):
        mirror = 0.0
        for k in range(max(spans[n, 0], 1), spans[n, 1]):
            mirror += (total[bins - k] - gain * level[bins - k]) * (total[k] > 0)
        weakest = values[n, sources[n] - 1] - values[n, -1]
        found[n] = sources[n] > 0 and mirror > IMAGE_REJECTION * weakest
    return found


@kernel("c8[:,:,::1] c8[:,:,::1] in1")
def _with_mirror(here: Complexes, there: Complexes, usable: Reals) -> Complexes:
    """Return (3, channels): the sums of each cell times its mirror, and of each one's power."""
    frames, channels, bins = here.shape
    sums, total = np.zeros((3, channels), np.complex128), np.full((3, channels), 1e-30 + 0j)
    for k in usable.nonzero()[0]:
        sums[:] = 0
        for frame in range(frames):
            for i in range(channels):
                a, b = (
                    np.complex128(here[frame, i, k]),
                    np.complex128(there[frame, i, bins - 1 - k]),
                )
                sums[0, i] += a * b
                sums[1, i] += a.real**2 + a.imag**2
                sums[2, i] += b.real**2 + b.imag**2
        # An image shows best in the bins where the signal itself is weakest.
        weight = 1 / (sums[1].sum().real + 1e-30)
        for row in range(3):
            for i in range(channels):
                total[row, i] += weight * sums[row, i]
    return total


class Images:
    """Remembers the last leak that it saw clearly, for signals in which it cannot be seen."""

    def __init__(self) -> None:
        self._leak: Complexes | None = None

    def mark(self, band: Band, detections: Detections, on: Mask | None) -> Detections:
        """Describe anew the signals that hold an image, and mark those that are nothing else.

        `on` has each one's frames, from the band's origin. None is the whole integration.
        """
        integration, spans = band.integration, band.bins(detections.edges_hz).round().astype(int)
        noise = band.floor.gain / band.scale
        suspects = _suspects(
            spans, detections.sources, detections.values, band.power, band.floor.level, noise
        )
        # The means of this integration say nothing of a burst that began before it.
        suspects |= (detections.samples[:, 0] < integration.edges[0]) & (detections.sources > 0)
        rows = (suspects & integration.kept).nonzero()[0]
        for row in rows[np.argsort(detections.sources[rows], kind="stable")].tolist():
            whole = np.arange(integration.first, integration.end)
            frames = whole if on is None else band.origin + on[row].nonzero()[0]
            self._subtract(band, detections, row, frames, *spans[row])
        return detections

    def _subtract(
        self, band: Band, detections: Detections, row: int, frames: Integers, low: int, high: int
    ) -> None:
        bins, cells, usable = len(band.hertz), band.integration.cells, band.usable[low:high]
        if low < 1 or not usable.any():
            return
        frames = frames[:: -(-len(frames) * (high - low) // _MOST_CELLS)].copy()
        here = cells.values(frames, low, high)
        there = cells.values(frames, bins + 1 - high, bins + 1 - low)
        snapshots = max(len(frames) * usable.sum() / OVERLAP, 2)
        sums = _with_mirror(here, there, usable)
        cross, near, far = sums[0], sums[1].real, sums[2].real
        leak: Complexes | None = cross / (near + far)
        likeness = np.mean(np.abs(cross) ** 2 / (near * far))
        if likeness < min(SIGMAS / snapshots, 0.5) or far.sum() < IMAGE_REJECTION * near.sum():
            leak = leak if self._leak is None and likeness > SIGMAS / snapshots else self._leak
        elif likeness > max(SIGMAS**2 / snapshots, SIGMAS / len(frames)):
            self._leak = leak  # A click is like its own mirror too, but only for a frame or two.
        if leak is None or np.abs(leak).max() ** 2 > 1 / IMAGE_REJECTION:
            return
        mirrored = there[..., ::-1].conj() * leak.astype(np.complex64)[:, None]
        here = ((here - mirrored) * usable).swapaxes(0, 1).reshape(len(leak), -1).astype(complex)
        sums = pack((here @ adjoint(here) / (band.scale * band.integration.frames))[None])
        values, vectors = band.decompose(sums)
        values *= detections.snapshots[row] / snapshots
        count = band.count(values, np.array([snapshots]))[0]
        whole = 2 * snapshots > detections.snapshots[row]
        left = np.ptp(values[0]) / np.ptp(detections.values[row])
        if left < (0.01 if count else 0.5):  # The leak is never known exactly.
            detections.kind[row], detections.sources[row] = Kind.IMAGE, 1
        elif count:
            if row not in detections.sub_bands and (whole or count < detections.sources[row]):
                detections.values[row], detections.snapshots[row] = values[0], snapshots
                detections.basis[row] = adjoint(vectors[0]) @ band.floor.whitener
            detections.sources[row] = min(count, detections.sources[row])
