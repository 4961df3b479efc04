"""One matrix for every direction, where a calibration's sectors cannot be used."""

import numpy as np

from dsp.array.manifold import Search
from dsp.array.model import SectorModel
from dsp.array.solve import solve
from dsp.geometry import beyond, steering
from dsp.types import Matrices


def is_one_matrix(model: SectorModel) -> bool:
    """Say whether the sectors are all alike."""
    return bool((model.coefficients[model.measured] == model.coefficients[0]).all())


def all_round(model: SectorModel, search: Search, hertz: float, elevation_deg: float) -> Matrices:
    """Return the coupling that comes nearest to the sectors', over the directions in use."""
    if is_one_matrix(model):
        return model.coupling(0, hertz)
    azimuths = np.arange(0.0, 360.0, 2.0)
    used = search.wanted(azimuths) & ~search.behind(azimuths)
    measured = beyond(azimuths[:, None], *model.sectors[model.measured, :2].T).min(axis=1) <= 0
    azimuths = azimuths[used & measured if (used & measured).any() else used]
    level = np.full(len(azimuths), elevation_deg)
    rows = model.response(search.positions_m, hertz, azimuths, level)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    ideal = steering(search.positions_m, hertz * model.spacing, azimuths, level)
    start = np.diag(np.mean(rows * ideal.conj(), axis=0))
    return solve(ideal, rows, np.ones(len(rows), complex), start, 1e-4)[0].T
