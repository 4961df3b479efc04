"""What the DSP stage hands to the estimator."""

from dataclasses import dataclass, replace

from dsp.types import Complexes, Integers, Mask, Matrices, Reals


@dataclass(frozen=True)
class Subspaces:
    """One row for each source of each detection, corrected for that source's sector."""

    signal: Integers
    """The row of its detection."""
    sources: Integers
    """How many that detection holds."""
    frequency_hz: Reals
    snapshots: Reals
    values: Reals
    """The eigenvalues of `T R T^H`, whitened for the noise that went through the same `T`."""
    basis: Matrices
    """Maps an ideal response to the coordinates of their eigenvectors."""
    azimuth_deg: Reals
    """The coarse direction, from which the sector was chosen."""
    elevation_deg: Reals
    sector: Integers
    """-1 where no calibration was applied."""
    ambiguous: Mask
    misfit: Reals
    nulls: Reals
    """(rows, azimuths): the coarse search's null spectrum, from 0 all the way round."""
    focused: Mask
    """The signal is so wide that its sub-bands were focused, for this direction only."""
    gains: Reals | None = None
    """(rows, channels): those that the noise shows, where no calibration does. `basis` has them."""

    def take(self, rows: Integers) -> "Subspaces":
        """Return some of the rows."""
        return replace(self, **{k: v[rows] for k, v in vars(self).items() if v is not None})


@dataclass(frozen=True)
class Sources:
    """What is to get a bearing. Each source is made of one or more pieces."""

    owner: Integers
    """For each piece, its source; -1 if it is only a skirt, or is not reported now."""
    share: Reals
    """For each piece: what its SNR adds to the source's, which has another band and time."""
    leader: Integers
    """The strongest piece of each source."""
    direct: Integers
    """For an echo, the source that is its direct path; otherwise -1."""
    frequency_hz: Reals
    bandwidth_hz: Reals
    samples: Reals
    """(sources, 2): where each starts and ends, counted from the run's start."""
    power: Reals
    """Per channel while it is on, in the units of the samples."""
    response: Complexes
    """(sources, channels): as measured, with unit length."""
    kind: Integers
