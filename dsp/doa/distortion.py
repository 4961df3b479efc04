"""Clipping makes signals of its own, in directions where there is no transmitter."""

import numpy as np

from dsp.clipping import rail
from dsp.doa.music import Estimates
from dsp.types import Integers, Mask, Reals, Samples, Signals

_IN_BAND = 0.1  # Most of a signal's distortion falls on the signal itself.
_TORN = 0.1


def distortion(clipped: Samples) -> float:
    """Return how much of the power such a product may have.

    The rule lies above the distortion of clipped Gaussian noise, and of a carrier clipped square.
    """
    full_scale = rail(np.stack([clipped.real, clipped.imag])) or 1.0
    power = float(np.mean(np.abs(clipped / full_scale) ** 2, axis=1).max()) / 2
    return float(10 ** (-min(6 + 3 / max(power, 1e-6), 30) / 10))


def above_distortion(power: Reals, signal: Integers, share: float) -> Mask:
    """Return which sources are too strong to be products. The strongest always is."""
    least = np.maximum(share * power.sum(), _IN_BAND * np.bincount(signal, power)[signal])
    return power >= np.minimum(least, power.max(initial=0))


def beside(held: Signals, reported: Signals, share: float) -> Signals | None:
    """Keep those of `held` that are too strong to be products of signals already reported."""
    own, others = (
        one.values[:, 0] / one.snapshots * np.ptp(one.edges_hz, axis=1) for one in (held, reported)
    )
    return held.where(own >= share * others.sum())


def torn(estimates: Estimates, sources: Integers) -> Mask:
    """Return which sources are far from any wave, as when channels overload at different times."""
    return (estimates.misfit > _TORN) & (estimates.poor_fit | (sources > 1))
