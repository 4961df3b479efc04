"""Element positions, directions and the ideal plane-wave response."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsp.types import Complexes, Integers, Reals

SPEED_OF_LIGHT_M_S = 299_792_458.0


def steering(
    positions_m: Reals,
    frequency_hz: ArrayLike,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike = 0.0,
) -> Complexes:
    """Return `exp(+j 2 pi f (p . u) / c)`, with the channels on a new last axis."""
    azimuth = np.radians(azimuth_deg)[..., None]
    elevation = np.radians(elevation_deg)[..., None]
    x, y, z = positions_m.T
    path_m = (x * np.cos(azimuth) + y * np.sin(azimuth)) * np.cos(elevation) + z * np.sin(elevation)
    wavenumber = 2 * np.pi / SPEED_OF_LIGHT_M_S * np.asarray(frequency_hz)[..., None]
    return np.exp(1j * (wavenumber * path_m))


def wrap(angle_deg: ArrayLike) -> Reals:
    """Return the same angle in [0, 360)."""
    # A tiny negative angle rounds to 360 the first time.
    return np.asarray(angle_deg, float) % 360.0 % 360.0


def difference(angle_deg: ArrayLike, reference_deg: ArrayLike) -> Reals:
    """Return the shortest turn from the reference to the angle, in [-180, 180)."""
    return wrap(np.subtract(angle_deg, reference_deg) + 180.0) - 180.0


def beyond(angle_deg: ArrayLike, start_deg: ArrayLike, width_deg: ArrayLike) -> Reals:
    """Return how far an angle lies outside an arc; negative inside it."""
    half = np.asarray(width_deg) / 2
    return np.abs(difference(angle_deg, start_deg + half)) - half


def ring(elements: int, radius_m: float, *, clockwise: bool = False) -> Reals:
    """Return a ring with element 0 on +x."""
    angle = (-1 if clockwise else 1) * 2 * np.pi * np.arange(elements) / elements
    return radius_m * np.stack([np.cos(angle), np.sin(angle), np.zeros(elements)], axis=1)


def line(elements: int, spacing_m: float) -> Reals:
    """Return a line that faces +x, with element 0 at the origin and the rest along -y."""
    return np.outer(np.arange(elements), [0.0, -spacing_m, 0.0])


def rotated(positions_m: Reals, angle_deg: float) -> Reals:
    """Return positions turned counter-clockwise about z."""
    ground = (positions_m[:, 0] + 1j * positions_m[:, 1]) * np.exp(1j * np.radians(angle_deg))
    return np.column_stack([ground.real, ground.imag, positions_m[:, 2]])


def aperture_m(positions_m: Reals) -> float:
    """Return the longest distance between two elements."""
    return float(np.linalg.norm(positions_m[:, None] - positions_m, axis=-1).max())


def line_axis_deg(positions_m: Reals) -> float | None:
    """Return the azimuth, in [0, 180), of the line that the elements stand on, if they do."""
    ground = positions_m[:, :2] - positions_m[:, :2].mean(axis=0)
    _, extent, axes = np.linalg.svd(ground)
    if extent[1] > 0.01 * extent[0]:
        return None
    return round(float(np.degrees(np.arctan2(axes[0, 1], axes[0, 0]))), 6) % 180.0


class Line(NamedTuple):
    """An evenly spaced, level line of elements."""

    axis_deg: float
    spacing_m: float
    order: Integers
    """The channels from one end to the other."""


def uniform_line(positions_m: Reals) -> Line | None:
    """Return the line that the array is, if it is one."""
    axis_deg = line_axis_deg(positions_m)
    if axis_deg is None:
        return None
    along = positions_m[:, :2] @ [np.cos(np.radians(axis_deg)), np.sin(np.radians(axis_deg))]
    steps = np.diff(np.sort(along))
    if max(np.ptp(steps), np.ptp(positions_m[:, 2])) > 0.01 * steps.mean():
        return None
    return Line(axis_deg, float(steps.mean()), np.argsort(along))


def equal_distances(positions_m: Reals) -> Reals:
    """Return (distances, channels, channels): ones where a pair is that far apart."""
    distance = np.linalg.norm(positions_m[:, None] - positions_m, axis=-1)
    values = np.sort(distance[distance > 0])
    starts = values[np.append(True, np.diff(values) > 2e-3 * values[0])]
    group = np.searchsorted(starts, distance, "right")
    return np.array([group == number + 1 for number in range(len(starts))], float)
