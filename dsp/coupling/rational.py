"""Niow's wideband coupling filters (2011, 2.7): a matrix whose entries are ratios of polynomials.

Niow fits each entry to its own values. On a compact array those are largely noise at the low
end of the band, so here each row is fitted, with one denominator, to what it must do to the
measured responses. The filters are only ever evaluated in the band, so their coefficients may
be complex, and their poles anywhere but close to it.
"""

from dataclasses import dataclass

import numpy as np

from dsp.array.model import chebyshev
from dsp.types import Complexes, Integers, Matrices, Reals

_MAX_ORDER = 14
_DENOMINATORS = (0, 2, 4)
_ITERATIONS = 4
_FOLDS = 4
_DEEPEST_DIP = 0.05
_ANCHOR = 1e-6
_RIDGE = 1e-11

Orders = tuple[int, int]
"""Of the numerator and the denominator."""


@dataclass(frozen=True)
class Targets:
    """At each frequency, in order, `given @ T.T` should be `wanted`, but for a scale."""

    frequency_hz: Reals
    given: Matrices
    wanted: Matrices

    def __getitem__(self, rows: Integers) -> "Targets":
        return Targets(self.frequency_hz[rows], self.given[rows], self.wanted[rows])

    def error(self, corrections: Matrices) -> Reals:
        """Return the relative error that these matrices leave at each frequency."""
        made = self.given @ corrections.swapaxes(1, 2)
        overlap = np.abs(np.sum(made * self.wanted.conj(), axis=(1, 2)))
        norms = np.linalg.norm(made, axis=(1, 2)) * np.linalg.norm(self.wanted, axis=(1, 2))
        return np.sqrt(np.maximum(1 - (overlap / norms) ** 2, 0))


def fit_rational(targets: Targets, orders: Orders, at_hz: Reals) -> Matrices:
    """Fit by Levy's linearisation, reweighted as by Sanathanan and Koerner, and evaluate."""
    (top, bottom), (count, channels, _) = orders, targets.given.shape
    band = float(targets.frequency_hz[0]), float(targets.frequency_hz[-1])
    known, asked, dense = (
        chebyshev(hertz, band, max(orders) + 1)
        for hertz in (targets.frequency_hz, at_hz, np.linspace(*band, 400))
    )
    above = known[:, None, : top + 1, None] * targets.given[:, :, None]
    above = above.reshape(count, channels, -1)
    wanted = targets.wanted * _scales(above, targets.wanted)[:, None, None]
    result = np.empty((len(at_hz), channels, channels), complex)
    for row in range(channels):
        target = wanted[:, :, row, None]
        for poles in dict.fromkeys((bottom, 0)):  # Without poles, if one falls on the band.
            design = np.concatenate([above, -target * known[:, None, 1 : poles + 1]], axis=2)
            weight = np.ones((count, 1, 1))
            for _ in range(_ITERATIONS if poles else 1):
                terms = _solve(
                    (design * weight).reshape(count * channels, -1), (target * weight).ravel()
                )
                below = np.append(1, terms[above.shape[2] :])
                weight = 1 / (np.abs(known[:, : poles + 1] @ below)[:, None, None] + 1e-9)
            size = np.abs(dense[:, : poles + 1] @ below)
            if size.min() > _DEEPEST_DIP * np.median(size):
                break
        numerator = asked[:, : top + 1] @ terms[: above.shape[2]].reshape(top + 1, channels)
        result[:, row] = numerator / (asked[:, : poles + 1] @ below)[:, None]
    return result


def _solve(design: Complexes, target: Complexes) -> Complexes:
    gram = design.conj().T @ design
    return np.linalg.solve(gram + _RIDGE * np.eye(len(gram)), design.conj().T @ target)


def _scales(above: Complexes, wanted: Matrices) -> Complexes:
    """Return the scale for each frequency that lets polynomials fit best, near unit modulus."""
    count, _, terms = above.shape
    design = above.reshape(-1, terms)
    root = np.linalg.cholesky(design.conj().T @ design + _RIDGE * np.eye(terms))
    parts = (np.linalg.inv(root) @ above.conj().swapaxes(1, 2) @ wanted).reshape(count, -1)
    inverse = np.linalg.inv((1 + _ANCHOR) * np.eye(count) - parts.conj() @ parts.T)
    scales = np.ones(count, complex)
    for _ in range(8):
        scales = inverse @ np.exp(1j * np.angle(scales))
    return scales / np.abs(scales).mean()


def choose_orders(targets: Targets) -> tuple[Orders, float | None]:
    """Return the orders that best predict held-out frequencies, and their RMS error there."""
    count = len(targets.frequency_hz)
    if count < 5:
        return (count - 1, 0), None
    rows = np.arange(count)
    folds = [rows[1:-1][fold::_FOLDS] for fold in range(min(_FOLDS, count - 2))]
    room, scores = count - len(folds[0]), {}
    for top in range(min(_MAX_ORDER + 1, room)):
        for bottom in (one for one in _DENOMINATORS if one <= top and top + one / 2 < room):
            errors = [
                targets[held].error(
                    fit_rational(
                        targets[np.delete(rows, held)], (top, bottom), targets.frequency_hz[held]
                    )
                )
                for held in folds
            ]
            scores[top, bottom] = float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))
    good = [orders for orders in scores if scores[orders] <= 1.1 * min(scores.values()) + 1e-6]
    return (best := min(good, key=sum)), scores[best]
