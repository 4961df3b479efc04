"""Aksoy's transformation matrix (2012, eq. 3.13)."""

import numpy as np

from dsp.coupling.methods.inputs import Patterns, channel_gains, steady_solve
from dsp.types import Matrices


def transformation(patterns: Patterns) -> Matrices:
    """Return `T = A V^+`."""
    patterns.require_directions(len(patterns.positions_m))
    return steady_solve(patterns.response, patterns.ideal, np.diag(channel_gains(patterns))).T
