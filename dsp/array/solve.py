"""Least squares in which every row has its own unknown complex scale."""

import numpy as np

from dsp.types import Complexes, Reals

_ANCHOR = 1e-3
_PASSES = 8


def solve(
    design: Complexes,
    rows: Complexes,
    scales: Complexes,
    prior: Complexes,
    ridge: float,
    size: Reals | float = 1.0,
) -> tuple[Complexes, Complexes]:
    """Return `X` and `s` that minimise `|diag(s) V - A X|^2 + ridge |X - prior|^2`.

    `V` has unit rows. `X` is eliminated, which leaves a linear system in `s`. That system
    alone would shrink `s`, or pile it on a few rows, so `s` is tied lightly to unit modulus.
    Alternating between `X` and `s` reaches the same fit, in hundreds of steps. A row counts
    by the square of its `size`.
    """
    count, terms = design.shape
    design = design * np.reshape(size, (-1, 1))
    gram = design.conj().T @ design + ridge * np.eye(terms)
    inverse_root = np.linalg.inv(np.linalg.cholesky(gram))
    basis = design @ inverse_root.conj().T
    expected = design @ prior
    pull = np.sum(rows.conj() * (expected - basis @ (basis.conj().T @ expected)), axis=1)
    width = terms * rows.shape[1]
    if width < count:  # The same inverse by Woodbury's identity, from the smaller side.
        left = (basis[:, :, None] * rows.conj()[:, None]).reshape(count, width)
        right = np.linalg.solve((1 + _ANCHOR) * np.eye(width) - left.conj().T @ left, left.conj().T)
    else:
        hat = (basis @ basis.conj().T) * (rows.conj() @ rows.T)
        left, right = hat, np.linalg.inv((1 + _ANCHOR) * np.eye(count) - hat)
    for _ in range(_PASSES):
        target = pull + _ANCHOR * size * np.exp(1j * np.angle(scales))
        scales = (target + left @ (right @ target)) / (1 + _ANCHOR)
    change = basis.conj().T @ (scales[:, None] * rows - expected)
    return prior + inverse_root.conj().T @ change, scales
