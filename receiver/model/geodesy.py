"""Bearings and distances on WGS84."""

from geographiclib.geodesic import Geodesic

Place = tuple[float, float]
"""Latitude and longitude."""


def bearing_and_range(start: Place, end: Place) -> tuple[float, float]:
    """Return the compass bearing of `end` from `start`, and its distance in metres."""
    line = Geodesic.WGS84.Inverse(*start, *end)
    return line["azi1"] % 360, line["s12"]


def destination(start: Place, bearing_deg: float, range_m: float) -> Place:
    """Return the place that lies this far along a bearing."""
    line = Geodesic.WGS84.Direct(*start, bearing_deg, range_m)
    return line["lat2"], line["lon2"]
