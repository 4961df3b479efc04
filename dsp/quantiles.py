"""Quantiles of a few distributions. scipy has them, but costs a station 30 MB."""

from functools import cache

import numpy as np

from dsp.types import Reals

_STEPS = np.linspace(1, -1, 4001)


def _upper(places: Reals, log_density: Reals, chance: float) -> float:
    """Return the place above which lies this share of a density, given from the top down."""
    density = np.exp(log_density - log_density.max())
    above = np.cumsum((density[1:] + density[:-1]) * -np.diff(places))
    return float(np.interp(np.log(chance * above[-1]), np.log(above + 1e-300), places[1:]))


def _reach(shape: float) -> float:
    """Return how far the logarithm of a Gamma variable falls below its mode, at the most."""
    return 9 / shape**0.5 + 35 / shape


@cache
def gamma_exceeded(shape: float, chance: float) -> float:
    """Return the value that a Gamma variable of unit scale exceeds with this small chance."""
    logs = _STEPS * np.where(_STEPS > 0, np.log1p(_reach(shape)), _reach(shape))
    return float(shape * np.exp(_upper(logs, shape * (logs - np.exp(logs)), chance)))


def beta_exceeded(a: float, b: float, chance: float) -> float:
    """Return the value that a Beta variable exceeds with this small chance."""
    logits = np.log(a / b) + _STEPS * (_reach(a) + _reach(b))
    logit = _upper(logits, a * logits - (a + b) * np.logaddexp(0, logits), chance)
    return float(1 / (1 + np.exp(-logit)))


def robust_sigma(errors: Reals) -> float:
    """Return the sigma of normal errors from their median size, which outliers hardly move."""
    return float(np.median(np.abs(errors))) / 0.6745
