"""Finds the level at which samples are clipped, whatever their format and word length."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.packed import unpack
from dsp.types import Samples

_PIECE, _ENOUGH = 2048, 8192
_LEAST_AT_RAIL = 8
_PILE_UP = 3.0
_NEAR = 0.9


def rail(parts: NDArray[Any]) -> float | None:
    """Return the highest of some I and Q values, if they pile up there.

    Clipping puts far more of them at that level than at the next one below. Coarsely quantised
    noise also repeats its highest value, but less often than the next. A waveform of a few
    exact levels has no next level nearby.
    """
    flat = parts.ravel("K")
    size = min(_PIECE, len(flat) // 16)
    if not size:
        return None
    # One quick pass settles it nearly always, since unclipped samples seldom share their peak.
    pieces = flat[: len(flat) // size * size].reshape(-1, size)
    peaks = pieces.max(axis=1)
    top = peaks.max()
    reached = peaks == top
    if not top > 0 or np.count_nonzero(reached) < 2:
        return None
    near = pieces[reached]
    near = near[near >= _NEAR * top]
    below = near[near < top]
    if not len(below):
        return None
    at_rail, at_next = len(near) - len(below), np.count_nonzero(below == below.max())
    return float(top) if at_rail >= _LEAST_AT_RAIL + _PILE_UP * at_next else None


def distortion(clipped: Samples) -> float:
    """Return the power per channel that a false signal from this clipping may have.

    The rule lies above the distortion of clipped Gaussian noise, and of a carrier clipped square.
    """
    if clipped.dtype.kind == "u":  # Packed blocks are long, and a share of one tells as much.
        clipped = unpack(clipped[:, :: max(clipped.shape[1] // _ENOUGH, 1) | 1])
    full_scale = rail(np.stack([clipped.real, clipped.imag])) or 1.0
    power = float(np.mean(np.abs(clipped) ** 2, axis=1).max())
    return float(power * 10 ** (-min(3 + 6 * full_scale**2 / max(power, 1e-30), 27) / 10))
