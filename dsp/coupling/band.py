"""Makes one model of correction matrices that were found frequency by frequency."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsp.array.model import SectorModel, chebyshev
from dsp.coupling.entries import fit_entries
from dsp.coupling.rational import Orders, Targets, choose_orders, fit_rational
from dsp.coupling.sweep import served_hz
from dsp.errors import InputError
from dsp.types import Complexes, Matrices, Reals

_DENSE = 64  # With this many frequencies, straight lines between them do better than a fit.
_NODES = 481
_EXACT, _FEWEST_EXACT, _TERMS = 1e-5, 9, 256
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
    if len(valid_hz) == 1 and (exact := _exactly(frequency_hz, corrections, spacing)):
        return exact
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
    model = _all_round(frequency_hz, np.concatenate(matrices), np.concatenate(nodes), spacing)
    return Filters(model, orders, max(errors, default=None))


def _exactly(frequency_hz: Reals, corrections: Matrices, spacing: float) -> Filters | None:
    """Keep every digit of a solver's matrices, as a series that equals their rational filters."""
    if not _FEWEST_EXACT <= len(frequency_hz) <= 2 * _DENSE:
        return None
    filters, held_out = fit_entries(frequency_hz, corrections)
    if held_out > _EXACT:
        return None
    nodes_hz = np.interp(np.cos(np.linspace(0, np.pi, _TERMS)), [-1, 1], filters.band_hz)
    coupling = np.linalg.inv(filters.at(nodes_hz))
    series = np.tensordot(np.linalg.inv(chebyshev(nodes_hz, filters.band_hz, _TERMS)), coupling, 1)
    sizes = np.abs(series).max(axis=(1, 2)) / np.abs(series).max()
    if sizes[-4:].max() > _EXACT:
        return None
    series = series[: np.flatnonzero(sizes > 1e-13)[-1] + 1]
    return Filters(_all_round(frequency_hz, series, None, spacing), filters.orders, held_out)


def _all_round(
    frequency_hz: Reals, coefficients: Matrices, nodes_hz: Reals | None, spacing: float
) -> SectorModel:
    return SectorModel(
        sectors=np.array([[0.0, 360.0, -90.0, 90.0]]),
        measured=np.array([True]),
        band_hz=(float(frequency_hz[0]), float(frequency_hz[-1])),
        valid_hz=served_hz(frequency_hz),
        coefficients=coefficients[None],
        error_deg=np.zeros(1),
        misfit=_UNKNOWN_MISFIT,
        nodes_hz=nodes_hz,
        spacing=spacing,
    )
