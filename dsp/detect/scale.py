"""Checks an integration's planes, and brings them to a size that single precision can hold."""

from math import isfinite

import numpy as np

from dsp.channelise.integrator import Integration
from dsp.errors import BadSamplesError
from dsp.jit import kernel
from dsp.types import Mask, Planes, Reals

_DYNAMIC_RANGE = 1e-9  # Of the loudest bin. The filter bank's own leakage lies below.
_SILENT = 1e-4


def mean_planes(integration: Integration, frames: int) -> tuple[Planes, float]:
    """Scale the total, in place, to one at its loudest; return it and the mean's scale."""
    peak, sums = _to_unit_peak(integration.total)
    totals = sums.tolist()
    if not isfinite(sum(totals)):
        raise BadSamplesError("the samples are not finite")
    least = max(_SILENT * sorted(totals)[len(totals) // 2], 1e-30)
    for channel, total in enumerate(totals):
        if total <= least:
            raise BadSamplesError(f"channel {channel} is silent")
    return integration.total, peak / frames


@kernel("f4[:,:,::1]")
def _to_unit_peak(planes: Planes) -> tuple[float, Reals]:
    """Return the peak that the planes had, and each channel's total."""
    peak, totals = np.float32(1e-30), np.zeros(len(planes))
    for i in range(len(planes)):
        total = 0.0
        for value in planes[i, i]:
            peak, total = max(peak, value), total + value
        totals[i] = total
    for i in range(len(planes)):
        for j in range(len(planes)):
            row, factor, least = (
                planes[i, j],
                np.float32(1) / peak,
                np.float32(_DYNAMIC_RANGE * (i == j)),
            )
            for k in range(len(row)):
                row[k] = row[k] * factor + least
    return float(peak), totals


@kernel("f4[:,:,::1] f4")
def to_unit_trace(planes: Planes, least: float) -> Reals:
    """Add white noise, divide each bin by its trace, and return that."""
    channels, _, bins = planes.shape
    trace, factor = np.zeros(bins, np.float32), np.empty(bins, np.float32)
    for i in range(channels):
        for k in range(bins):
            planes[i, i, k] += least
            trace[k] += planes[i, i, k]
    for k in range(bins):
        factor[k] = np.float32(1) / trace[k]
    for i in range(channels):
        for j in range(channels):
            for k in range(bins):
                planes[i, j, k] *= factor[k]
    return trace


@kernel("f4[:,:,::1] b1[::1] f8[::1] f8 f4[:,::1]")
def mask(planes: Planes, usable: Mask, level: Reals, gain: float, rows: Reals) -> None:
    """Zero the unusable bins, and write `Band`'s rows: usable, power and weights."""
    for k in range(len(usable)):
        rows[0, k], rows[1, k], rows[2, k] = usable[k], 0, usable[k] / (gain * level[k] + 1e-30)
    for k in range(len(usable)):
        if not usable[k]:
            planes[:, :, k] = 0
    for i in range(len(planes)):
        for k in range(len(usable)):
            rows[1, k] += planes[i, i, k]
