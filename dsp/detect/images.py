"""Takes out the mirror image that a receiver's IQ imbalance makes of a loud signal.

An image is coherent between the channels, and can pass for a wave from the opposite side. But
in each channel it is a multiple of the conjugate of the mirror cell, which no transmitter is.
"""

import numpy as np

from dsp.channelise.filterbank import OVERLAP
from dsp.detect.band import Band, span_totals
from dsp.linalg import adjoint, pack
from dsp.thresholds import IMAGE_REJECTION, SIGMAS
from dsp.types import Complexes, Detections, Integers, Kind, Mask, Reals

_MOST_CELLS = 8192


def _suspects(band: Band, detections: Detections, spans: Integers) -> Mask:
    """Return the detections whose mirror is loud enough to have made their weakest source."""
    excess = band.power - band.floor.gain / band.scale * band.floor.level
    mirror = span_totals(np.append(0, excess[:0:-1]) * (band.power > 0), spans)
    values, sources = detections.values, detections.sources
    weakest = values[np.arange(len(values)), sources - 1] - values[:, -1]
    return (sources > 0) & (mirror > IMAGE_REJECTION * weakest)


def _with_mirror(
    here: Complexes, there: Complexes, usable: Reals
) -> tuple[Complexes, Reals, Reals]:
    """Return each channel's sums of a cell times its mirror, and of each one's power."""
    a, b = here.astype(complex), there[..., ::-1].astype(complex)
    squares = (np.einsum("fck,fck->ck", one.view(float), one.view(float)) for one in (a, b))
    near, far = (one[:, ::2] + one[:, 1::2] for one in squares)
    # An image shows best in the bins where the signal itself is weakest.
    weight = usable / (near.sum(axis=0) + 1e-30)
    return (a * b).sum(axis=0) @ weight, near @ weight + 1e-30, far @ weight + 1e-30


class Images:
    """Remembers the last leak that it saw clearly, for signals in which it cannot be seen."""

    def __init__(self) -> None:
        self._leak: Complexes | None = None

    def mark(self, band: Band, detections: Detections, on: Mask | None) -> Detections:
        """Describe anew the signals that hold an image, and mark those that are nothing else.

        `on` has each one's frames, from the band's origin. None is the whole integration.
        """
        integration, spans = band.integration, band.bins(detections.edges_hz).round().astype(int)
        suspects = _suspects(band, detections, spans)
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
        cross, near, far = _with_mirror(here, there, usable)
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
