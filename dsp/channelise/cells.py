"""The latest cells, kept so that a burst can be summed over its own time and band."""

from typing import Any

import numpy as np
import pyfftw

from dsp.kernels import loops
from dsp.kernels.layout import BATCH_FRAMES, TAPS, WIDTH
from dsp.types import Complexes, Integers, Mask, Planes, Reals

_MOST_BYTES = 256 << 20
_TOKEN_FRAMES = BATCH_FRAMES  # Less than an integration is of no use.


class Cells:
    """A ring of frames, which are numbered from the run's start.

    Each part of a cell has eight bits of precision. That adds noise 55 dB below the cell itself.
    """

    def __init__(self, channels: int, bins: int, length: int) -> None:
        """Hold half as much again as an integration of `length` frames, or what fits of that."""
        most = _MOST_BYTES // (4 * (channels + 1) * bins)
        frames = min(3 * length // 2 + 3 * BATCH_FRAMES, most if length <= most else _TOKEN_FRAMES)
        self.frames = frames = frames - frames % BATCH_FRAMES
        shape = frames // BATCH_FRAMES, bins // WIDTH, channels, BATCH_FRAMES, WIDTH
        self.words = pyfftw.zeros_aligned(shape, np.uint32, n=64)
        """In the order in which they are made. One stream is written faster than rows."""
        self.power: Reals = pyfftw.zeros_aligned((frames, bins), np.float32, n=64)
        """(frames, bins): the power of all the channels together."""
        self.centre = np.zeros((channels, frames, 3), np.complex64)
        """The cells that a DC offset reaches, in full precision."""

    def sample(self, frame: Any) -> Any:
        """Return the sample at which a frame's share of the time starts."""
        return (frame + (TAPS - 1) / 2) * self.power.shape[1]

    def sums(self, origin: int, on: Mask, spans: Integers, usable: Reals) -> Planes:
        """Sum outer products over each span of bins, in the frames from `origin` that are on."""
        channels = self.words.shape[2]
        sums = np.zeros((channels, channels, len(spans)), np.float32)
        loops.outer(self.words, origin, on, spans, usable, sums)
        return sums

    def beams(self, first: int, last: int, low: int, high: int, weights: Complexes) -> Complexes:
        """Return (beams, frames, bins): the channels' sums with each row of weights."""
        cells = np.empty((weights.shape[1], last - first, high - low), np.complex64)
        loops.gather(self.words, np.arange(first, last), low, cells.swapaxes(0, 1))
        beams = weights.astype(np.complex64) @ cells.reshape(len(cells), -1)
        return beams.reshape(len(weights), *cells.shape[1:])

    def values(self, frames: Integers, low: int, high: int) -> Complexes:
        """Return (frames, channels, bins)."""
        high = min(high, self.power.shape[1])
        cells = np.empty((len(frames), self.words.shape[2], high - low), np.complex64)
        loops.gather(self.words, frames, low, cells)
        return cells
