"""Rational filters through exact values, such as a solver's, to all the digits that they have.

A superdirective beam needs its weights and its coupling to eight digits or so. Each entry has
its own numerator, and they share a denominator.
"""

from dataclasses import dataclass

import numpy as np

from dsp.array.model import chebyshev
from dsp.types import Complexes, Reals

_HIGHEST, _POLES = 40, (0, 2, 4, 8, 12)
_ITERATIONS, _FOLDS = 3, 5
_DEEPEST_DIP = 1e-4


@dataclass(frozen=True)
class Rational:
    """Chebyshev series in frequency, over a band."""

    band_hz: tuple[float, float]
    numerator: Complexes
    """(terms, ...)."""
    denominator: Complexes

    @property
    def orders(self) -> tuple[int, int]:
        """Of the numerator and the denominator."""
        return len(self.numerator) - 1, len(self.denominator) - 1

    def below(self, hertz: Reals) -> Complexes:
        """Return the denominator's values."""
        return chebyshev(hertz, self.band_hz, len(self.denominator)) @ self.denominator

    def at(self, hertz: Reals) -> Complexes:
        """Return (frequencies, ...)."""
        terms = chebyshev(hertz, self.band_hz, len(self.numerator)) / self.below(hertz)[:, None]
        return np.tensordot(terms, self.numerator, 1)


def _fit(hertz: Reals, values: Complexes, top: int, bottom: int) -> Rational:
    """Levy's linearisation, iterated, with the numerators projected out."""
    band = float(hertz[0]), float(hertz[-1])
    basis, flat = chebyshev(hertz, band, max(top, bottom) + 1), values.reshape(len(hertz), -1)
    above, below = basis[:, : top + 1], basis[:, : bottom + 1]
    left, sizes, _ = np.linalg.svd(flat, full_matrices=False)
    denominator = np.eye(bottom + 1, dtype=complex)[0]
    for _ in range(_ITERATIONS if bottom else 0):
        weight = 1 / (np.abs(below @ denominator)[:, None] + 1e-12)
        rest = np.linalg.qr(above * weight, "complete")[0][:, top + 1 :]
        design = rest.T @ ((left * sizes).T[:, :, None] * (below * weight))
        square = np.linalg.qr(design.reshape(-1, bottom + 1), "r")
        denominator = np.linalg.svd(square)[2][-1].conj()
    numerator = np.linalg.lstsq(above / (below @ denominator + 1e-300)[:, None], flat, 1e-15)[0]
    return Rational(band, numerator.reshape(-1, *values.shape[1:]), denominator)


def fit_entries(hertz: Reals, values: Complexes) -> tuple[Rational, float]:
    """Return the filters that best predict held-out frequencies, and their RMS error there."""
    rows, best = np.arange(len(hertz)), (np.inf, _fit(hertz, values, 0, 0))
    # Near the ends, a polynomial through evenly spaced points cannot spare one.
    folds = [held for fold in range(_FOLDS) if len(held := rows[2:-2][fold::_FOLDS])]
    room = len(hertz) - max(map(len, folds), default=len(hertz))
    dense = np.linspace(hertz[0], hertz[-1], 1000)
    for top in range(0, min(_HIGHEST + 1, room), 1 + (room > 20)):
        for bottom in (one for one in _POLES if one <= top and top + one < room):
            misses = [
                _fit(np.delete(hertz, held), np.delete(values, held, 0), top, bottom).at(
                    hertz[held]
                )
                - values[held]
                for held in folds
            ]
            error = np.sqrt(
                np.mean(np.abs(np.concatenate(misses)) ** 2) / np.mean(np.abs(values) ** 2)
            )
            if error < 0.8 * best[0]:
                size = np.abs((fitted := _fit(hertz, values, top, bottom)).below(dense))
                best = (error, fitted) if size.min() > _DEEPEST_DIP * size.max() else best
    return best[1], float(best[0])
