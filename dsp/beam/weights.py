"""Weights that pass one direction with a gain of one, at many frequencies at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from dsp.beam.taper import riblet, taper
from dsp.errors import InputError
from dsp.geometry import SPEED_OF_LIGHT_M_S, difference, steering, uniform_line
from dsp.linalg import adjoint, power, transform
from dsp.types import Complexes, Matrices, Reals

SUPERDIRECTIVE_DB = -10.0
"""Below this white-noise gain, errors of 1 % in the channels fill sidelobes of -30 dB."""

_STIFFNESS = 1e-3
_HALVINGS = 24

Angle = Annotated[float, Meta(ge=-360, le=720)]


class Design(Struct, frozen=True, kw_only=True):
    """What kind of beam is wanted."""

    method: Literal["conventional", "mvdr", "riblet-chebyshev"] = "mvdr"
    elevation_deg: Annotated[float, Meta(ge=-90, le=90)] = 0.0
    taper: Literal["uniform", "chebyshev", "taylor"] = "uniform"
    sidelobe_db: Annotated[float, Meta(ge=-120, le=120)] = -30.0
    nulls_deg: list[Angle] = []
    loading_db: Annotated[float, Meta(ge=-60, le=60)] = -10.0
    min_gain_db: Annotated[float, Meta(ge=-200, le=20)] | None = None

    def check(self, positions_m: Reals) -> None:
        """Raise `InputError` if this array cannot have such a beam."""
        count, line = len(positions_m), uniform_line(positions_m)
        if self.taper != "uniform" and self.method != "conventional":
            raise InputError(f"a taper is for the conventional method, not for {self.method}")
        if self.taper != "uniform" and not line:
            raise InputError(f"the {self.taper} taper needs an evenly spaced line")
        if self.method == "riblet-chebyshev" and not (line and count % 2):
            raise InputError("riblet-chebyshev needs an evenly spaced line of an odd number")
        if abs(self.sidelobe_db) < 10:
            raise InputError("the sidelobes must be 10 dB or more down")
        if len(self.nulls_deg) >= count:
            raise InputError(f"{count} channels can make {count - 1} nulls at most")
        if self.min_gain_db is not None and self.min_gain_db > 10 * np.log10(count):
            raise InputError(
                f"{count} channels have a gain of {10 * np.log10(count):.1f} dB at most"
            )


@dataclass(frozen=True)
class Aim:
    """The real array, toward one direction."""

    ideal_m: Reals
    hertz: Reals
    azimuth_deg: float
    responses: Complexes
    """(frequencies, channels, directions): the one to pass, and then the nulls."""

    def gain_db(self, weights: Complexes) -> Reals:
        """Return the white-noise gain: the beam's SNR over that of the average channel."""
        passed = np.abs(np.sum(weights * self.responses[..., 0], axis=1)) ** 2
        return 10 * np.log10(passed / power(weights) + 1e-300)

    def check(self, design: Design) -> None:
        """Raise `InputError` if a null would take the beam with it."""
        look, nulls = self.responses[..., :1], self.responses[..., 1:]
        alike = (np.abs(adjoint(look) @ nulls)[:, 0] / look.shape[1]).min(axis=0)
        for null_deg in np.array(design.nulls_deg)[alike > 1 - 1e-5]:
            mirror = ", or is its mirror image" * bool(
                abs(difference(null_deg, self.azimuth_deg)) > 5
            )
            raise InputError(f"the null at {null_deg:g} is in the beam's own direction{mirror}")


def ideal_weights(design: Design, aim: Aim, widening: Reals | float = 0.0) -> Complexes:
    """Return the design's weights for uncoupled elements, before any null or floor."""
    count, line = len(aim.ideal_m), uniform_line(aim.ideal_m)
    amplitudes = np.ones((len(aim.hertz), count))
    if line and design.method == "riblet-chebyshev":
        level = np.cos(np.radians(design.elevation_deg))
        off = abs(np.cos(np.radians(aim.azimuth_deg - line.axis_deg))) * level
        reach = 2 * np.pi * aim.hertz / SPEED_OF_LIGHT_M_S * line.spacing_m * (1 + off)
        reach = reach * np.maximum(np.pi / reach, 1) ** widening
        amplitudes[:, line.order] = riblet(count, reach, abs(design.sidelobe_db))
    elif line and design.taper != "uniform":
        amplitudes[:, line.order] = taper(design.taper, count, abs(design.sidelobe_db))
    ideal = steering(aim.ideal_m, aim.hertz, aim.azimuth_deg, design.elevation_deg)
    return amplitudes / amplitudes.sum(axis=1, keepdims=True) * ideal.conj()


