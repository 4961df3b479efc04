"""What looks at a channel tell of its use, in the terms of Report ITU-R SM.2256."""

from math import sqrt
from typing import NamedTuple

_SIGMAS = 1.96  # For 95 times in 100.
_ALWAYS = 0.95  # A station that observes this share of the time is not scanning.


class Watch(NamedTuple):
    """How a frequency was observed during some time."""

    elapsed_s: float
    observed_s: float
    looks: float

    @property
    def unobserved(self) -> float:
        """The share of the time in which the station was listening elsewhere."""
        share = self.observed_s / self.elapsed_s if self.elapsed_s > 0 else 0.0
        return 1 - share if share < _ALWAYS else 0.0

    @property
    def revisit_s(self) -> float:
        """The mean time from one look to the next; zero if it was never left."""
        return self.elapsed_s / max(self.looks, 1) * bool(self.unobserved)

    def occupancy(self, heard_s: float) -> tuple[float, float, float]:
        """Return the share of the observed time, and the bounds on that of the whole time.

        Each look is a sample, and the bounds are Wilson's. They close as the looks come to fill
        the time.
        """
        share = min(heard_s / self.observed_s, 1.0)
        spread = _SIGMAS**2 * self.unobserved / max(self.looks, 1)
        reach = sqrt(spread * share * (1 - share) + spread**2 / 4)
        low, high = ((share + spread / 2 + side * reach) / (1 + spread) for side in (-1, 1))
        return share, max(low, 0.0), min(high, 1.0)

    def missed(self, length_s: float) -> float:
        """Return the chance that one transmission of this length falls between two looks."""
        return max(self.unobserved - self.looks * length_s / max(self.elapsed_s, 1e-9), 0.0)
