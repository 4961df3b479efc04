"""Clipping makes signals of its own, in directions where there is no transmitter."""

import numpy as np

from dsp.types import Mask, Reals, Samples


def distortion(clipped: Samples) -> float:
    """Return how much of the power such a product may have, in samples whose full scale is one.

    The rule lies above the distortion of clipped Gaussian noise, and of a carrier clipped square.
    """
    power = float(np.mean(np.abs(clipped) ** 2, axis=1).max()) / 2
    return float(10 ** (-min(6 + 3 / max(power, 1e-6), 30) / 10))


def above_distortion(power: Reals, share: float) -> Mask:
    """Return which sources are too strong to be products. The strongest always is."""
    return power >= min(share * power.sum(), power.max(initial=0))
