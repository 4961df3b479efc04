"""The heading of an array and the order of its cables, from waves whose bearings are known.

With the right ones, each response divided by the ideal one is much the same vector: the gains of
the channels. Bearings are never estimated, so an array that is too large for them does as well.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from dsp.coupling.sweep import Sweep
from dsp.geometry import SPEED_OF_LIGHT_M_S, aperture_m, difference, steering
from dsp.types import Complexes, Integers, Reals

_MOST_ROWS, _ORDERS_TRIED = 300, 40
_ALIKE = 0.01  # A symmetric array fits as well with its cables moved round and its mast turned.


class Mast(NamedTuple):
    """What was found."""

    turned_deg: float
    """What has to be added to the heading, and so to each row's azimuth."""
    order: Integers
    """For each channel, the element that its cable goes to."""
    agreement: float
    """The share of the responses that one set of gains explains."""


def find_mast(sweep: Sweep, positions_m: Reals) -> Mast:
    """Return the best heading and order. Of those that fit alike, it is the least changed."""
    sweep = sweep[np.arange(0, len(sweep), 1 + len(sweep) // _MOST_ROWS)]
    wavelengths = aperture_m(positions_m) * sweep.frequency_hz.max() / SPEED_OF_LIGHT_M_S
    step_deg = 360 / np.ceil(360 / min(2.0, 5.0 / wavelengths))
    turns_deg = np.arange(-180, 180, step_deg)
    weight = np.ones(len(sweep)) if sweep.weight is None else sweep.weight
    rows = np.exp(1j * np.angle(sweep.response)) * np.sqrt(weight / weight.sum())[:, None]

    def ideal(turned_deg: Reals) -> Complexes:
        azimuth_deg = sweep.azimuth_deg + turned_deg[:, None]
        return steering(positions_m, sweep.frequency_hz, azimuth_deg, sweep.elevation_deg)

    grid, given = ideal(turns_deg), np.arange(len(positions_m))
    found = []
    for order in [given, *_likely_orders(rows, grid)]:
        fits = _agreement(rows, grid[..., order])
        fine_deg = turns_deg[fits.argmax()] + step_deg * np.linspace(-1, 1, 81)
        fine = _agreement(rows, ideal(fine_deg)[..., order])
        turned_deg = float(difference(fine_deg[fine.argmax()], 0))
        found.append(Mast(turned_deg, order, float(fine.max())))
    best = max(one.agreement for one in found)
    # Few rows, or rows from one side, let another order fit a little better by chance.
    margin = _ALIKE + (1 - best) / 4
    return min(
        (one for one in found if one.agreement > best - margin),
        key=lambda one: (np.count_nonzero(one.order != given), abs(one.turned_deg)),
    )


def _agreement(rows: Complexes, ideal: Complexes) -> Reals:
    ratios = rows * ideal.conj()
    return np.linalg.eigvalsh(ratios.swapaxes(1, 2) @ ratios.conj())[:, -1] / rows.shape[1]


def _likely_orders(rows: Complexes, grid: Complexes) -> list[Integers]:
    """Return the orders in which the phases against channel 0 follow the bearings best."""
    measured, scores = (rows * rows[:, :1].conj()).T, dict[tuple[int, ...], float]()
    for first in range(rows.shape[1]):
        likeness = np.abs(measured @ (grid.conj() * grid[..., [first]]))
        likeness[:, 0, first] = 2 * rows.shape[1]
        for table in likeness:
            channels, order = linear_sum_assignment(table, maximize=True)
            key = tuple(order.tolist())
            scores[key] = max(scores.get(key, 0.0), float(table[channels, order].sum()))
    return [np.array(one) for one in sorted(scores, key=lambda one: -scores[one])[:_ORDERS_TRIED]]
