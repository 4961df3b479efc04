"""What a beam needs to know of the real array."""

from dataclasses import dataclass
from itertools import pairwise
from math import ceil

import numpy as np

from dsp.array.all_round import all_round, is_one_matrix
from dsp.array.manifold import Search
from dsp.array.model import SectorModel
from dsp.geometry import steering
from dsp.linalg import power
from dsp.types import Complexes, Matrices, Reals

_STEP = 5e-3


def unit_mean(response: Complexes) -> Complexes:
    """Scale responses so that the average channel has a gain of one."""
    return response * np.sqrt(response.shape[-1] / power(response))[..., None]


@dataclass(frozen=True)
class RealArray:
    """An array through its calibration, or else as if it were ideal."""

    search: Search
    model: SectorModel | None

    @property
    def ideal_m(self) -> Reals:
        """The positions of the ideal array that the correction makes of it."""
        return self.search.positions_m * (self.model.spacing if self.model else 1.0)

    def response(self, hertz: Reals, azimuth_deg: float, elevation_deg: float) -> Complexes:
        """Return (frequencies, channels), through the direction's own sector."""
        ideal = steering(self.ideal_m, hertz, azimuth_deg, elevation_deg)
        if not self.model:
            return ideal
        sector = self.model.locate(np.array(azimuth_deg, float), np.array(elevation_deg, float))
        return unit_mean((self.model.coupling(sector, hertz) @ ideal[..., None])[..., 0])

    def coupling(self, hertz: Reals, elevation_deg: float) -> Matrices:
        """Return one matrix for each frequency: sidelobes lie in every sector at once."""
        size = len(self.search.positions_m)
        if not self.model:
            return np.broadcast_to(np.eye(size, dtype=complex), (len(hertz), size, size))
        if is_one_matrix(self.model):
            return self.model.coupling(0, hertz)
        from scipy.interpolate import make_interp_spline

        low, high = hertz.min(), hertz.max()
        nodes = np.linspace(low, high, min(ceil((high - low) / (_STEP * high)), 200) + 1)
        matrices = [all_round(self.model, self.search, node, elevation_deg) for node in nodes]
        if len(nodes) == 1:
            return np.array(matrices * len(hertz))
        for before, matrix in pairwise(matrices):
            matrix *= np.vdot(matrix, before) / np.vdot(matrix, matrix)  # Each has its own scale.
        return make_interp_spline(nodes, np.array(matrices), min(3, len(nodes) - 1))(hertz)
