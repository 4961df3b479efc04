"""Makes one model of correction matrices that were found frequency by frequency."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsp.coupling.model import SectorModel
from dsp.coupling.rational import Orders, Targets, choose_orders, fit_rational
from dsp.coupling.sweep import served_hz
from dsp.errors import InputError
from dsp.types import Complexes, Matrices, Reals

_DENSE = 64  # With this many frequencies, straight lines between them do better than a fit.
_NODES = 481
_UNKNOWN_MISFIT = 0.02


@dataclass(frozen=True)
class Filters:
    """A model with one sector all round, whose error has not been measured."""

    model: SectorModel
    orders: Orders | None
    held_out: float | None
    """Relative error of corrected responses, at frequencies left out of the fit."""


def across_band(
    frequency_hz: Reals,
    corrections: Matrices,
    responses: Sequence[Complexes] | None = None,
    spacing: float = 1.0,
) -> Filters:
    """Fit filters to the matrices, judged by what they do to each frequency's responses."""
    if not np.isfinite(corrections).all() or np.linalg.cond(corrections).max() > 1e8:
        raise InputError("the correction is singular; the measurements do not fit this array")
    # Each matrix has a scale of its own, which is no part of the coupling.
    pivot = np.abs(corrections.diagonal(axis1=1, axis2=2)).min(axis=0).argmax()
    corrections = corrections / corrections[:, pivot, pivot, None, None]
    given: Matrices = np.linalg.inv(corrections).swapaxes(1, 2)
    if responses:
        given = np.array([np.linalg.qr(rows, mode="r") for rows in responses])
    wanted = given @ corrections.swapaxes(1, 2)
    size = np.linalg.norm(wanted, axis=(1, 2), keepdims=True)
    targets, valid_hz = Targets(frequency_hz, given / size, wanted / size), served_hz(frequency_hz)
    nodes, matrices, orders, errors = [], [], None, []
    for low, high in valid_hz:
        rows = np.flatnonzero((frequency_hz >= low) & (frequency_hz <= high))
        hertz = frequency_hz[rows]
        values: Matrices = corrections[rows]
        if 1 < len(rows) < _DENSE:
            orders, held_out = choose_orders(targets[rows])
            errors += [] if held_out is None else [held_out]
            hertz = np.linspace(hertz[0], hertz[-1], min(_NODES, 24 * len(rows) - 23))
            values = fit_rational(targets[rows], orders, hertz)
        nodes.append(hertz)
        matrices.append(np.linalg.inv(values))
    model = SectorModel(
        sectors=np.array([[0.0, 360.0, -90.0, 90.0]]),
        measured=np.array([True]),
        band_hz=(float(frequency_hz[0]), float(frequency_hz[-1])),
        valid_hz=valid_hz,
        coefficients=np.concatenate(matrices)[None],
        error_deg=np.zeros(1),
        misfit=_UNKNOWN_MISFIT,
        nodes_hz=np.concatenate(nodes),
        spacing=spacing,
    )
    return Filters(model, orders, max(errors, default=None))
