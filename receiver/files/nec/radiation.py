"""A model's pattern in two vertical planes, with every port driven alike."""

from dataclasses import dataclass

import numpy as np

from dsp.beam.pattern import lobes
from dsp.types import Complexes, Reals
from receiver.files.nec.solver import Solver

ZENITH_DEG = np.arange(-180.0, 180.0)
# The share of the field along theta and phi that each polarisation takes.
_PARTS = {
    "vertical": (1, 0),
    "horizontal": (0, 1),
    "rhcp": (0.5**0.5, 0.5**0.5 * 1j),
    "lhcp": (0.5**0.5, -(0.5**0.5) * 1j),
}


@dataclass(frozen=True)
class Radiation:
    """Each array is (planes, angles): x-z and then y-z, from the zenith toward +x or +y."""

    wanted: Complexes
    """The field in the model's polarisation; its square is the gain."""
    crossed: Complexes
    axial_ratio_db: Reals
    impedance: complex
    """Of the first port, with the others driven too."""
    look: int
    """The angle that the figures are for: the zenith for a helix, and otherwise the peak."""

    @property
    def gain_db(self) -> float:
        """Over isotropic, without the loss of any mismatch."""
        return float(decibels(self.wanted[0, self.look]))

    @property
    def front_to_back_db(self) -> float:
        """In the model's polarisation in front, and in both behind."""
        back = (self.look + 180) % 360
        return self.gain_db - float(
            decibels(np.hypot(abs(self.wanted[0, back]), abs(self.crossed[0, back])))
        )

    @property
    def widths_deg(self) -> list[float | None]:
        """Between the half-power points, in each plane."""
        return [lobes(ZENITH_DEG, plane, ZENITH_DEG[self.look]).width_deg for plane in self.wanted]


def decibels(field: Complexes | Reals) -> Reals:
    """Return a field's level."""
    return 20 * np.log10(np.abs(field) + 1e-9)


def radiation(solver: Solver, hertz: float) -> Radiation:
    """Solve a model at one frequency."""
    impedances, load_ohm = solver.impedances(hertz), solver.model.load_ohm
    volts = np.ones(len(impedances), complex)
    theta, phi = solver.radiate(hertz, volts, np.array([0.0, 90.0]), 90 - ZENITH_DEG).swapaxes(1, 2)
    along, across = _PARTS[solver.model.wave]
    wanted, crossed = along * theta + across * phi, np.conj(along) * phi - np.conj(across) * theta
    right, left = np.abs(theta + 1j * phi), np.abs(theta - 1j * phi)
    ratio_db = np.minimum(decibels(right + left) - decibels(right - left), 40)
    current = np.linalg.solve(impedances + load_ohm * np.eye(len(volts)), volts)[0]
    look = 180 if solver.model.helix else int(np.abs(wanted[0]).argmax())
    return Radiation(wanted, crossed, ratio_db, complex(1 / current - load_ohm), look)
