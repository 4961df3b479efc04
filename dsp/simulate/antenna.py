"""What a simulated array answers to a plane wave."""

from collections.abc import Callable

import numpy as np

from dsp.coupling.sweep import Sweep
from dsp.geometry import SPEED_OF_LIGHT_M_S, steering
from dsp.types import Complexes, Reals

Antenna = Callable[[Reals, float, float], Complexes]
"""From frequencies, an azimuth and an elevation to (frequencies, channels), near unit power."""

_SELF_OHM = 73.13 + 42.54j


def ideal(positions_m: Reals) -> Antenna:
    """Return isotropic elements that do not couple."""
    return lambda hertz, azimuth, elevation: steering(positions_m, hertz, azimuth, elevation)


def mutual_impedance(wavelengths: Reals) -> Complexes:
    """Return the impedance between thin half-wave dipoles side by side, by induced EMF.

    A distance of zero gives the self-impedance.
    """
    from scipy.special import sici  # Most processes never need its 20 MB.

    distance = np.where(wavelengths > 0, wavelengths, 1.0)
    slant = np.hypot(distance, 0.5)
    sine, cosine = sici(2 * np.pi * np.array([distance, slant + 0.5, slant - 0.5]))
    terms = cosine - 1j * sine
    return np.where(wavelengths > 0, 29.98 * (2 * terms[0] - terms[1] - terms[2]), _SELF_OHM)


def dipoles(positions_m: Reals, poles_m: Reals, load_ohm: float) -> Antenna:
    """Return loaded vertical dipoles beside shorted ones, all half a wave long at any frequency."""
    everything = np.concatenate([positions_m, poles_m])
    distance_m = np.linalg.norm(everything[:, None, :2] - everything[:, :2], axis=-1)
    loads = np.diag([load_ohm] * len(positions_m) + [0.0] * len(poles_m))

    def respond(hertz: Reals, azimuth_deg: float, elevation_deg: float) -> Complexes:
        impedance = mutual_impedance(distance_m * (hertz / SPEED_OF_LIGHT_M_S)[:, None, None])
        elevation = np.radians(elevation_deg)
        pattern = np.cos(np.pi / 2 * np.sin(elevation)) / max(np.cos(elevation), 1e-6)
        open_circuit = pattern * steering(everything, hertz, azimuth_deg, elevation_deg)
        current = np.linalg.solve(impedance + loads, open_circuit[..., None])
        return np.asarray(current[:, : len(positions_m), 0] * (_SELF_OHM + load_ohm))

    return respond


def with_errors(antenna: Antenna, gains: Complexes) -> Antenna:
    """Return the antenna behind cables and receivers with these gains."""
    return lambda hertz, azimuth, elevation: antenna(hertz, azimuth, elevation) * gains


def measure(
    antenna: Antenna, frequency_hz: Reals, azimuth_deg: Reals, rng: np.random.Generator
) -> Sweep:
    """Return a sweep as the field gives it: 1 % noise, and an unknown scale on each row."""
    rows = np.concatenate([antenna(frequency_hz, azimuth, 0.0) for azimuth in azimuth_deg])
    rows += 0.01 / np.sqrt(2) * rng.standard_normal((len(rows), 2 * rows.shape[1])).view(complex)
    rows *= np.exp(rng.normal(0, 0.3, (len(rows), 1)) + 2j * np.pi * rng.random((len(rows), 1)))
    frequency, azimuth = np.meshgrid(frequency_hz, azimuth_deg)
    return Sweep(frequency.ravel(), azimuth.ravel(), np.zeros(len(rows)), rows)
