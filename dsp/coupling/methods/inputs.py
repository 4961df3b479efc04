"""What the methods are given, and the least squares that several share."""

from dataclasses import dataclass

import numpy as np

from dsp.errors import InputError
from dsp.geometry import steering
from dsp.types import Complexes, Matrices, Reals


@dataclass(frozen=True)
class Patterns:
    """Responses at one frequency, with one phase reference."""

    positions_m: Reals
    frequency_hz: float
    azimuth_deg: Reals
    elevation_deg: Reals
    response: Complexes
    """(directions, channels)."""
    element: Complexes
    """An isolated element's response in each direction."""
    spacing: float = 1.0
    """Of the virtual array, over the real one's."""

    @property
    def ideal(self) -> Complexes:
        """What uncoupled elements would answer."""
        positions_m = self.spacing * self.positions_m
        plain = steering(positions_m, self.frequency_hz, self.azimuth_deg, self.elevation_deg)
        return plain * self.element[:, None]

    def require_directions(self, count: int) -> None:
        """Raise `InputError` unless there are this many rows."""
        if len(self.response) < count:
            raise InputError(
                f"needs {count} directions at each frequency, and {self.frequency_hz / 1e6:g} MHz "
                f"has {len(self.response)}; with few, use transformation and --symmetric"
            )


@dataclass(frozen=True)
class Ports:
    """An array's impedances at one frequency."""

    positions_m: Reals
    impedance: Matrices
    load_ohm: complex
    isolated_ohm: complex | None = None
    """The input impedance of one element alone."""

    @property
    def currents(self) -> Matrices:
        """Column `j` is the currents when a volt drives port `j` through its load."""
        return np.linalg.inv(
            self.impedance + self.load_ohm * np.eye(len(self.impedance), dtype=complex)
        )


def steady_solve(given: Complexes, wanted: Complexes, prior: Complexes) -> Complexes:
    """Solve `given X = wanted` by least squares, staying at `prior` where noise would decide.

    A compact array hardly excites some of its modes. Plain least squares fills those with
    amplified noise, which is harmless at one frequency and ruins a fit across several.
    """
    left, values, right = np.linalg.svd(given, full_matrices=False)
    rest = wanted - given @ prior
    parts = left.conj().T @ rest
    noise = np.sum(np.abs(rest - left @ parts) ** 2) / max(rest.size - parts.size, 1)
    ridge = noise / (np.mean(np.abs(wanted) ** 2) / np.mean(np.abs(given) ** 2))
    return prior + right.conj().T @ (
        (values / (values**2 + ridge + 1e-24 * values[0] ** 2))[:, None] * parts
    )


def channel_gains(patterns: Patterns) -> Complexes:
    """Return the best diagonal correction."""
    response = patterns.response
    return np.sum(np.abs(patterns.ideal) ** 2, axis=0) / np.sum(
        patterns.ideal.conj() * response, axis=0
    )
