"""Takes a radio's DC offset out of the centre bins, and leaves the signals beside it."""

from functools import lru_cache

import numpy as np

from dsp.channelise.integrator import Integration
from dsp.linalg import adjoint, pack
from dsp.types import Complexes, Reals

_FRAMES_A_TERM, _MOST_TERMS = 16, 8


@lru_cache(4)
def _trends(frames: int) -> Reals:
    """Return orthonormal polynomials in time. They span a notch of some 20 Hz either side."""
    terms = min(max(frames // _FRAMES_A_TERM, 1), _MOST_TERMS)
    return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, frames), terms - 1))[0]


def remove_dc(integration: Integration) -> Complexes:
    """Remove each channel's offset and its slow drift, in place. Return the mean offsets."""
    cells, frames = integration.cells, np.arange(integration.first, integration.end)
    values = cells.centre[:, frames % cells.frames].astype(complex)
    offsets, trends = values[:, :, 1].mean(axis=1), _trends(len(frames))
    values -= trends @ (trends.T @ values)
    by_bin = values.transpose(2, 0, 1)
    integration.total[:, :, cells.centre_bins] = pack(by_bin @ adjoint(by_bin))
    cells.replace_centre(frames, values.swapaxes(0, 1))
    return offsets
