"""A compass's NMEA sentences. gpsd 3.22 reports no heading for most, and a magnetic one as true."""

from contextlib import suppress
from math import isfinite

import pynmea2


def read_heading(line: bytes) -> tuple[float, bool] | None:
    """Return a sentence's heading and whether it is magnetic, or None if it has none."""
    text = line.decode(errors="replace").strip()
    body, _, check = text.removeprefix("$").partition("*")
    name, *fields = body.split(",")
    with suppress(ValueError, IndexError):
        if check and int(check, 16) != pynmea2.NMEASentence.checksum(body):
            return None
        kind = name if name == "OHPR" else name[2:]
        if kind not in ("HDG", "HDM", "HDT", "THS", "OHPR") or (kind, *fields[1:2]) == ("THS", "V"):
            return None
        heading_deg = float(fields[0])
        if kind == "HDG" and fields[1]:  # The deviation is the error that the vehicle's iron makes.
            heading_deg += float(fields[1]) * (-1 if fields[2] == "W" else 1)
        if isfinite(heading_deg) and abs(heading_deg) <= 720:
            return heading_deg % 360, kind not in ("HDT", "THS")
    return None
