"""Which way to drive, so that the next bearings tell the most."""

import numpy as np

from dsp.types import Reals

_WAYS = np.radians(np.arange(0, 360, 15))
_AHEAD = np.linspace(0.05, 0.5, 10)  # Shares of the range at which the next bearings are taken.
_SIGMA = np.radians(5.0)
_NEARLY = 1.05


def best_way_deg(target_m: Reals, covariance_m2: Reals, course_deg: float) -> float:
    """Return the compass bearing that leaves the least mean square miss.

    The station is at the origin. Of ways that are nearly as good, it takes the smallest turn.
    """
    ways = np.column_stack([np.sin(_WAYS), np.cos(_WAYS)])
    apart_m = target_m - ways[:, None] * (_AHEAD * np.hypot(*target_m))[:, None]
    slopes = apart_m[..., ::-1] * [1, -1] / (np.sum(apart_m**2, axis=-1, keepdims=True) + 1)
    information = slopes.swapaxes(1, 2) @ slopes / _SIGMA**2 + np.linalg.inv(covariance_m2)
    left_m2 = np.linalg.inv(information).trace(axis1=1, axis2=2)
    gains_m2 = covariance_m2.trace() - left_m2
    good = _WAYS[gains_m2 * _NEARLY >= gains_m2.max()]
    return round(float(np.degrees(good[np.cos(good - np.radians(course_deg)).argmax()])))
