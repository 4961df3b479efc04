"""What every estimator is given."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dsp.array.manifold import Manifold
from dsp.doa.subspace import Subspaces
from dsp.types import Integers, Mask, Matrices, Reals

POOR_FIT, _POOR_FIT_UNCALIBRATED = 0.01, 0.25


@dataclass(frozen=True)
class Problem:
    """One integration's subspaces, and what is known of the array."""

    seen: Subspaces
    manifold: Manifold
    wanted: Mask
    """The rows whose bearings will be used."""
    echoed: Mask
    """Those whose waveform also arrives by another path."""
    antenna_misfit: float = 0.0
    """What the station's other signals show to be the antenna's own."""

    @property
    def steering_hz(self) -> Reals:
        """The frequencies at which the real array has the phases of the calibration's ideal one."""
        model, seen = self.manifold.model, self.seen
        return seen.frequency_hz * np.where(seen.sector >= 0, model.spacing if model else 1, 1)

    @property
    def usual_misfit(self) -> Reals:
        """What the calibration leaves on a clean wave."""
        model, seen = self.manifold.model, self.seen
        if model and model.stretch_deg:
            added = model.stretch_misfit * model.stretched(seen.frequency_hz) ** 2
            return np.where(seen.sector >= 0, model.misfit + added, 0.0)
        return (seen.sector >= 0) * (model.misfit if model else 0.0)

    def calibration_deg(self, sector: Integers) -> Reals:
        """Return the calibration's measured error, given a sector for each row."""
        model = self.manifold.model
        if model and model.stretch_deg:
            added_deg = model.stretch_deg * model.stretched(self.seen.frequency_hz)
            known = (sector >= 0) & (model.error_deg[sector] > 0)
            return known * np.hypot(model.error_deg[sector], added_deg)
        return (sector >= 0) * (model.error_deg[sector] if model else 0.0)

    def misfit_limit(self, rows: Integers | slice = slice(None)) -> Reals:
        """Return the misfit above which a fit is poor."""
        calibrated = np.clip(10 * self.usual_misfit[rows], POOR_FIT, 0.5)
        return np.where(self.seen.sector[rows] >= 0, calibrated, _POOR_FIT_UNCALIBRATED)

    def uncorrected(self, rows: Integers) -> Matrices:
        """Return the maps from the real array's response to some rows' eigenvectors."""
        model, seen = self.manifold.model, self.seen
        basis, used = seen.basis[rows], seen.sector[rows] >= 0
        if model and used.any():
            coupling = model.coupling(seen.sector[rows[used]], seen.frequency_hz[rows[used]])
            basis[used] = basis[used] @ inverse(coupling.astype(complex))
        return basis


def inverse(matrices: Matrices) -> Matrices:
    """Return the pseudo-inverse, by the quick way where that is the same."""
    with suppress(np.linalg.LinAlgError):
        found = np.linalg.inv(matrices)
        if np.abs(found).max() * np.abs(matrices).max() < 1e7:
            return found
    return np.linalg.pinv(matrices, 1e-9)
