"""Takes a radio's DC offset out of the centre bins, and leaves the signals beside it."""

from functools import lru_cache
from typing import Any

import numpy as np

from dsp.channelise.integrator import Integration
from dsp.channelise.layout import BATCH_FRAMES, WIDTH
from dsp.jit import kernel
from dsp.types import Complexes, Planes, Reals

_FRAMES_A_TERM, _MOST_TERMS = 16, 8


@lru_cache(4)
def _trends(frames: int) -> Reals:
    """Return orthonormal polynomials in time. They span a notch of some 20 Hz either side."""
    terms = min(max(frames // _FRAMES_A_TERM, 1), _MOST_TERMS)
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, frames), terms - 1)
    return np.ascontiguousarray(np.linalg.qr(powers)[0])


@kernel("c8[:,:,::1] i8 f8[:,::1] u4[:,:,:,:,::1] f4[:,::1] f4[:,:,::1] c16[::1]")
def _remove(
    centre: Complexes,
    first: int,
    trends: Reals,
    words: Any,
    power: Reals,
    total: Planes,
    offsets: Complexes,
) -> None:
    channels, held, (frames, terms) = len(centre), centre.shape[1], trends.shape
    values, bits = np.empty((channels, frames), np.complex128), np.empty(2, np.float32)
    for side in range(3):
        k = power.shape[1] // 2 - 1 + side
        for i in range(channels):
            for n in range(frames):
                values[i, n] = centre[i, (first + n) % held, side]
            if side == 1:
                offsets[i] = values[i].mean()
            for term in range(terms):
                part = 0j
                for n in range(frames):
                    part += trends[n, term] * values[i, n]
                for n in range(frames):
                    values[i, n] -= trends[n, term] * part
        for i in range(channels):
            for j in range(i, channels):
                product = 0j
                for n in range(frames):
                    product += values[i, n] * values[j, n].conjugate()
                total[j, i, k], total[i, j, k] = product.imag, product.real
        rounded = bits.view(np.uint32)
        for n in range(frames):
            row = (first + n) % held
            power[row, k] = 0
            for i in range(channels):
                bits[0], bits[1] = values[i, n].real, values[i, n].imag
                word = (rounded[0] + 0x8000) >> 16 << 16 | (rounded[1] + 0x8000) >> 16
                words[row // BATCH_FRAMES, k // WIDTH, i, row % BATCH_FRAMES, k % WIDTH] = word
                power[row, k] += bits[0] ** 2 + bits[1] ** 2


def remove_dc(integration: Integration) -> Complexes:
    """Remove each channel's offset and its slow drift, in place. Return the mean offsets."""
    cells, trends = integration.cells, _trends(integration.frames)
    offsets = np.empty(len(cells.centre), complex)
    _remove(
        cells.centre,
        integration.first,
        trends,
        cells.words,
        cells.power,
        integration.total,
        offsets,
    )
    return offsets
