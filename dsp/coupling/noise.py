"""Niow's noise model (2011, ch. 5): the amplifiers' own noise, and noise from the air."""

from dataclasses import dataclass

import numpy as np

from dsp.array.model import SectorModel
from dsp.types import Matrices, Reals

BOLTZMANN_J_K = 1.380649e-23
_ROOM_K = 290.0
_REACH = 0.01


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The two covariances at the receiver's inputs, in one unit, at some frequencies."""

    frequency_hz: Reals
    uncoupled: Reals
    """(frequencies, channels): a power for each channel."""
    coupled: Matrices

    def shape(self, frequency_hz: float) -> Matrices | None:
        """Return their sum with a mean diagonal of one; None more than 1 % from any frequency."""
        nearest = np.abs(self.frequency_hz - frequency_hz).argmin()
        if abs(self.frequency_hz[nearest] / frequency_hz - 1) > _REACH:
            return None
        total = self.coupled[nearest] + np.diag(self.uncoupled[nearest])
        return total / total.diagonal().real.mean()


def amplifier_w_hz(
    antenna_ohm: complex,
    input_ohm: complex,
    resistance_ohm: float,
    conductance_s: float = 0.0,
    admittance_s: complex = 0.0,
) -> float:
    """Return the uncoupled noise that an amplifier's input dissipates (eq. 5.8)."""
    series_ohm = resistance_ohm + abs(antenna_ohm) ** 2 * conductance_s
    series_ohm += 2 * (antenna_ohm * admittance_s).real * resistance_ohm
    divider = abs(input_ohm / (antenna_ohm + input_ohm)) ** 2
    return 4 * BOLTZMANN_J_K * _ROOM_K * divider * series_ohm * (1 / input_ohm).real


def isotropic(model: SectorModel, positions_m: Reals, frequency_hz: float) -> Matrices:
    """Return the covariance of a field from all round the horizon (eq. 5.6).

    An element alone would have unit power. A model with sectors does not know that level, so
    there the channels' mean power is one.
    """
    azimuths = np.arange(0.25, 360, 0.5)
    rows = model.response(positions_m, frequency_hz, azimuths, np.zeros(len(azimuths)))
    covariance = rows.T @ rows.conj() / len(rows)
    if (model.coefficients != model.coefficients[0]).any():
        return covariance / covariance.diagonal().real.mean()
    return covariance * np.mean(
        np.abs(np.linalg.inv(model.coupling(0, frequency_hz)).diagonal()) ** 2
    )
