"""The latest cells, kept so that a burst can be summed over its own time and band."""

from typing import Any

import numpy as np
import pyfftw

from dsp.channelise.kernels import BATCH_FRAMES, TAPS
from dsp.jit import kernel
from dsp.lanes import WIDTH
from dsp.types import Complexes, Integers, Planes, Reals

_MOST_BYTES = 256 << 20
_TOKEN_FRAMES = BATCH_FRAMES  # Less than an integration is of no use.
_TILE = 256


@kernel("u4[:,:,:,:,::1] i8 i8 i8 u4[:,::1]")
def _fetch(words: Any, frame: int, low: int, high: int, rows: Any) -> None:
    """Copy some bins of a frame into a row for each channel."""
    batch, row = words[frame // BATCH_FRAMES % len(words)], frame % BATCH_FRAMES
    for tile in range(low // WIDTH, (high - 1) // WIDTH + 1):
        start, end = max(low, tile * WIDTH), min(high, (tile + 1) * WIDTH)
        for i in range(len(rows)):
            source, target = batch[tile, i, row, start - tile * WIDTH :], rows[i, start - low :]
            for k in range(end - start):
                target[k] = source[k]


@kernel("u4[:,:,:,:,::1] i8[::1] i8 u4[:,:,::1]")
def _gather(words: Any, frames: Integers, low: int, target: Any) -> None:
    for n in range(len(frames)):
        _fetch(words, frames[n], low, low + target.shape[2], target[n])


@kernel("u4[:,:,:,:,::1] i8 i8 in1 f4[:,:,::1]")
def _outer(words: Any, first: int, low: int, weights: Reals, planes: Planes) -> None:
    channels, _, frames = planes.shape
    bits, rows = np.empty((2, channels, _TILE), np.uint32), np.empty((channels, _TILE), np.uint32)
    real, imag = bits[0].view(np.float32), bits[1].view(np.float32)
    for frame in range(frames):
        for start in range(0, len(weights), _TILE):
            used = weights[start : start + _TILE]
            _fetch(words, first + frame, low + start, low + start + len(used), rows)
            for i in range(channels):
                row = rows[i]
                for k in range(len(used)):
                    bits[0, i, k] = row[k] & np.uint32(0xFFFF0000)
                    bits[1, i, k] = row[k] << np.uint32(16)
            for i in range(channels):
                for j in range(i, channels):
                    re = im = np.float32(0)
                    for k in range(len(used)):
                        re += used[k] * (real[i, k] * real[j, k] + imag[i, k] * imag[j, k])
                        im += used[k] * (imag[i, k] * real[j, k] - real[i, k] * imag[j, k])
                    planes[i, j, frame] += re
                    planes[j, i, frame] += im if j > i else 0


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

    def sample(self, frame: Any) -> Any:
        """Return the sample at which a frame's share of the time starts."""
        return (frame + (TAPS - 1) / 2) * self.power.shape[1]

    def planes(self, first: int, last: int, low: int, weights: Reals) -> Planes:
        """Return each frame's outer products, summed with weights over the bins from `low` on."""
        channels = self.words.shape[2]
        planes = np.zeros((channels, channels, last - first), np.float32)
        _outer(self.words, first, low, weights, planes)
        return planes

    def values(self, frames: Integers, low: int, high: int) -> Complexes:
        """Return (frames, channels, bins)."""
        high = min(high, self.power.shape[1])
        words = np.empty((len(frames), self.words.shape[2], high - low), np.uint32)
        _gather(self.words, frames, low, words)
        parts = np.stack([words & 0xFFFF0000, words << 16], axis=-1)
        return parts.view(np.complex64)[..., 0]
