"""The latest cells, kept so that a burst can be summed over its own time and band."""

from typing import Any

import numpy as np
import pyfftw

from dsp.channelise.layout import BATCH_FRAMES, TAPS, WIDTH
from dsp.jit import kernel
from dsp.types import Complexes, Integers, Mask, Planes, Reals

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


@kernel("u4[:,:,:,:,::1] i8 b1[:,::1] i8[:,::1] in1 f4[:,:,::1]")
def _outer(words: Any, origin: int, on: Mask, spans: Integers, usable: Reals, sums: Planes) -> None:
    channels = len(sums)
    bits, rows = np.empty((2, channels, _TILE), np.uint32), np.empty((channels, _TILE), np.uint32)
    real, imag = bits[0].view(np.float32), bits[1].view(np.float32)
    for n in range(len(spans)):
        for frame in range(on.shape[1]):
            for low in range(spans[n, 0], spans[n, 1] * on[n, frame], _TILE):
                used = usable[low : min(low + _TILE, spans[n, 1])]
                _fetch(words, origin + frame, low, low + len(used), rows)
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
                        sums[i, j, n] += re
                        sums[j, i, n] += im if j > i else 0


@kernel("u4[:,:,:,:,::1] i8 i8 c8[:,::1] c8[:,:,::1]")
def _beams(words: Any, first: int, low: int, weights: Complexes, beams: Complexes) -> None:
    count, frames, bins = beams.shape
    rows, bits = np.empty((weights.shape[1], bins), np.uint32), np.empty(2 * bins, np.uint32)
    cells = bits.view(np.complex64)
    for frame in range(frames):
        _fetch(words, first + frame, low, low + bins, rows)
        for i in range(len(rows)):
            for k in range(bins):
                bits[2 * k] = rows[i, k] & np.uint32(0xFFFF0000)
                bits[2 * k + 1] = rows[i, k] << np.uint32(16)
            for n in range(count):
                beam, weight = beams[n, frame], weights[n, i]
                for k in range(bins):
                    beam[k] += weight * cells[k]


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
        _outer(self.words, origin, on, spans, usable, sums)
        return sums

    def beams(self, first: int, last: int, low: int, high: int, weights: Complexes) -> Complexes:
        """Return (beams, frames, bins): the channels' sums with each row of weights."""
        beams = np.zeros((len(weights), last - first, high - low), np.complex64)
        _beams(self.words, first, low, np.ascontiguousarray(weights, np.complex64), beams)
        return beams

    def values(self, frames: Integers, low: int, high: int) -> Complexes:
        """Return (frames, channels, bins)."""
        high = min(high, self.power.shape[1])
        words = np.empty((len(frames), self.words.shape[2], high - low), np.uint32)
        _gather(self.words, frames, low, words)
        parts = np.stack([words & 0xFFFF0000, words << 16], axis=-1)
        return parts.view(np.complex64)[..., 0]
