"""Latitudes and longitudes as people and loggers write them."""

import re

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_SIDE = r"(?:([NSEW])(?:orth|outh|ast|est)?\.?)?"
_ANGLE = re.compile(
    rf"{_SIDE}\s*([-+]?)\s*{_NUMBER}"
    rf"(?:[°º:\s]+{_NUMBER}(?:['\N{{PRIME}}:\s]+{_NUMBER})?)?"
    r"[°º'\"\N{PRIME}\N{DOUBLE PRIME}\s]*"
    rf"{_SIDE}",
    re.IGNORECASE,
)


def coordinate(text: str, sides: str, side: str = "") -> float:
    """Read -33.86, 33.86 S or S 33° 51' 36". Raises `ValueError`.

    `sides` is "NS" or "EW". `side` is the hemisphere, if that is given apart.
    """
    match = _ANGLE.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-")[:80])
    if not match:
        raise ValueError(f"{text[:40]!r} is not an angle in degrees")
    before, sign, *numbers, after = match.groups()
    degrees, minutes, seconds = (float((one or "0").replace(",", ".")) for one in numbers)
    named = {one[0].upper() for one in (before, after, side.strip()) if one}
    if len(named) > 1 or not named <= set(sides) or (sign == "-" and named == {sides[0]}):
        raise ValueError(f"{text[:40]!r} must be either {sides[0]} or {sides[1]}, and say so once")
    if max(minutes, seconds) >= 60:
        raise ValueError(f"{text[:40]!r} has 60 or more minutes or seconds")
    size = degrees + minutes / 60 + seconds / 3600
    return -size if sign == "-" or named == {sides[1]} else size


def read_place(text: str) -> tuple[float, float]:
    """Read a latitude and a longitude, parted by a comma. Raises `ValueError`."""
    north, east = text.split(",")
    latitude, longitude = coordinate(north, "NS"), coordinate(east, "EW")
    if abs(latitude) > 90 or abs(longitude) > 180:
        raise ValueError(f"{text[:40]!r} is not on the Earth")
    return latitude, longitude
