"""The loops that touch every sample. Complex arrays arrive as float32 pairs."""

import numpy as np

from dsp.jit import kernel
from dsp.types import Integers, Reals

TAPS = 4
BATCH_FRAMES = 4
TILE_BINS = 128


@kernel("pairs u8[:,::1] i8")
def deinterleave(samples: Integers, ring: Integers, start: int) -> None:
    """Copy (samples, channels) into (channels, samples), one complex number as one word."""
    count, channels = samples.shape
    for first in range(0, count, 512):
        tile = samples[first : first + 512]
        for channel in range(channels):
            row = ring[channel, start + first :]
            for n in range(len(tile)):
                row[n] = tile[n, channel]


@kernel("in3 i8 in2 f4[:,:,::1]")
def fold(ring: Reals, oldest: int, taps: Reals, folded: Reals) -> None:
    """Weight and add the taps of each frame of a batch.

    `ring` is (channels, frames, 2 * bins), circular in frames from `oldest`.
    """
    channels, depth, width = ring.shape
    h0, h1, h2, h3 = taps[0], taps[1], taps[2], taps[3]
    for channel in range(channels):
        for frame in range(BATCH_FRAMES):
            x0 = ring[channel, (oldest + frame) % depth]
            x1 = ring[channel, (oldest + frame + 1) % depth]
            x2 = ring[channel, (oldest + frame + 2) % depth]
            x3 = ring[channel, (oldest + frame + 3) % depth]
            out = folded[channel, frame]
            for n in range(width):
                out[n] = h0[n] * x0[n] + h1[n] * x1[n] + h2[n] * x2[n] + h3[n] * x3[n]


@kernel("in3 f4[:,:,::1] f4[:,::1] b1")
def correlate(spectra: Reals, planes: Reals, scratch: Reals, fresh: bool) -> None:
    """Add a batch's outer products to `planes`, or start them anew.

    `spectra` is (channels, frames, 2 * bins). A tile at a time is split into real and
    imaginary rows in `scratch`, (channels, 2 * frames * tile), which stays in the L1 cache.
    """
    channels, _, bins = planes.shape
    half = BATCH_FRAMES * TILE_BINS
    for first in range(0, bins, TILE_BINS):
        count = min(TILE_BINS, bins - first)
        for i in range(channels):
            for frame in range(BATCH_FRAMES):
                cells = spectra[i, frame, 2 * first :]
                real = scratch[i, frame * TILE_BINS :]
                imag = scratch[i, half + frame * TILE_BINS :]
                for k in range(count):
                    real[k] = cells[2 * k]
                    imag[k] = cells[2 * k + 1]
        for i in range(channels):
            a = scratch[i]
            for j in range(i, channels):
                b = scratch[j]
                real, imag = planes[i, j, first:], planes[j, i, first:]
                if fresh:
                    for k in range(count):
                        real[k] = 0
                    for k in range(count):
                        imag[k] = 0
                if i == j:
                    for k in range(count):
                        re = np.float32(0)
                        for row in range(2 * BATCH_FRAMES):
                            re += a[row * TILE_BINS + k] * a[row * TILE_BINS + k]
                        real[k] += re
                    continue
                for k in range(count):
                    re = im = np.float32(0)
                    for frame in range(BATCH_FRAMES):
                        n = frame * TILE_BINS + k
                        re += a[n] * b[n] + a[half + n] * b[half + n]
                        im += a[half + n] * b[n] - a[n] * b[half + n]
                    real[k] += re
                    imag[k] += im
