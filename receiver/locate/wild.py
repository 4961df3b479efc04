"""Finds the positions that cannot be right, as from a GPS without a fix or a slip in typing."""

import numpy as np

from dsp.locate.earth import frames
from dsp.locate.lines import MAX_RANGE_M
from dsp.types import Mask, Reals

FAR_M = 2 * MAX_RANGE_M
"""Stations this far apart cannot hear the same emitter."""
_LEAP_M, _LEAP = 20e3, 20.0  # A trail's place is wild this far out, and this many times its size.


def wild(places_deg: Reals, on_trail: Mask) -> Mask:
    """Return which of some (latitude, longitude) are far from where most of them are."""
    if np.ptp(places_deg, axis=0).max() < _LEAP_M / 111e3:
        return np.zeros(len(places_deg), bool)
    spots_m, zero = frames(*places_deg.T)[:, 0], ~places_deg.any(axis=1)
    apart_m = np.linalg.norm(spots_m - np.median(spots_m[~zero], axis=0), axis=1)
    found = apart_m > FAR_M
    if (on_trail & ~zero).sum() > 3:
        size_m = np.quantile(apart_m[on_trail & ~zero], 0.66)
        found |= on_trail & (apart_m > max(_LEAP_M, _LEAP * size_m))
    return found if 2 * (found & ~zero).sum() < (~zero).sum() else found & zero
