"""Bearings that Gonio did not write: tables that people type, and the KrakenSDR app's logs."""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo
from functools import cache
from itertools import pairwise
from math import degrees, isfinite
from pathlib import Path
from statistics import median
from typing import Any

from dsp.errors import InputError
from receiver.files import columns
from receiver.files.table import MissingValueError, Table
from receiver.text.environment import one_line

Records = Iterator[tuple[int, dict[str, Any]]]
"""Each line's number, and its keys of a bearing."""

BY_HAND = "by_hand"
"""The flag of a bearing that stands until its observer takes another there."""
_HAND_SIGMA_DEG, _KRAKEN_SIGMA_DEG = 25.0, 5.0
_HAND_S = 20.0  # Nobody takes and notes bearings faster than this.
_BEARING = "bearing", "true bearing", "bearing true", "compass bearing", "lob", "azimuth", "az"
_SIGMA = "sigma", "error", "bearing error", "uncertainty", "sd", "std"
_OBSERVER = "station", "observer", "operator", "callsign", "call", "receiver"
_KRAKEN_FIELDS, _KRAKEN_TIME = 13, re.compile(r"\d{12,13}([.,]0*)?|1[.,]\d+[eE]\+?12")


@dataclass(frozen=True)
class Lacking:
    """What the user gives for a file that does not say."""

    zone: tzinfo | None = None
    sigma_deg: float | None = None


@cache
def _tell(path: Path, text: str) -> None:
    logging.getLogger("gonio").info("%s", one_line(f"{path}: {text}"))


def _sigma_deg(path: Path, lacking: Lacking, usual_deg: float) -> float:
    if lacking.sigma_deg is None:
        _tell(path, f"a bearing without a sigma is given {usual_deg:g} degrees; see --sigma")
    return lacking.sigma_deg or usual_deg


def typed(path: Path, text: str, lacking: Lacking) -> Records:
    """Read a table with a column of compass bearings. Only that one is needed."""
    table = Table(path, _BEARING, text)
    bearing, sigma, observer = table.require(*_BEARING), table.find(*_SIGMA), table.find(*_OBSERVER)
    if bearing.name.startswith("az"):
        _tell(path, f"{bearing.heading} is taken to be clockwise from true north")
    if sigma and sigma.unit not in ("", "deg", "rad"):  # It is the error of something else.
        sigma = None
    placed = any(one.name in (*columns.LATITUDES, "easting") for one in table.columns)
    place = columns.place_reader(table) if placed else None
    moment = columns.time_reader(table, lacking.zone) if table.find("date", *columns.TIME) else None
    column = table.find(*columns.FREQUENCY)
    frequency = column and columns.frequency_reader(table, column, bare_mhz=True)

    def read(cells: list[str]) -> tuple[int, dict[str, Any]]:
        angle, error, name = table.number(cells, bearing), None, path.stem
        with suppress(MissingValueError):
            error = sigma and table.number(cells, sigma)
        with suppress(MissingValueError):
            name = table.text(cells, observer) if observer else name
        angle = degrees(angle) if bearing.unit == "rad" else angle
        error = degrees(error) if error and sigma and sigma.unit == "rad" else error
        latitude, longitude = place(cells) if place else (None, None)
        if abs(latitude or 0) > 90 or abs(longitude or 0) > 360:
            raise table.error("a latitude or longitude is out of range; they must be in degrees")
        if abs(angle) > 720 or (error is not None and not 0 <= error < 90):
            raise table.error("a bearing or its sigma is out of range; they must be in degrees")
        time_s = moment(cells) if moment else 3 * _HAND_S * table.line
        if not 0 <= time_s < 9e9:
            raise table.error("the time is out of range")
        return table.line, {
            "station": name,
            "time_ns": round(time_s * 1e6) * 1000,
            "frequency_hz": frequency(cells) if frequency else 0.0,
            "bearing_deg": angle % 360,
            "sigma_deg": _sigma_deg(path, lacking, _HAND_SIGMA_DEG) if error is None else error,
            "sigma_scope": "noise+calibration",
            "latitude_deg": latitude,
            "longitude_deg": longitude,
        }

    rows, times_ns = table.rows(read), dict[tuple[str, float], list[int]]()
    for _, row in rows:
        times_ns.setdefault((row["station"], row["frequency_hz"]), []).append(row["time_ns"])
    gaps_ns = [b - a for some in times_ns.values() for a, b in pairwise(sorted(set(some)))]
    flags = [BY_HAND] * (not gaps_ns or median(gaps_ns) > 1e9 * _HAND_S)
    return ((line, row | {"flags": flags}) for line, row in rows)


def is_kraken(line: str) -> bool:
    """Say whether a line is as krakensdr_doa gives it to its app."""
    cells = [cell.strip(' "') for cell in line.split(_delimiter(line), _KRAKEN_FIELDS)]
    numbers = all(re.fullmatch(r"-?[\d.,]+([eE][-+]?\d+)?", cell) for cell in cells[1:5])
    return len(cells) >= _KRAKEN_FIELDS and numbers and bool(_KRAKEN_TIME.fullmatch(cells[0]))


def _delimiter(line: str) -> str:
    return max(";\t,", key=lambda mark: line.count(mark) * (1 if mark == "," else 2))


def kraken(path: Path, lines: Iterator[str], skipped: int, lacking: Lacking) -> Records:
    """Read the app's lines. Their angle is clockwise from antenna 0, without the heading."""
    sigma_deg = _sigma_deg(path, lacking, _KRAKEN_SIGMA_DEG)
    if skipped:
        _tell(path, f"the app's lines begin at line {skipped + 1}")
    for number, line in enumerate(lines, skipped + 1):
        if not line.strip(" ,;\t\r\n\0\x1a"):
            continue
        if not (is_kraken(line) or line.endswith(("\n", "\r"))):
            _tell(path, f"line {number} is cut short, and is left out")
            return
        cells = [cell.strip(' "\r\n') for cell in line.split(_delimiter(line), _KRAKEN_FIELDS)]
        try:
            heading = cells[11 if cells[12].lower() == "compass" else 10]
            texts = *cells[:5], *cells[8:10], heading
            values = [float(text.replace(",", ".")) for text in texts]
            if not (isfinite(sum(values)) and _KRAKEN_TIME.fullmatch(cells[0])):
                raise ValueError
        except (ValueError, IndexError):
            raise InputError(f"{path}: line {number}: not a line of the KrakenSDR app") from None
        _, angle_deg, _, power_db, hertz, latitude, longitude, heading_deg = values
        record = {"station": cells[7], "time_ns": int(values[0]) * 10**6, "frequency_hz": hertz}
        record |= {"bearing_deg": (heading_deg + angle_deg) % 360, "sigma_deg": sigma_deg}
        record |= {"azimuth_deg": -angle_deg % 360, "sigma_scope": "noise+calibration"}
        record |= {"latitude_deg": latitude, "longitude_deg": longitude, "snr_db": power_db}
        yield number, record
