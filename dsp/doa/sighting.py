"""What the DSP stage hands to the estimator."""

from dataclasses import dataclass

from dsp.types import Complexes, Integers, Mask, Matrices, Reals


@dataclass(frozen=True)
class Sightings:
    """One row for each source of each signal, corrected for that source's sector."""

    signal: Integers
    sources: Integers
    frequency_hz: Reals
    steering_hz: Reals
    """The frequency at which the real array has the phases of the calibration's ideal one."""
    snapshots: Reals
    values: Reals
    """The eigenvalues of `T R T^H`, whitened for the noise that went through the same `T`."""
    basis: Matrices
    """Maps an ideal response to the coordinates of their eigenvectors."""
    azimuth_deg: Reals
    """The coarse direction, from which the sector was chosen."""
    elevation_deg: Reals
    ambiguous: Mask
    fit: Reals
    """(rows, 3): variance, SNR and misfit from a joint fit, whose direction is final; or NaN."""
    sector: Integers
    """-1 where no calibration was applied."""
    coverage: Reals
    """(rows, 4): the measured region around the sector, as `SectorModel.coverage`."""
    error_deg: Reals
    """The calibration's own error in that sector."""
    usual_misfit: Reals
    """The misfit that the calibration leaves on a clean wave."""
    sector_deg: Reals
    """(rows, 2): where the sector starts, and its width."""
    nulls: Reals
    """(rows, azimuths): the coarse search's null spectrum, from 0 all the way round."""


@dataclass(frozen=True)
class Sources:
    """What is to get a bearing. Each source is made of one or more sightings."""

    owner: Integers
    """For each sighting, its source; -1 if it is only a skirt, or is not reported now."""
    share: Reals
    """For each sighting: what its SNR adds to the source's, which has another band and time."""
    leader: Integers
    """The strongest sighting of each source."""
    frequency_hz: Reals
    bandwidth_hz: Reals
    samples: Reals
    """(sources, 2): where each starts and ends, counted from the run's start."""
    power: Reals
    """Per channel while it is on, in the units of the samples."""
    response: Complexes
    """(sources, channels): as measured, with unit length."""
    kind: Integers