def fixed_weights(design: Design, aim: Aim, coupling: Matrices) -> Complexes:
    """Return weights that give the design's pattern through this coupling."""

    def corrected(widening: Reals | float) -> Complexes:

        ideal = ideal_weights(design, aim, widening)[..., None]
        weights = np.linalg.solve(coupling.swapaxes(1, 2), ideal)[..., 0]
        return weights / np.sum(weights * aim.responses[..., 0], axis=1, keepdims=True)

    # A wider main lobe buys Riblet's weights their gain, and keeps the sidelobes.
    widens = design.method == "riblet-chebyshev"
    wanted = _least_change(design, aim, corrected) if widens else corrected(0.0)
    if not design.nulls_deg and design.min_gain_db is None:
        return wanted
    apart_m = np.linalg.norm(aim.ideal_m[:, None, :2] - aim.ideal_m[:, :2], axis=-1)
    from scipy.special import j0  # Most processes never need its 20 MB.

    circle = j0(2 * np.pi / SPEED_OF_LIGHT_M_S * aim.hertz[:, None, None] * apart_m)
    return _constrained(design, aim, _unit(transform(coupling, circle + 0j)), _STIFFNESS, wanted)


def mvdr_weights(design: Design, aim: Aim, covariance: Matrices) -> Complexes:
    """Return Capon's weights, loaded in proportion to the wanted signal's own power.

    That keeps a slightly wrong direction from cancelling a strong signal, and still lets the
    null on an interferer deepen with its strength.
    """
    covariance, nothing = _unit(covariance), np.zeros(aim.responses.shape[:2], complex)
    first = _solver(aim, covariance, 0.03, nothing)(0.0)
    wanted = (first[:, None] @ covariance @ first[..., None].conj()).real[:, 0, 0]
    return _constrained(
        design, aim, covariance, 10 ** (design.loading_db / 10) * wanted + 1e-7, nothing
    )


def _unit(matrices: Matrices) -> Matrices:
    mean = matrices.diagonal(axis1=1, axis2=2).real.mean(axis=1)
    return matrices / np.where(mean > 0, mean, 1)[:, None, None]


def _solver(
    aim: Aim, cost: Matrices, loading: Reals | float, wanted: Complexes
) -> Callable[[Reals | float], Complexes]:
    """Return a function of a penalty on the weights' size.

    Its weights meet the constraints, and differ from `wanted` as little as `cost` can see.
    """
    eye, given = np.eye(cost.shape[1]), aim.responses
    cost = cost + np.reshape(loading, (-1, 1, 1)) * eye
    start, gains = wanted.conj()[..., None], np.eye(given.shape[2])[:, :1]

    def solve(penalty: Reals | float) -> Complexes:
        penalty = np.reshape(penalty, (-1, 1, 1))
        both = np.linalg.solve(cost + penalty * eye, np.concatenate([start, given], axis=2))
        free, spread = start - penalty * both[..., :1], both[..., 1:]
        gram = adjoint(given) @ spread
        gram += 1e-13 * gram * np.eye(len(gains))
        return (free + spread @ np.linalg.solve(gram, gains - adjoint(given) @ free))[..., 0].conj()

    return solve


def _constrained(
    design: Design, aim: Aim, cost: Matrices, loading: Reals | float, wanted: Complexes
) -> Complexes:
    solve = _solver(aim, cost, loading, wanted)
    return _least_change(design, aim, lambda step: solve(1e-14 * (1e18**step - 1)))


def _least_change(
    design: Design, aim: Aim, weights_at: Callable[[Reals | float], Complexes]
) -> Complexes:
    """Go from 0 toward 1 only as far as the floor on the gain needs."""
    weights, floor_db = weights_at(0.0), design.min_gain_db
    if floor_db is None or (met := aim.gain_db(weights) >= floor_db).all():
        return weights
    low, high = np.zeros(len(met)), 1.0 - met
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        enough = aim.gain_db(weights_at(middle)) >= floor_db
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return weights_at(high)
