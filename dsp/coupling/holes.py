"""What a calibration does in the directions that were not measured.

Gains that are fitted to part of the circle take in that part's coupling and echoes, and make the
rest worse than no correction does.
"""

from dataclasses import replace

import numpy as np

from dsp.array.manifold import Search
from dsp.array.model import SectorModel, chebyshev
from dsp.types import Reals

_MOST_OF_THE_CIRCLE = 0.75
_USELESS_MISFIT = 0.25  # The cables differ so much that no wave fits without their gains.
_TERMS = 4


def gains_hold(model: SectorModel, search: Search, uncorrected_misfit: float) -> bool:
    """Say whether the fitted gains are better than nothing in the holes."""
    azimuth_deg = np.arange(0.5, 360)
    azimuth_deg = azimuth_deg[search.wanted(azimuth_deg) & ~search.behind(azimuth_deg)]
    share = model.measured[model.locate(azimuth_deg, 0 * azimuth_deg)].mean()
    return bool(share >= _MOST_OF_THE_CIRCLE or uncorrected_misfit > _USELESS_MISFIT)


def with_empty_holes(model: SectorModel) -> SectorModel:
    """Return the model with no correction in its holes, and so no known error there."""
    coefficients = model.coefficients.copy()
    coefficients[~model.measured] = 0
    coefficients[~model.measured, 0] = np.eye(coefficients.shape[-1])
    return replace(model, coefficients=coefficients, error_deg=model.error_deg * model.measured)


def with_holes_from(model: SectorModel, other: SectorModel) -> SectorModel:
    """Return the model with another's sectors in its holes. Both must be of the same spacing."""
    pieces = [
        (index, [start, width, *other.sectors[index, 2:]])
        for hole in model.sectors[~model.measured]
        for index in range(len(other.sectors))
        for start, width in _overlaps(hole, other.sectors[index])
    ]
    taken, kept = np.array([index for index, _ in pieces]), np.flatnonzero(model.measured)
    terms, band_hz = model.coefficients.shape[1], model.band_hz
    # If it is the same at every frequency, the series may span all that it serves.
    if terms == 1 and not model.stretch_deg:
        band_hz = float(model.valid_hz.min()), float(model.valid_hz.max())
    terms = terms if model.stretch_deg else max(terms, _TERMS)
    hertz = np.linspace(*band_hz, 4 * terms)
    matrices = np.concatenate(
        [model.coupling(kept[:, None], hertz), other.coupling(taken[:, None], hertz)]
    )
    return replace(
        model,
        sectors=np.vstack([model.sectors[kept], [sector for _, sector in pieces]]),
        measured=np.append(model.measured[kept], other.measured[taken]),
        band_hz=band_hz,
        coefficients=np.einsum(
            "tf,sfij->stij", np.linalg.pinv(chebyshev(hertz, band_hz, terms)), matrices
        ),
        error_deg=np.append(model.error_deg[kept], other.error_deg[taken]),
        misfit=max(model.misfit, other.misfit),
    )


def _overlaps(hole: Reals, sector: Reals) -> list[tuple[float, float]]:
    """Return the start and width of each arc that two sectors share."""
    if sector[1] >= 360:
        return [(hole[0], hole[1])]
    offset = (sector[0] - hole[0]) % 360
    spans = [(max(one, 0), min(one + sector[1], hole[1])) for one in (offset, offset - 360)]
    return [((hole[0] + low) % 360, high - low) for low, high in spans if high - low > 1e-6]
