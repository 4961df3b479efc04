"""What every estimator returns, and the error bar that they share.

Let the measured response be the true one plus an error with `m` of its power in each complex
dimension. Half of that lies along the manifold's tangent, and moves the azimuth with a variance of
`m / c`, where `c` is the curvature of the null spectrum. Noise gives a known `m`. The antenna and
echoes give an unknown one, which shows as the misfit in the dimensions across the manifold.
"""

from dataclasses import dataclass, fields

import numpy as np

from dsp.types import Integers, Mask, Reals

UNIFORM_DEG = 360 / np.sqrt(12)
ALONG_OVER_ACROSS = 1.6**2
"""Echoes and coupling mostly look like nearby directions, and so lie more along the manifold."""
HIDDEN_ECHO = 1.5e-4
"""Where one echo shows, others hide close to the direct path. They count as this much misfit."""


def harmful_part(misfit: Reals) -> Reals:
    """Return the part of an unmeasured antenna's misfit that goes with an error in the bearing.

    Much of a large misfit is coupling, which changes the response alike on either side of the
    wave's direction. Beyond what coupling can do, the peak may be the wrong one.
    """
    return misfit / (1 + misfit / 0.08) + 2 * np.maximum(misfit - 0.3, 0)


@dataclass(frozen=True)
class Estimates:
    """One row for each path. The first rows are the sightings', and any further ones are echoes."""

    sighting: Integers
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
