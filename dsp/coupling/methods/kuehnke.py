"""The three methods in Kuehnke's "Phased Array Calibration Procedures Based on Measured Element
Patterns": his own, Steyskal and Herd's Fourier method, and Aumann and Willwerth's beamspace one.
"""

import numpy as np

from dsp.coupling.methods.inputs import Patterns
from dsp.errors import InputError
from dsp.geometry import SPEED_OF_LIGHT_M_S, difference, uniform_line
from dsp.types import Matrices, Reals

_OTHER = "kuehnke takes any array and any directions"
_REACH_DEG = 5.0


def least_squares(patterns: Patterns) -> Matrices:
    """Solve eq. 8 by QR factorisation (eq. 11 and 12)."""
    patterns.require_directions(len(patterns.positions_m))
    orthogonal, triangle = np.linalg.qr(patterns.response)
    if np.linalg.cond(triangle) > 1e4:
        raise InputError(
            f"the patterns at {patterns.frequency_hz / 1e6:g} MHz are nearly dependent, as for a "
            "compact array or a narrow sweep; aksoy copes with that"
        )
    return np.linalg.solve(triangle, orthogonal.conj().T @ patterns.ideal).T


def fourier(patterns: Patterns) -> Matrices:
    """Integrate over one period of the array factor (eq. 3)."""
    return _from_beams(patterns, 32 * len(patterns.positions_m), 0.5)


def beamspace(patterns: Patterns) -> Matrices:
    """Sum over as many orthogonal beams as elements (eq. 6)."""
    count = len(patterns.positions_m)
    return _from_beams(patterns, count, 0.5 * (count - 1) / count)


def _from_beams(patterns: Patterns, beams: int, least_spacing: float) -> Matrices:
    from scipy.interpolate import CubicSpline

    line = uniform_line(patterns.positions_m)
    if line is None or patterns.elevation_deg.any():
        raise InputError(f"needs an evenly spaced line, swept at elevation 0; {_OTHER}")
    spacing = line.spacing_m * patterns.frequency_hz / SPEED_OF_LIGHT_M_S
    if spacing < least_spacing * (1 - 1e-4):
        raise InputError(
            f"needs a spacing of {least_spacing:.2f} wavelengths or more, and at "
            f"{patterns.frequency_hz / 1e6:g} MHz it is {spacing:.2f}; {_OTHER}"
        )
    sines = np.clip((np.arange(beams) - (beams - 1) / 2) / (beams * spacing), -1, 1)
    front = _front(patterns.azimuth_deg, line.axis_deg)
    angles = difference(patterns.azimuth_deg, front)
    rows = np.flatnonzero(np.abs(angles) <= 90)
    angles, first = np.unique(angles[rows], return_index=True)
    wanted = np.degrees(np.arcsin(sines))
    if len(angles) < 4 or max(angles[0] - wanted[0], wanted[-1] - angles[-1]) > _REACH_DEG:
        raise InputError(
            f"needs a sweep of {wanted[-1]:.0f} degrees either side of broadside; {_OTHER}"
        )
    # What is left after the ideal phase is taken out turns slowly, and interpolates well.
    rest = CubicSpline(angles, (patterns.response / patterns.ideal)[rows[first]])(wanted)
    at_beams = Patterns(
        patterns.positions_m,
        patterns.frequency_hz,
        wanted + front,
        0 * wanted,
        rest,
        np.ones(beams) + 0j,
    )
    return np.linalg.inv((rest * at_beams.ideal).T @ at_beams.ideal.conj() / beams)


def _front(azimuth_deg: Reals, axis_deg: float) -> float:
    """Return the broadside on which most of the sweep lies."""
    side = np.cos(np.radians(azimuth_deg - axis_deg + 90)).sum()
    return axis_deg - 90 if side >= -1e-6 else axis_deg + 90
