"""What the pages ask of the locating stage."""

from typing import Literal

import msgspec


class Question(msgspec.Struct):
    """The answer is a document, which is JSON unless a form of map is asked for."""

    about: Literal["picture", "hunts", "hunt", "heat", "reset", "geojson", "kml", "gpx"]
    frequency_hz: float | None = None
    bounds_deg: tuple[float, float, float, float] = (0, 0, 0, 0)
    """North, south, west and east."""
