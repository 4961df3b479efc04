"""Takes a radio's DC offset out of the centre bins, and leaves the signals beside it."""

from functools import lru_cache

import numpy as np

from dsp.channelise.integrator import Integration
from dsp.kernels.layout import BATCH_FRAMES, WIDTH, halve
from dsp.linalg import adjoint, pack
from dsp.types import Complexes

_FRAMES_A_TERM, _MOST_TERMS = 16, 8


@lru_cache(4)
def _trends(frames: int) -> Complexes:
    """Return orthonormal polynomials in time. They span a notch of some 20 Hz either side."""
    terms = min(max(frames // _FRAMES_A_TERM, 1), _MOST_TERMS)
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, frames), terms - 1)
    return np.ascontiguousarray(np.linalg.qr(powers)[0], complex)


@np.errstate(all="ignore")  # Bad samples are found afterwards.
def remove_dc(integration: Integration) -> Complexes:
    """Remove each channel's offset and its slow drift, in place. Return the mean offsets."""
    cells, trends = integration.cells, _trends(integration.frames)
    rows = np.arange(integration.first, integration.end) % cells.frames
    values = cells.centre[:, rows].transpose(2, 0, 1).astype(complex, order="C")
    offsets, series = values[1].mean(axis=1), values.reshape(-1, len(rows))
    series -= series @ trends @ trends.T
    bins = cells.power.shape[1] // 2 + np.arange(-1, 2)
    integration.total[..., bins] = pack(values @ adjoint(values))
    real, imag = values.real.astype(np.float32), values.imag.astype(np.float32)
    cells.power[rows, bins[:, None]] = np.sum(real**2 + imag**2, axis=1)
    (batch, row), (tile, lane) = np.divmod(rows, BATCH_FRAMES), np.divmod(bins[:, None], WIDTH)
    cells.words[batch, tile, :, row, lane] = halve(real, imag).swapaxes(1, 2)
    return offsets
