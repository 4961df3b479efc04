"""The overlapping subarrays of an evenly spaced line."""

from dataclasses import dataclass, replace

import numpy as np

from dsp.array.manifold import Search
from dsp.types import Integers, Matrices


@dataclass(frozen=True, eq=False)
class Subarrays:
    """`count` runs of neighbouring elements, each one further along."""

    order: Integers
    """The channels from one end of the line to the other."""
    count: int
    backward: bool

    @property
    def size(self) -> int:
        """Elements in each."""
        return len(self.order) - self.count + 1

    def search(self, whole: Search) -> Search:
        """Return the search for the first of them."""
        return replace(whole, positions_m=whole.positions_m[self.order[: self.size]])

    def average(self, covariance: Matrices) -> Matrices:
        """Return the mean of their covariances, and of those reversed if `backward`."""
        runs = np.lib.stride_tricks.sliding_window_view(self.order, self.size)
        mean = covariance[:, runs[:, :, None], runs[:, None]].mean(axis=1)
        return (mean + mean[:, ::-1, ::-1].conj()) / 2 if self.backward else mean
