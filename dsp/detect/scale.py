"""Checks an integration's planes, and brings them to a size that single precision can hold."""

from math import isfinite

import numpy as np

from dsp.channelise.integrator import Integration
from dsp.errors import BadSamplesError
from dsp.types import Mask, Planes, Reals

_DYNAMIC_RANGE = 1e-9  # Of the loudest bin. The filter bank's own leakage lies below.
_SILENT = 1e-4


def mean_planes(integration: Integration, frames: int) -> tuple[Planes, float]:
    """Scale the total, in place, to one at its loudest; return it and the mean's scale."""
    planes, own = integration.total, _diagonal(integration.total)
    with np.errstate(all="ignore"):
        totals = own.sum(axis=1, dtype=float).tolist()
    if not isfinite(sum(totals)):
        raise BadSamplesError("the samples are not finite")
    least = max(_SILENT * sorted(totals)[len(totals) // 2], 1e-30)
    for channel, total in enumerate(totals):
        if total <= least:
            raise BadSamplesError(f"channel {channel} is silent")
    peak = max(float(own.max()), 1e-30)
    planes *= np.float32(1 / peak)
    own += np.float32(_DYNAMIC_RANGE)
    return planes, peak / frames


def to_unit_trace(planes: Planes, least: float) -> Reals:
    """Add white noise, divide each bin by its trace, and return that."""
    own = _diagonal(planes)
    own += np.float32(least)
    trace = own.sum(axis=0)
    planes *= 1 / trace
    return trace


def mask(planes: Planes, usable: Mask, noise: Reals) -> tuple[Reals, Reals, Reals]:
    """Zero the unusable bins, and return `Band`'s usable, power and weights."""
    ones = usable.astype(np.float32)
    planes *= ones
    return ones, _diagonal(planes).sum(axis=0), (ones / (noise + 1e-30)).astype(np.float32)


def _diagonal(planes: Planes) -> Reals:
    """Return a view of each channel's own power."""
    return planes.reshape(len(planes) ** 2, -1)[:: len(planes) + 1]
