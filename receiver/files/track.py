"""A GPS track: GPX, KML, NMEA or a table."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from math import isnan, nan
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from calib_store.atomic import write_atomically
from dsp.errors import InputError
from dsp.types import Reals
from receiver.files.columns import LATITUDES, place_reader, time_reader
from receiver.files.table import MAX_BYTES, MissingValueError, Table
from receiver.files.times import in_zone, unix_time
from receiver.model.pose import Journey
from receiver.text.decoding import read_text

Fix = tuple[float, float, float, float]
"""Unix time, latitude, longitude, and course or NaN."""


@dataclass(frozen=True)
class Track:
    """Fixes in order of time."""

    time_s: Reals
    latitude_deg: Reals
    longitude_deg: Reals
    course_deg: Reals

    def during(self, start_s: float, end_s: float, margin_s: float, name: object) -> "Track":
        """Return the part that goes with a recording, or raise `InputError` if there is none."""
        rows = (self.time_s > start_s - margin_s) & (self.time_s < end_s + margin_s)
        if not rows.any():
            raise InputError(
                f"{name}: runs {_span(*self.time_s[[0, -1]])}, and the recording "
                f"{_span(start_s, end_s)}; check the time zone, or give --clock-offset"
            )
        return Track(*(column[rows] for column in vars(self).values()))

    def journey(self, mounting_deg: float, min_speed_m_s: float | None) -> Journey:
        """Return the track as a vehicle's."""
        journey = Journey(mounting_deg, min_speed_m_s)
        # Some loggers write a course of zero throughout.
        courses = self.course_deg if np.nan_to_num(self.course_deg).any() else self.course_deg * nan
        columns = self.time_s, self.latitude_deg, self.longitude_deg, courses
        for time_s, latitude, longitude, course in np.column_stack(columns).tolist():
            journey.add_fix(time_s, (latitude, longitude), None, None if isnan(course) else course)
        return journey


def _span(start_s: float, end_s: float) -> str:
    start, end = (
        datetime.fromtimestamp(min(max(np.nan_to_num(time_s), 0), 1e11), UTC)
        for time_s in (start_s, end_s)
    )
    return f"from {start:%Y-%m-%d %H:%M:%S} to {end:%H:%M:%S} UTC"


def write_track(path: Path, fixes: Iterable[tuple[float, float, float]]) -> None:
    """Write Unix times, latitudes and longitudes as a table."""
    rows = (f"{time_s:.3f},{north:.8f},{east:.8f}\n" for time_s, north, east in fixes)
    write_atomically(path, "".join(["unix time,latitude,longitude\n", *rows]).encode())


def read_track(path: Path, zone: tzinfo | None = None) -> Track:
    """Read a track, whatever its file is called. `zone` is for times that have none."""
    text = read_text(path, MAX_BYTES)
    if text.lstrip().startswith(("{", "[")):
        raise InputError(f"{path}: is JSON, which Gonio does not read as a track; export GPX")
    if text.lstrip().startswith("<"):
        read = _kml if re.search(r"<(\w+:)?kml\b", text[:4096]) else _gpx
        fixes = read(path, re.sub(r"^\s*<\?xml.*?\?>", "", text, count=1).lstrip(), zone)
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
        document = gpxpy.parse(text)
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


def _kml(path: Path, text: str, zone: tzinfo | None) -> list[Fix]:
    """Read tracks, or else single points with time stamps. A plain line has no times."""
    try:
        if "<!ENTITY" in text:
            raise ValueError("it defines entities")
        root = ElementTree.fromstring(text)
        pairs = [
            (when.text, place.text)
            for track in root.iterfind(".//{*}Track")
            for when, place in zip(
                track.iterfind("{*}when"), track.iterfind("{*}coord"), strict=True
            )
        ] or [
            (mark.findtext("{*}TimeStamp/{*}when"), mark.findtext("{*}Point/{*}coordinates"))
            for mark in root.iterfind(".//{*}Placemark")
        ]
        fixes = []
        for when, place in pairs:
            if when and place and place.strip():
                longitude, latitude = map(float, place.replace(",", " ").split()[:2])
                fixes.append((unix_time(when.strip(), zone, None), latitude, longitude, nan))
    except (ElementTree.ParseError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: not a readable KML track: {str(error)[:200]}") from None
    return fixes


def _nmea(path: Path, text: str) -> list[Fix]:
    import pynmea2

    sentences = re.findall(r"\$G[A-Z]RMC,[^$\n*]{,120}(?:\*\w\w)?", text)
    if not sentences:
        raise InputError(f"{path}: has no RMC sentences, and only those carry the date")
    fixes = []
    for sentence in sentences:
        with suppress(ValueError, TypeError):  # A garbled sentence, as on any serial line.
            fix = pynmea2.parse(sentence)
            # The last field of NMEA 4.1 is V wherever a receiver has no integrity monitor.
            if fix.status == "A" and fix.mode_indicator != "N" and fix.lat and fix.lon:
                moment = datetime.combine(fix.datestamp, fix.timestamp, UTC)
                course = nan if fix.true_course is None else float(fix.true_course)
                fixes.append((moment.timestamp(), fix.latitude, fix.longitude, course))
    return fixes


def _table(path: Path, text: str, zone: tzinfo | None) -> list[Fix]:
    table = Table(path, LATITUDES, text)
    place, moment = place_reader(table), time_reader(table, zone)
    course = table.find("heading", "course", "track", "cog")

    def read(cells: list[str]) -> Fix:
        heading = nan
        with suppress(MissingValueError):
            heading = table.number(cells, course) if course else nan
        return moment(cells), *place(cells), heading

    return table.rows(read)
