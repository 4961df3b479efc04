"""Names for the arrays that pass between modules. Docstrings give the shapes."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated, Any, NamedTuple

import numpy as np
from msgspec import Meta, Struct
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


class Carrier(Struct, frozen=True):
    """A faint transmitter that the user knows of."""

    frequency_hz: Annotated[float, Meta(gt=0, le=1e12)]
    integration_s: Annotated[float, Meta(gt=0, le=3600)] = 5.0
    bandwidth_hz: Annotated[float, Meta(gt=0, le=1e5)] = 5e3


class Tag(NamedTuple):
    """A watched channel, somewhere in which pulses of a known length are sent."""

    frequency_hz: float
    bandwidth_hz: float
    pulse_s: float


class Kind(IntEnum):
    """How a detection was made."""

    STEADY = 0
    BURST = 1
    APART = 2
    """Measured by other means than the rest, and never joined to them."""
    IMAGE = 3
    DC = 4


@dataclass(frozen=True)
class Detections:
    """The detections of one integration, one in each row of every array."""

    frequency_hz: Reals
    edges_hz: Reals
    """(detections, 2)."""
    samples: Reals
    """(detections, 2): where the samples used start and end, counted from the run's start."""
    snapshots: Reals
    values: Reals
    """The whitened covariance's eigenvalues, largest first."""
    basis: Matrices
    """Maps a response to the coordinates of their eigenvectors."""
    noise: Matrices
    """The noise covariance, up to a scale."""
    sources: Integers
    kind: Integers
    """A `Kind`."""
    sub_bands: dict[int, tuple[Reals, Reals, Matrices]]
    """For each wide signal: its sub-bands' frequencies, shares of the cells, and covariances."""

    @property
    def covariance(self) -> Matrices:
        """As it was measured."""
        vectors = np.linalg.inv(self.basis)
        return (vectors * self.values[:, None]) @ vectors.conj().swapaxes(1, 2)

    def __add__(self, other: "Detections") -> "Detections":
        theirs = {len(self.sources) + row: bands for row, bands in other.sub_bands.items()}
        names = [name for name in vars(self) if name != "sub_bands"]
        arrays = {name: np.concatenate([vars(self)[name], vars(other)[name]]) for name in names}
        return Detections(**arrays, sub_bands=self.sub_bands | theirs)

    def where(self, kept: Mask) -> "Detections | None":
        """Return the detections that are marked, if any."""
        return self if kept.all() else self.take(kept.nonzero()[0]) if kept.any() else None

    def take(self, rows: Integers) -> "Detections":
        """Return some of the detections."""
        arrays = {key: value[rows] for key, value in vars(self).items() if key != "sub_bands"}
        kept = enumerate(rows.tolist())
        wide = {new: self.sub_bands[old] for new, old in kept if old in self.sub_bands}
        return Detections(**arrays, sub_bands=wide)
