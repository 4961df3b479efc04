"""Integer samples, kept as they came until the filter bank reads them.

An I and its Q share one unsigned word, so that an array has the same shape packed or not.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.types import Samples

PARTS: dict[np.dtype[Any], np.dtype[Any]] = {
    np.dtype("c8"): np.dtype("f4"),
    np.dtype("u2"): np.dtype("u1"),
    np.dtype("u4"): np.dtype("i2"),
}
"""For each type of sample that the filter bank reads, the type of its I and its Q."""
_WORDS = {part: word for word, part in PARTS.items()}


def pack(parts: NDArray[Any]) -> Samples:
    """Return I and Q, alternating along the last axis, as samples: packed, if they can be."""
    return parts.view(_WORDS[parts.dtype]) if parts.dtype in _WORDS else to_complex(parts)


def unpack(samples: NDArray[Any]) -> Samples:
    """Return complex samples with a full scale of one."""
    if samples.dtype.kind != "u":
        return samples
    return to_complex(np.ascontiguousarray(samples).view(PARTS[samples.dtype]))


def weighted_sum(weights: Samples, samples: NDArray[Any]) -> Samples:
    """Return `weights @ unpack(samples)`. Only the sum is scaled, which is much quicker."""
    if samples.dtype.kind != "u":
        return weights @ samples
    parts = np.ascontiguousarray(samples).view(PARTS[samples.dtype])
    zero, full_scale = _range(parts.dtype)
    weights = weights / np.float32(full_scale)
    total = weights @ parts.astype(np.float32).view(np.complex64)
    total -= np.complex64(complex(zero, zero) * weights.sum())
    return total


def to_complex(parts: NDArray[np.generic]) -> Samples:
    """Turn I and Q, alternating along the last axis, into samples with a full scale of one."""
    if parts.dtype == np.float32:
        return parts.view(np.complex64)
    with np.errstate(over="ignore", invalid="ignore"):
        values = parts.astype(np.float32, copy=False)
    if parts.dtype.kind != "f":
        zero, full_scale = _range(parts.dtype)
        if zero:
            values -= zero
        values *= np.float32(1 / full_scale)
    return values.view(np.complex64)


def _range(integer: np.dtype[Any]) -> tuple[float, float]:
    """Return the count that stands for zero, and how many counts make the full scale."""
    half = 2.0 ** (8 * integer.itemsize - 1)
    return (half - 0.5, half - 0.5) if integer.kind == "u" else (0.0, half)
