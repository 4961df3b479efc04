"""Lets a model that was measured on one frequency serve its neighbours."""

from dataclasses import replace
from math import hypot

import numpy as np

from dsp.array.model import SectorModel
from dsp.coupling.validate import Score

REACH = 0.05
# For each percent of frequency, by the full-wave arrays. What coupling and nearby metal do changes
# far more quickly than the phases of the cables. The misfit is that of the worst directions.
_OF_THE_ANTENNA, _OF_THE_CABLES, _OF_THE_MISFIT, _LEAST_DEG = 0.15, 0.02, 0.03, 0.02


def stretched(model: SectorModel, plain: Score, gains: Score) -> SectorModel:
    """Return the model for a wider band, given the errors with no correction and with gains."""
    parts_deg = _OF_THE_ANTENNA * gains.rms_deg, _OF_THE_CABLES * plain.rms_deg, _LEAST_DEG
    return replace(
        model,
        valid_hz=np.array([model.band_hz]) * [1 - REACH, 1 + REACH],
        stretch_deg=hypot(*parts_deg),
        stretch_misfit=_OF_THE_MISFIT * float(gains.misfit.mean()),
    )
