"""What every estimator returns."""

from dataclasses import dataclass, fields

import numpy as np

from dsp.types import Integers, Mask, Reals

UNIFORM_DEG = 360 / np.sqrt(12)
"""The standard deviation of a direction that is not known at all."""


@dataclass(frozen=True)
class Estimates:
    """One row for each path. The first rows are those of the subspaces; further ones are echoes."""

    subspace: Integers
    """The row of the subspaces that it was found in."""
    azimuth_deg: Reals
    elevation_deg: Reals
    sigma_deg: Reals
    sigma_noise_deg: Reals
    cautious_sigma_deg: Reals
    """Sigma if all of the misfit is an error, and none of it an echo or the antenna's nature."""
    calibration_deg: Reals
    """The calibration's own measured error, or zero."""
    snr: Reals
    """The path's power over the noise's, per channel."""
    misfit: Reals
    """The share of the response that one plane wave leaves unexplained, beyond what noise does."""
    variance_per_misfit: Reals
    """In square degrees."""
    sector: Integers
    ambiguous: Mask
    poor_fit: Mask
    spare: Mask
    """A further peak of a signal that fits far worse than its best: scatter, and no source."""

    def take(self, rows: Integers) -> "Estimates":
        """Return a copy of some rows."""
        return Estimates(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __add__(self, other: "Estimates") -> "Estimates":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Estimates(*map(np.concatenate, pairs))
