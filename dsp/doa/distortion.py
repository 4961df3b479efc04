"""Clipping makes signals of its own, in directions where there is no transmitter."""

import numpy as np

from dsp.types import Integers, Mask, Reals, Samples

_IN_BAND = 0.1  # Most of a signal's distortion falls on the signal itself.


def distortion(clipped: Samples) -> float:
    """Return how much of the power such a product may have, in samples whose full scale is one.

    The rule lies above the distortion of clipped Gaussian noise, and of a carrier clipped square.
    """
    power = float(np.mean(np.abs(clipped) ** 2, axis=1).max()) / 2
    return float(10 ** (-min(6 + 3 / max(power, 1e-6), 30) / 10))


def above_distortion(power: Reals, signal: Integers, share: float) -> Mask:
    """Return which sources are too strong to be products. The strongest always is."""
    least = np.maximum(share * power.sum(), _IN_BAND * np.bincount(signal, power)[signal])
    return power >= np.minimum(least, power.max(initial=0))
