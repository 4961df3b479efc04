"""A table of samples as a function of time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.types import Reals

Waveform = Callable[[Reals], NDArray[Any]]


def looped(table: NDArray[Any], length_s: float) -> Waveform:
    """Return a smooth curve through a table that repeats."""
    from scipy.interpolate import CubicSpline

    time_s = np.arange(len(table) + 1) * length_s / len(table)
    spline: Waveform = CubicSpline(time_s, np.append(table, table[0]), bc_type="periodic")
    return spline
