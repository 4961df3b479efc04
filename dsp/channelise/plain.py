"""The loops that touch every sample, in plain numba. They serve if the vector forms fail."""

from typing import Any

import numpy as np

from dsp.channelise.layout import BATCH_FRAMES, DEPTH, WIDTH
from dsp.jit import kernel
from dsp.packed import unpack
from dsp.types import Planes, Reals, Samples


@kernel("in2 f4[:,:,::1] f4[:,:,::1]")
def _fold(taps: Reals, frames: Reals, folded: Reals) -> None:
    for channel in range(len(frames)):
        for frame in range(BATCH_FRAMES):
            rows, target = frames[channel, frame:], folded[channel, frame]
            for n in range(frames.shape[2]):
                target[n] = (
                    taps[0, n] * rows[0, n]
                    + taps[1, n] * rows[1, n]
                    + taps[2, n] * rows[2, n]
                    + taps[3, n] * rows[3, n]
                )


def fold(taps: Reals, folded: Reals, ways: int, *frames: Samples) -> None:
    """Weight and add the taps of a batch, from its seven frames."""
    assert ways == 1
    stacked = np.empty((len(folded), DEPTH, frames[0].shape[1]), np.complex64)
    for index, frame in enumerate(frames):
        stacked[:, index] = unpack(frame)
    _fold(taps, stacked.view(np.float32), folded)


@kernel("in3 f4[:,:,:,::1] u4[:,:,:,::1] f4[:,::1]")
def correlate(spectra: Reals, tiles: Reals, cells: Any, power: Reals) -> None:
    """Add the outer products of (channels, frames, 2 * bins) to `tiles`.

    Also write each cell's power over the channels, and the cells in tiles unless `cells` is empty.
    """
    channels = tiles.shape[1]
    parts = np.empty((2, channels, BATCH_FRAMES, WIDTH), np.float32)
    real, imag, bits = parts[0], parts[1], parts.view(np.uint32)
    power[:] = 0
    for index in range(len(tiles)):
        tile, first = tiles[index], WIDTH * index
        for i in range(channels):
            for frame in range(BATCH_FRAMES):
                row, total = spectra[i, frame, 2 * first :], power[frame, first:]
                for k in range(WIDTH):
                    real[i, frame, k], imag[i, frame, k] = row[2 * k], row[2 * k + 1]
                    square = row[2 * k] ** 2 + row[2 * k + 1] ** 2
                    total[k] += square
                    tile[i, i, k] += square
                for k in range(WIDTH * (len(cells) > 0)):
                    upper, lower = bits[0, i, frame, k] + 0x8000, bits[1, i, frame, k] + 0x8000
                    cells[index, i, frame, k] = upper >> 16 << 16 | lower >> 16
        for i in range(channels):
            for j in range(i + 1, channels):
                for frame in range(BATCH_FRAMES):
                    for k in range(WIDTH):
                        a, b, x, y = (
                            real[i, frame, k],
                            imag[i, frame, k],
                            real[j, frame, k],
                            imag[j, frame, k],
                        )
                        tile[i, j, k] += a * x + b * y
                        tile[j, i, k] += b * x - a * y


def drain(tiles: Reals, planes: Planes) -> None:
    """Add tiles to planes, and empty them."""
    planes += tiles.transpose(1, 2, 0, 3).reshape(planes.shape)
    tiles[:] = 0


def copy(samples: Samples, target: Samples, start: int) -> None:
    """Copy samples of any layout into rows, from column `start` on."""
    target[:, start : start + samples.shape[1]] = samples


def combine(spectra: Reals, weights: Reals, total: Reals) -> None:
    """Sum the channels with complex weights, given as `factors`."""
    size = total.shape[1]
    complex_weights = weights[:, 0, 1:size:2] + 1j * weights[:, 1, 1:size:2]
    cells = spectra.view(np.complex64)[..., : size // 2]
    np.sum(cells * complex_weights[:, None], axis=0, out=total.view(np.complex64))
