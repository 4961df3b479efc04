"""A GPS track: GPX, NMEA or a table."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from math import nan
from pathlib import Path

import numpy as np

from dsp.errors import InputError
from dsp.types import Reals
from receiver.files.table import MAX_BYTES, Column, MissingValueError, Table
from receiver.files.text import read_text
from receiver.files.times import day_first, in_zone, unix_time

Fix = tuple[float, float, float, float]
"""Unix time, latitude, longitude, and course or NaN."""

_TIME = (
    "time",
    "timestamp",
    "datetime",
    "date time",
    "time stamp",
    "utc",
    "unix time",
    "gps time",
    "epoch",
)


@dataclass(frozen=True)
class Track:
    """Fixes in order of time."""

    time_s: Reals
    latitude_deg: Reals
    longitude_deg: Reals
    course_deg: Reals


def read_track(path: Path, zone: tzinfo | None = None) -> Track:
    """Read a track, whatever its file is called. `zone` is for times that have none."""
    text = read_text(path, MAX_BYTES)
    if text.lstrip().startswith("<"):
        fixes = _gpx(path, text, zone)
    elif re.search(r"\$G[A-Z](RMC|GGA),", text):
        fixes = _nmea(path, text)
    else:
        fixes = _table(path, text, zone)
    table = np.array(fixes).reshape(-1, 4)
    table = table[table[:, 1:3].any(axis=1)]  # Loggers write 0, 0 before their first fix.
    if not len(table):
        raise InputError(f"{path}: has no fix with a time")
    if not (np.abs(table[:, 1:3]) <= [90, 360]).all():
        raise InputError(
            f"{path}: a latitude or longitude is out of range; they must be in degrees"
        )
    return Track(*table[np.unique(table[:, 0], return_index=True)[1]].T)


def _gpx(path: Path, text: str, zone: tzinfo | None) -> list[Fix]:
    import gpxpy

    try:
        if "<!ENTITY" in text:
            raise ValueError("it defines entities")
        document = gpxpy.parse(re.sub(r"^\s*<\?xml.*?\?>", "", text, count=1).lstrip())
    except Exception as error:  # It lets through whatever a bad value happens to cause.
        raise InputError(f"{path}: not a readable GPX file: {str(error)[:200]}") from None
    points = (p for track in document.tracks for part in track.segments for p in part.points)
    try:
        return [
            (
                in_zone(p.time, zone, p.time.isoformat()),
                p.latitude,
                p.longitude,
                nan if p.course is None else p.course,
            )
            for p in points
            if p.time
        ]
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path}: {error}") from None


def _nmea(path: Path, text: str) -> list[Fix]:
    import pynmea2

    sentences = re.findall(r"\$G[A-Z]RMC,[^$\n*]{,120}(?:\*\w\w)?", text)
    if not sentences:
        raise InputError(f"{path}: has no RMC sentences, and only those carry the date")
    fixes = []
    for sentence in sentences:
        with suppress(ValueError, TypeError):  # A garbled sentence, as on any serial line.
            fix = pynmea2.parse(sentence)
            if fix.is_valid and fix.lat and fix.lon:
                moment = datetime.combine(fix.datestamp, fix.timestamp, UTC)
                course = nan if fix.true_course is None else float(fix.true_course)
                fixes.append((moment.timestamp(), fix.latitude, fix.longitude, course))
    return fixes


def _table(path: Path, text: str, zone: tzinfo | None) -> list[Fix]:
    table = Table(path, ("latitude", "lat"), text)
    latitude, longitude = (
        table.require("latitude", "lat"),
        table.require("longitude", "lon", "lng", "long"),
    )
    date, time = table.find("date"), table.find(*_TIME)
    clocks = [column for column in (date, time) if column] or [table.require(*_TIME)]
    course = table.find("heading", "course", "track", "cog")
    if any(column.unit == "utc" or "utc" in column.words for column in clocks):
        zone = UTC

    def moment(cells: list[str]) -> str:
        parts = [table.text(cells, column) for column in clocks]
        return parts[-1] if len(parts[-1]) > 18 else " ".join(parts)

    def degrees(cells: list[str], column: Column) -> float:
        if sided := re.fullmatch(r"([\d.,]+)\s*°?\s*([NSEW])", table.text(cells, column)):
            return table.number([sided[1]], column._replace(place=0)) * (
                -1 if sided[2] in "SW" else 1
            )
        return table.number(cells, column)

    days_first = day_first(
        [cells[clocks[0].place] for cells in table.cells() if len(cells) > clocks[0].place]
    )

    def read(cells: list[str]) -> Fix:
        place, written, heading = (
            (degrees(cells, latitude), degrees(cells, longitude)),
            moment(cells),
            nan,
        )
        with suppress(MissingValueError):
            heading = table.number(cells, course) if course else nan
        try:
            return unix_time(written, zone, days_first), *place, heading
        except (ValueError, OverflowError) as error:
            raise table.error(error) from None

    return table.rows(read)
