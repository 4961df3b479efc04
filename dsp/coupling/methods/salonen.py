"""Salonen and Vainikainen's virtual element patterns, which need no ideal pattern."""

from dataclasses import replace

import numpy as np

from dsp.coupling.methods.inputs import Patterns, steady_solve
from dsp.types import Matrices

_ITERATIONS = 50


def virtual_patterns(patterns: Patterns) -> Matrices:
    """Correct toward the mean of the centred patterns, again and again (eq. 2 to 5)."""
    measured = patterns.response
    patterns.require_directions(measured.shape[1] + 1)
    phases = replace(patterns, element=np.ones(len(measured), complex)).ideal
    matrix = np.eye(measured.shape[1], dtype=complex)
    for _ in range(_ITERATIONS):
        mean = np.mean(measured @ matrix * phases.conj(), axis=1, keepdims=True)
        wanted = (
            mean * phases * np.sqrt(np.mean(np.abs(measured) ** 2) / np.mean(np.abs(mean) ** 2))
        )
        matrix = steady_solve(measured, wanted, matrix)
    return matrix.T


def correlation(patterns: Patterns, matrix: Matrices) -> float:
    """Return the mean correlation of each corrected, centred pattern with their mean."""
    phases = replace(patterns, element=np.ones(len(patterns.response), complex)).ideal
    centred = patterns.response @ matrix.T * phases.conj()
    mean = centred.mean(axis=1)
    norms = np.linalg.norm(centred, axis=0) * np.linalg.norm(mean)
    return float(np.mean(np.abs(mean.conj() @ centred) / norms))


def corrected_scan_deg(scan_deg: float, spacing: float) -> float | None:
    """Return where to steer the virtual array so that its beam peaks at an angle (eq. 6)."""
    sine = np.sin(np.radians(scan_deg)) / spacing
    return float(np.degrees(np.arcsin(sine))) if abs(sine) <= 1 else None
