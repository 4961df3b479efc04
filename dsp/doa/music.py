"""MUSIC on corrected covariances, with an error bar and the reasons to doubt a result."""

from dataclasses import dataclass

import numpy as np

from dsp.array.manifold import Search
from dsp.doa.refine import refine
from dsp.doa.sighting import Sightings
from dsp.doa.spectra import Method, peak
from dsp.geometry import beyond, difference
from dsp.types import Mask, Reals

_UNIFORM_DEG = 360 / np.sqrt(12)
_POOR_FIT, _POOR_FIT_UNCALIBRATED = 0.01, 0.25
_COVERAGE_SLACK_DEG = 1.0


@dataclass(frozen=True)
class Estimates:
    """One row for each sighting."""

    azimuth_deg: Reals
    elevation_deg: Reals
    sigma_deg: Reals
    sigma_noise_deg: Reals
    cautious_sigma_deg: Reals
    """The same if all of the misfit is an error, and none of it the antenna's nature."""
    snr: Reals
    """The source's power over the noise's, per channel."""
    misfit: Reals
    """The share of the response that no plane wave explains, beyond what noise does."""
    poor_fit: Mask
    unmeasured: Mask
    """A calibration was applied, but it was not measured in this direction."""
    spare: Mask
    """A further peak of a signal that fits far worse than its best: scatter, and no source."""


def music(sightings: Sightings, search: Search, method: Method = "music") -> Estimates:
    """Estimate each sighting's direction, near its coarse one."""
    sources, calibrated, values = sightings.sources, sightings.sector >= 0, sightings.values
    channels = values.shape[1]
    signal = np.arange(channels) < sources[:, None]
    coarse = sightings.azimuth_deg, sightings.elevation_deg
    null = refine(search, sightings.steering_hz, sightings.basis, 1.0 - signal, *coarse)
    azimuth_deg, elevation_deg = peak(method, sightings, search, null)
    noise = np.sum(values * ~signal, axis=1) / (channels - sources)
    ratio = np.maximum(values / noise[:, None] - 1, 1e-6)
    along = null.shares * signal
    snr = along.sum(axis=1) / np.sum(along / ratio + 1e-30, axis=1) / channels
    # After Stoica and Nehorai (1989): what noise alone moves into each noise dimension.
    scatter = np.sum(along * (ratio + 1) / ratio**2, axis=1) / sightings.snapshots
    unexplained = np.maximum(null.misfit - 3 * (channels - sources) * scatter, 0)
    joint = ~np.isnan(sightings.fit[:, 0])
    unexplained[joint] = sightings.fit[joint, 2]
    limit = np.maximum(_POOR_FIT, 10 * sightings.usual_misfit)
    poor_fit = unexplained > np.where(calibrated, np.minimum(limit, 0.5), _POOR_FIT_UNCALIBRATED)
    # An error in the response has as much along the manifold as in each dimension across it.
    surprise = np.maximum(unexplained - 4 * sightings.usual_misfit, 0) * (calibrated | poor_fit)
    across = np.maximum(2 * (channels - sources) - 1 - search.scans_elevation, 1)
    variance = (scatter + 2 * surprise / across) / null.curvature
    if method != "music":  # Where it parts from MUSIC, it is drawn aside by another source.
        variance += difference(azimuth_deg, null.azimuth_deg) ** 2
    if joint.any():
        azimuth_deg[joint], elevation_deg[joint] = (one[joint] for one in coarse)
        variance[joint], snr[joint] = sightings.fit[joint, :2].T
    variance += sightings.error_deg**2

    start, width, low, high = sightings.coverage.T
    outside = np.maximum(low - elevation_deg, elevation_deg - high)
    outside = np.maximum(outside, beyond(azimuth_deg, start, width))
    unmeasured = calibrated & (outside > _COVERAGE_SLACK_DEG)
    # An eigenvalue too many leaves a peak that fits far worse than the signal's best one.
    first = np.searchsorted(sightings.signal, sightings.signal)
    spare = unexplained > np.maximum(4 * unexplained[first], np.where(calibrated, limit, 0.05))
    spare |= (unexplained > _POOR_FIT_UNCALIBRATED) & (first < np.arange(len(first)))
    return Estimates(
        azimuth_deg,
        elevation_deg,
        np.minimum(np.sqrt(variance), _UNIFORM_DEG),
        np.minimum(np.sqrt(np.minimum(scatter / null.curvature, variance)), _UNIFORM_DEG),
        np.minimum(
            np.sqrt(variance + 2 * (unexplained - surprise) / across / null.curvature), _UNIFORM_DEG
        ),
        snr,
        unexplained,
        poor_fit,
        unmeasured,
        spare,
    )
