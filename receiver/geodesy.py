"""Bearings and distances on WGS84."""

from geographiclib.geodesic import Geodesic

Place = tuple[float, float]
"""Latitude and longitude."""


def bearing_and_range(start: Place, end: Place) -> tuple[float, float]:
    """Return the compass bearing of `end` from `start`, and its distance in metres."""
    line = Geodesic.WGS84.Inverse(*start, *end)
    return line["azi1"] % 360, line["s12"]
