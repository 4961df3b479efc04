"""The loops that touch every sample. Complex arrays arrive as float32 pairs."""

from collections.abc import Callable
from functools import cache

import numpy as np

from dsp.jit import kernel
from dsp.types import Integers, Reals

TAPS = 4
BATCH_FRAMES = 4
TILE_BINS = 128

_index = np.uint64  # An index that may be negative is checked, which stops a loop vectorising.


@cache
def deinterleaver(channels: int) -> Callable[[Integers, Integers, int], None]:
    """Return a copy from (samples, channels) to (channels, samples), a complex number a word.

    It vectorises only when the number of channels is a constant.
    """

    @kernel("words u8[:,::1] i8")
    def deinterleave(samples: Integers, ring: Integers, start: int) -> None:
        for n in range(len(samples) // channels):
            for channel in range(channels):
                ring[channel, _index(start + n)] = samples[_index(n * channels + channel)]

    return deinterleave


@kernel("in3 i8 in2 f4[:,:,::1]")
def fold(ring: Reals, oldest: int, taps: Reals, folded: Reals) -> None:
    """Weight and add the taps of each frame of a batch, two frames for each pass over them.

    `ring` is (channels, frames, 2 * bins), circular in frames from `oldest`.
    """
    channels, depth, width = ring.shape
    for c in range(channels):
        for frame in range(0, BATCH_FRAMES, 2):
            at = oldest + frame
            r0, r1, r2 = at % depth, (at + 1) % depth, (at + 2) % depth
            r3, r4 = (at + 3) % depth, (at + 4) % depth
            for n in range(width):
                h0, h1, h2, h3 = taps[0, n], taps[1, n], taps[2, n], taps[3, n]
                x0, x1, x2 = ring[c, r0, n], ring[c, r1, n], ring[c, r2, n]
                x3, x4 = ring[c, r3, n], ring[c, r4, n]
                folded[c, frame, n] = h0 * x0 + h1 * x1 + h2 * x2 + h3 * x3
                folded[c, frame + 1, n] = h0 * x1 + h1 * x2 + h2 * x3 + h3 * x4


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


@kernel("in3 f4[:,:,::1] f4[::1] b1")
def collect(slot: Reals, total: Reals, trace: Reals, fresh: bool) -> None:
    """Add a finished slot to the total while it is in the cache, and note its trace."""
    channels, _, bins = slot.shape
    for k in range(bins):
        trace[k] = 0
    for i in range(channels):
        for k in range(bins):
            trace[k] += slot[i, i, k]
        for j in range(channels):
            for k in range(bins):
                total[i, j, k] = slot[i, j, k] + (np.float32(0) if fresh else total[i, j, k])
