"""How the filter bank's arrays are laid out. Complex arrays of Gonio's own are float32 pairs."""

import numpy as np
import pyfftw

from dsp.types import Complexes, Integers, Reals

WIDTH = 16
"""Floats in a tile of bins, and in a vector."""
TAPS = 4
BATCH_FRAMES = 4
DEPTH = TAPS + BATCH_FRAMES - 1
"""Frames of samples that one batch reads."""
POOL = 4
"""Neighbouring bins that detection sums into a group."""


def padded(*shape: int) -> Reals:
    """Return zeros with longer rows. Rows a power of two apart would fight over the cache."""
    return pyfftw.zeros_aligned((*shape[:-1], shape[-1] + WIDTH), np.float32, n=64)


def factors(values: Complexes) -> Reals:
    """Return rows of complex multipliers as two rows each: for a pair of floats, and it swapped."""
    rows, size = len(values), 2 * values.shape[1]
    table = padded(rows, 2, size)
    table[:, 0, :size] = values.real.repeat(2, axis=1)
    table[:, 1, :size] = (values.imag[..., None] * [-1, 1]).reshape(rows, -1)
    return table


def tiled(channels: int, bins: int) -> Reals:
    """Return zero planes, cut into tiles of bins so that a pass over them is one stream."""
    return pyfftw.zeros_aligned((bins // WIDTH, channels, channels, WIDTH), np.float32, n=64)


def twiddles(bins: int) -> Reals:
    """Return the `factors` that `butterflies` multiplies by."""
    turns = np.exp(-2j * np.pi / bins * np.outer(range(4), range(bins // 4)))
    turns[0] = -1j  # The first quarter needs none, so its row holds the quarter turn.
    return factors(turns)


def halve(real: Reals, imag: Reals) -> Integers:
    """Round a cell's float32 parts to eight bits of precision, and pack them in one word."""
    upper, lower = real.view(np.uint32) + 0x8000, imag.view(np.uint32) + 0x8000
    return upper & 0xFFFF0000 | lower >> 16
