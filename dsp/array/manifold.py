"""The directions to search, and the array's response to them."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import ceil, exp, log

import numpy as np

from dsp.array.model import SectorModel
from dsp.geometry import SPEED_OF_LIGHT_M_S, aperture_m, beyond, line_axis_deg, steering, wrap
from dsp.linalg import power
from dsp.types import Mask, Reals

_CACHE_BYTES = 24 << 20
_RANGE_SLACK_DEG = 2.0


@dataclass(frozen=True, eq=False)
class Search:
    """An array, and the directions from which it reports."""

    positions_m: Reals
    azimuth_range_deg: tuple[float, float] = (0.0, 360.0)
    elevation_range_deg: tuple[float, float] = (0.0, 0.0)

    @cached_property
    def axis_deg(self) -> float | None:
        """The azimuth of a line array's line; None for any other array."""
        return line_axis_deg(self.positions_m)

    @property
    def scans_elevation(self) -> bool:
        """Whether elevation is estimated, or taken as known."""
        return self.elevation_range_deg[1] > self.elevation_range_deg[0]

    def mirror(self, azimuth_deg: Reals) -> Reals:
        """Return the direction that a line array cannot tell from this one."""
        return wrap(2 * (self.axis_deg or 0.0) - azimuth_deg)

    def outside(self, azimuth_deg: Reals) -> Reals:
        """Return how far each azimuth lies outside the configured range."""
        start, end = self.azimuth_range_deg
        if end - start == 360:
            return np.zeros(azimuth_deg.shape)
        width = end - start if end > start else end - start + 360
        return np.maximum(beyond(azimuth_deg, start, width), 0)

    def wanted(self, azimuth_deg: Reals) -> Mask:
        """Return whether each azimuth is in range, give or take the error of a bearing."""
        return self.outside(azimuth_deg) <= _RANGE_SLACK_DEG

    def behind(self, azimuth_deg: Reals) -> Mask:
        """Return where a line array reports the mirror direction instead.

        The side nearer the configured range wins; then the side that +x points to, or +y.
        """
        if self.axis_deg is None:
            return np.zeros(azimuth_deg.shape, bool)
        front = self.axis_deg - 90 if 1 < self.axis_deg < 179 else 90.0
        back = np.cos(np.radians(azimuth_deg - front)) < -1e-9
        margin = self.outside(azimuth_deg) - self.outside(self.mirror(azimuth_deg))
        return np.where(np.abs(margin) < 1e-6, back, margin > 0)


class Manifold:
    """Unit responses on a grid of (elevations, azimuths), cached by frequency.

    The grid goes all the way round whatever the range, so that a source outside the range
    is seen there and not at the range's edge.
    """

    def __init__(self, search: Search, model: SectorModel | None, top_hz: float) -> None:
        self.search, self.model, self.top_hz = search, model, top_hz
        wavelengths = max(aperture_m(search.positions_m) * top_hz / SPEED_OF_LIGHT_M_S, 0.5)
        fine_deg = max(7.0 / wavelengths, 0.1)  # An eighth of the beam.
        self.step_deg = 360 / ceil(360 / min(fine_deg, 3.0 if search.scans_elevation else 2.0))
        self.azimuth_deg = np.arange(round(360 / self.step_deg)) * self.step_deg
        low, high = search.elevation_range_deg
        rows = ceil((high - low) / np.clip(fine_deg, 1.0, 5.0)) + 1
        self.elevation_deg = np.linspace(low, high, rows)
        self.hidden = search.behind(self.azimuth_deg)
        self.unwanted = ~search.wanted(self.azimuth_deg)
        self._spacing = min(1e-3, 3e-3 / wavelengths)
        size = 8 * rows * len(self.azimuth_deg) * len(search.positions_m)
        self.grid = lru_cache(max(2, _CACHE_BYTES // size))(self._compute)
        """For a step, and whether to calibrate: real and imaginary (channels, directions)."""

    def with_search(self, search: Search) -> "Manifold":
        """Return the same array's manifold over other directions."""
        return Manifold(search, self.model, self.top_hz)

    def step(self, frequency_hz: float) -> int:
        """Return the number of the grid that is near enough to a frequency for a coarse search."""
        return round(log(frequency_hz) / self._spacing)

    def _compute(self, step: int, calibrated: bool) -> Reals:
        azimuth, elevation = (x.ravel() for x in np.meshgrid(self.azimuth_deg, self.elevation_deg))
        respond = self.model.response if self.model and calibrated else steering
        grid = respond(self.search.positions_m, exp(step * self._spacing), azimuth, elevation)
        grid = grid.T / np.sqrt(power(grid))
        return np.ascontiguousarray([grid.real, grid.imag], np.float32)
