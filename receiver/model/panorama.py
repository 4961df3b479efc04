"""An axis of frequency that leaves out the gaps between some ranges."""

from collections.abc import Sequence

import numpy as np

from dsp.types import Integers, Reals


class Axis:
    """Lays the ranges end to end, and cuts them into points of one width."""

    def __init__(self, ranges_hz: Sequence[tuple[float, float]], points: int) -> None:
        self.ranges_hz, self.points = list(ranges_hz), points
        self._lows, self._highs = np.reshape(ranges_hz, (-1, 2)).T
        self._starts = np.append(0, np.cumsum(self._highs - self._lows))
        self.step_hz = float(self._starts[-1]) / points

    def point(self, frequency_hz: Reals) -> Integers:
        """Return the point of each frequency, or -1 outside the ranges."""
        which = np.searchsorted(self._lows, frequency_hz, "right") - 1
        place = (self._starts[which] + frequency_hz - self._lows[which]) / self.step_hz
        inside = (which >= 0) & (frequency_hz < self._highs[which])
        return np.where(inside, np.minimum(place.astype(int), self.points - 1), -1)

    def highest(self, frequency_hz: Reals, width_hz: float, levels: Reals) -> Reals:
        """Return the highest level at each point, or NaN. Each level has this width."""
        parts = min(int(2 * width_hz / self.step_hz) + 1, 2 * self.points)
        spread_hz = frequency_hz[:, None] + width_hz * ((np.arange(parts) + 0.5) / parts - 0.5)
        highest = np.full(self.points + 1, np.nan)  # The last is for what lies outside.
        np.fmax.at(highest, self.point(spread_hz.ravel()), np.repeat(levels, parts))
        return highest[:-1]
