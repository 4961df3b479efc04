"""The whole range of a scan, as each part of it was last seen."""

from typing import Any

import numpy as np

from receiver.model.messages import Spectrum
from receiver.model.panorama import Axis

_POINTS = 1024


class Strip:
    """A point that has not been seen yet is NaN, which is null in JSON."""

    def __init__(self, ranges_hz: list[tuple[float, float]]) -> None:
        self.axis = Axis(ranges_hz, _POINTS)
        self._levels = np.full((2, _POINTS), np.nan)

    def paint(self, tile: Spectrum) -> None:
        """Take the spectrum of one look."""
        hertz = tile.start_hz + tile.step_hz * np.arange(len(tile.power_db))
        for old, levels in zip(self._levels, (tile.power_db, tile.floor_db), strict=True):
            new = self.axis.highest(hertz, tile.step_hz, np.array(levels))
            np.copyto(old, new, where=~np.isnan(new))

    def row(self) -> dict[str, Any]:
        """Return the levels, as a row of the waterfall has them."""
        power_db, floor_db = self._levels.tolist()
        return {"ranges_hz": self.axis.ranges_hz, "power_db": power_db, "floor_db": floor_db}
