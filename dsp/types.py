"""Names for the arrays that pass between modules. Docstrings give the shapes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

Samples = NDArray[np.complex64]
"""(channels, samples)."""

Matrices = Complexes
"""(..., channels, channels)."""

Planes = Reals
"""Hermitian matrices packed as reals, (channels, channels, count).

Entry (i, j) holds the real part for i <= j, and (j, i) the imaginary part of the same
element. The long axis comes last, so that loops over it vectorise.
"""


@dataclass(frozen=True)
class Signals:
    """The signals of one integration, one in each row of every array."""

    frequency_hz: Reals
    edges_hz: Reals
    """(signals, 2)."""
    samples: Reals
    """(signals, 2): where the samples used start and end, counted from the run's start."""
    snapshots: Reals
    covariance: Matrices
    noise: Matrices
    """The noise covariance, up to a scale."""
    basis: Matrices
    """Maps a response to the whitened covariance's eigenvectors, strongest first."""
    sources: Integers
    cluster: Integers
    """Signals that touch share a number. One source may show in several of them."""
    sub_bands: dict[int, tuple[Reals, Reals, Matrices]]
    """For each wide signal: its sub-bands' frequencies, shares of the cells, and covariances."""

    def take(self, rows: Integers) -> "Signals":
        """Return some of the signals."""
        arrays = {key: value[rows] for key, value in vars(self).items() if key != "sub_bands"}
        kept = enumerate(rows.tolist())
        wide = {new: self.sub_bands[old] for new, old in kept if old in self.sub_bands}
        return Signals(**arrays, sub_bands=wide)
