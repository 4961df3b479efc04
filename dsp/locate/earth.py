"""Points on WGS84 as earth-centred vectors, so that no pole or date line is special."""

import math

import numpy as np
from numpy.typing import ArrayLike

from dsp.types import Reals

_RADIUS_M, _FLATTENING = 6378137.0, 1 / 298.257223563
_SQUASH = (1 - _FLATTENING) ** 2
_RADIO_RADIUS_M = 4 / 3 * 6371e3  # The air bends radio waves down, as if the earth were larger.


def frames(latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Reals:
    """Return (..., 3, 3): each place's position in metres, and its unit east and north."""
    latitude, longitude = np.radians(latitude_deg), np.radians(longitude_deg)
    sin, cos, x, y = np.sin(latitude), np.cos(latitude), np.cos(longitude), np.sin(longitude)
    normal_m = _RADIUS_M / np.sqrt(cos**2 + _SQUASH * sin**2)
    rows = [
        [normal_m * cos * x, normal_m * cos * y, normal_m * _SQUASH * sin],
        [-y, x, 0 * x],
        [-sin * x, -sin * y, cos],
    ]
    stacked = np.array(rows)
    return stacked.transpose(*range(2, stacked.ndim), 0, 1)


def place(point_m: Reals) -> tuple[Reals, Reals]:
    """Return the latitude and longitude of points on or near the surface."""
    x, y, z = point_m.T
    return np.degrees(np.arctan2(z, _SQUASH * np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def offset(latitude_deg: float, longitude_deg: float, east_north_m: Reals) -> tuple[Reals, Reals]:
    """Return the places at these small offsets from one."""
    frame = frames(latitude_deg, longitude_deg)
    return place(frame[0] + east_north_m @ frame[1:])


def east_north(origin: ArrayLike, places: ArrayLike) -> Reals:
    """Undo `offset`. The last axis of each has a latitude and a longitude."""
    frame, (latitude, longitude) = (
        frames(*np.asarray(origin)),
        np.moveaxis(np.asarray(places), -1, 0),
    )
    return (frames(latitude, longitude)[..., 0, :] - frame[0]) @ frame[1:].T


def step_m(origin: tuple[float, float], latitude_deg: float, longitude_deg: float) -> complex:
    """Return `east_north` of one place nearby, as east + j north, without the cost of numpy."""
    sin, cos = math.sin(math.radians(origin[0])), math.cos(math.radians(origin[0]))
    scale = cos**2 + _SQUASH * sin**2
    east_deg = (longitude_deg - origin[1] + 180) % 360 - 180
    degrees = complex(east_deg * cos, (latitude_deg - origin[0]) * _SQUASH / scale)
    return degrees * math.radians(_RADIUS_M) / math.sqrt(scale)


def elevation_deg(range_m: float, rise_m: float) -> float:
    """Return the elevation of a signal whose sender is so far away, and so much higher."""
    return math.degrees(math.atan2(rise_m - range_m**2 / (2 * _RADIO_RADIUS_M), range_m))
