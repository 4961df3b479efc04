"""Which directions a drive has visited so far, by the uncalibrated array's own rough bearings."""

import numpy as np

from dsp.array.manifold import Search
from dsp.geometry import steering
from dsp.types import Complexes

_ARC_DEG = 10
_POINTS = 3


class Coverage:
    """Needs no track, so it works while the phone is still in a pocket."""

    def __init__(self, search: Search, frequency_hz: float) -> None:
        self._middles = np.arange(_ARC_DEG / 2, 360, _ARC_DEG)
        self._grid = steering(search.positions_m, frequency_hz, self._middles).conj()
        self._hidden = search.behind(self._middles)
        self._counts = _POINTS * (self._hidden | ~search.wanted(self._middles))

    def add(self, response: Complexes, snr: float) -> None:
        """Count a point."""
        if snr >= 1:
            self._counts[(np.abs(self._grid @ response) * ~self._hidden).argmax()] += 1

    def covered(self, heading_deg: float) -> list[float]:
        """Return the compass bearing of the middle of each arc that has enough points."""
        return ((heading_deg - self._middles[self._counts >= _POINTS]) % 360).tolist()

    def missing(self, heading_deg: float) -> str:
        """Return the compass arcs that lack points, in words; empty if there are none."""
        lacking = self._counts < _POINTS
        if lacking.all():
            return "all"
        firsts, lasts = (self._middles[lacking & ~np.roll(lacking, step)] for step in (1, -1))
        lasts = np.roll(lasts, -1) if lacking[0] and lacking[-1] else lasts
        arcs = np.column_stack([lasts + _ARC_DEG / 2, firsts - _ARC_DEG / 2])
        return ", ".join(
            f"{a:.0f} to {b:.0f}" for a, b in sorted(((heading_deg - arcs) % 360).tolist())
        )
