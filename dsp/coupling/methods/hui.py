"""Hui's receiving mutual impedances, with the signs of Aksoy (2012), eq. 2.27 and 2.28.

Off its unit diagonal, the matrix is minus the impedances over the load. Niow's eq. 5.3 has the
other sign.
"""

import numpy as np

from dsp.coupling.methods.inputs import Patterns, steady_solve
from dsp.types import Matrices


def receiving_impedances(patterns: Patterns) -> Matrices:
    """Solve each element's equation in turn.

    Hui measures each element alone as well. Here that voltage is the ideal one times a gain,
    which is solved with the impedances and then divided out.
    """
    voltages, ideal = patterns.response, patterns.ideal
    channels = voltages.shape[1]
    patterns.require_directions(channels)
    scale = np.sqrt(np.mean(np.abs(voltages) ** 2) / np.mean(np.abs(ideal) ** 2))
    matrix = np.eye(channels, dtype=complex)
    for element in range(channels):
        others = np.arange(channels) != element
        given = np.column_stack([voltages[:, others], scale * ideal[:, element]])
        own, prior = voltages[:, [element]], np.zeros((channels, 1), complex)
        prior[-1] = np.vdot(given[:, -1], own) / np.vdot(given[:, -1], given[:, -1])
        *mutual, gain = steady_solve(given, own, prior)[:, 0]
        matrix[element, others] = np.negative(mutual)
        matrix[element] /= gain * scale
    return matrix
