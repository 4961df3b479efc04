"""Coupled dipoles by means other than Gonio's own: PyNEC driven directly, and the induced EMF."""

import numpy as np
import PyNEC

from tests.support import wave

HERTZ = 299_792_458.0
"""Where a metre is a wavelength."""


def line(elements, spacing):
    return np.outer(np.arange(elements) - (elements - 1) / 2, [0, spacing, 0])


def _driven(positions, volts, monopoles, length, radius):
    context, count = PyNEC.nec_context(), 9 if monopoles else 15
    port, bottom = (1, 0) if monopoles else (8, -length / 2)
    for tag, (x, y, _) in enumerate(positions, 1):
        context.get_geometry().wire(tag, count, x, y, bottom, x, y, bottom + length, radius, 1, 1)
    context.geometry_complete(int(monopoles))
    if monopoles:
        context.gn_card(1, 0, 0, 0, 0, 0, 0, 0)
    for tag in range(len(positions)):
        context.ld_card(4, tag + 1, port, port, 50, 0, 0)
    context.fr_card(0, 1, HERTZ / 1e6, 0)
    for tag in np.flatnonzero(volts).tolist():
        context.ex_card(0, tag + 1, port, 0, volts[tag].real, volts[tag].imag, 0, 0, 0, 0)
    context.rp_card(0, 1, 720, 0, 0, 0, 0, 90, 0, 0, 0.5, 0, 0)
    currents = context.get_structure_currents(0).get_current()[port - 1 :: count]
    return np.array(context.get_radiation_pattern(0).get_e_theta()), currents


class Wires:
    """Dipoles, or monopoles on a ground, each behind 50 ohms."""

    AZIMUTHS = np.arange(720) / 2

    def __init__(self, positions, monopoles=False):
        self.positions, length = positions, 0.25 if monopoles else 0.5
        self._shape = monopoles, length, length / 100

    def field(self, volts):
        """Return the far field on the horizon, every half degree."""
        return _driven(self.positions, np.asarray(volts, complex), *self._shape)[0]

    def write_touchstone(self, path):
        eye = np.eye(len(self.positions))
        currents = np.array([_driven(self.positions, row + 0j, *self._shape)[1] for row in eye])
        rows = (eye - 100 * currents).view(float)  # Symmetrical, so its order is no matter.
        text = "\n".join(" ".join(map(repr, row)) for row in rows.tolist())
        path.write_text(
            f"# Hz S RI R 50\n{HERTZ} "
            + (text.replace("\n", " ") if len(eye) == 2 else text)
            + "\n"
        )
        return path


def induced_emf(positions, hertz, azimuths_deg, length_m=0.15, radius_m=0.0015):
    """Return (azimuths, channels) for sinusoidal currents: smooth in frequency."""
    k, half = 2 * np.pi * hertz / HERTZ, length_m / 2
    apart = np.maximum(np.linalg.norm(positions[:, None] - positions, axis=-1), radius_m)[..., None]
    nodes, weights = np.polynomial.legendre.leggauss(200)
    z = half * (nodes + 1) / 2
    spherical = [
        np.exp(-1j * k * r) / r for r in (np.hypot(apart, z - end) for end in (half, -half, 0))
    ]
    field = spherical[0] + spherical[1] - 2 * np.cos(k * half) * spherical[2]
    impedance = 30j * half * (field * np.sin(k * (half - z))) @ weights / np.sin(k * half) ** 2
    ideal = np.array([wave(positions, azimuth, hertz) for azimuth in azimuths_deg])
    return np.linalg.solve(np.eye(len(positions)) + impedance / 50, ideal.T).T


def write_table(path, rows):
    """Write (frequency, azimuth, response) rows as a sweep, with every digit."""
    header = ",".join(f"ch{n}_re,ch{n}_im" for n in range(len(rows[0][2])))
    table = [[hertz, azimuth, *np.array(response).view(float)] for hertz, azimuth, response in rows]
    np.savetxt(path, table, "%.17g", ",", header=f"frequency_hz,azimuth_deg,{header}", comments="")
    return path


def write_array(path, positions, more=""):
    path.write_text(f"[array]\npositions_m = {np.asarray(positions).tolist()}\n{more}")
    return path
