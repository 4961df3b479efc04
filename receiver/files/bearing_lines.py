"""Reads bearings back: a station's log, or what `monitor` and `estimate` print as JSON or CSV."""

import codecs
import csv
import io
import logging
import re
from collections.abc import Iterator
from functools import cache
from itertools import chain, islice
from math import isfinite
from pathlib import Path
from typing import Any

import msgspec

from dsp.errors import InputError
from receiver.files import bearing_tables
from receiver.files.bearing_tables import Lacking
from receiver.files.table import MAX_BYTES
from receiver.model.messages import Bearing
from receiver.text.foreign import START_BYTES, require_known

_LONGEST_LINE, _TITLE_LINES = 1 << 20, 50
_OWN_COLUMNS = {"station", "time_ns", "frequency_hz", "bearing_deg", "sigma_deg"}
# Other programs' logs need only what places a line on the map.
_OPTIONAL = {"duration_s": 0, "bandwidth_hz": 0, "azimuth_deg": 0, "elevation_deg": 0, "snr_db": 0}
_DEFAULTS: dict[str, Any] = {**_OPTIONAL, "calibration": None, "sector": None}

log = logging.getLogger("gonio")


def read_bearings(path: Path) -> Iterator[Bearing]:
    """Yield a file's bearings, or raise `InputError`. A log takes bounded memory."""
    return (bearing for _, bearing in numbered_bearings(path, Lacking()))


def numbered_bearings(path: Path, lacking: Lacking) -> Iterator[tuple[int, Bearing]]:
    """Yield a file's bearings, each after the number of its line."""
    try:
        with path.open("rb") as file:
            require_known(file.peek(START_BYTES), path)
            text = io.TextIOWrapper(file, _encoding(file.peek(4)), "gonio-windows", newline="")
            lines = iter(lambda: text.readline(_LONGEST_LINE), "")
            yield from _parse(path, lines, lacking)
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None


@cache
def _warn_of_guess() -> None:
    log.warning("a log is not UTF-8, so its names are read as Windows-1252")


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    _warn_of_guess()
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("gonio-windows", _as_windows)


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in start[:2]:
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8-sig"


def _records(path: Path, lines: Iterator[str], lacking: Lacking) -> bearing_tables.Records:
    """Tell the kind of file from its first lines."""
    start: list[str] = []
    for skipped, first in enumerate(islice(lines, _TITLE_LINES)):
        names = set(re.findall(r"\w+", first.lower()))
        if first.lstrip().startswith("{"):
            return _json(path, chain([first], lines), skipped)
        if names >= _OWN_COLUMNS and not names & {"lat", "latitude"}:
            return _csv(path, first, lines, skipped)
        if bearing_tables.is_kraken(first):
            return bearing_tables.kraken(path, chain([first], lines), skipped, lacking)
        start.append(first)
    if not "".join(start).strip():
        return iter(())
    if not re.search("bearing|az|lob", "".join(start), re.IGNORECASE):
        raise InputError(f"{path}: neither JSON lines nor a table with a bearing_deg column")
    size = 0
    for line in lines:
        start.append(line)
        if (size := size + len(line)) > MAX_BYTES:
            raise InputError(f"{path}: is larger than a table's limit of {MAX_BYTES >> 20} MiB")
    text = re.sub(r"\r\n?", "\n", "".join(start)).rstrip("\0\x1a")
    return bearing_tables.typed(path, text, lacking)


def _parse(path: Path, lines: Iterator[str], lacking: Lacking) -> Iterator[tuple[int, Bearing]]:
    for number, record in _records(path, lines, lacking):
        try:
            bearing = msgspec.convert({**_DEFAULTS, **record}, Bearing, strict=False)
        except msgspec.ValidationError as error:
            cause = str(error).replace("Object missing required field", "no").replace("`", "")
            raise InputError(f"{path}: line {number}: {cause.replace('$.', '')}") from None
        if not isfinite(bearing.frequency_hz + bearing.bearing_deg + bearing.sigma_deg):
            raise InputError(f"{path}: line {number}: a value is not a finite number")
        yield number, bearing


def _json(path: Path, lines: Iterator[str], skipped: int) -> Iterator[tuple[int, dict[str, Any]]]:
    for number, line in enumerate(lines, skipped + 1):
        if not line.strip(" \t\r\n\0\x1a"):
            continue
        try:
            record = msgspec.json.decode(line.lstrip("\ufeff"), type=dict[str, Any])
        except (ValueError, RecursionError):
            if line.endswith(("\n", "\r")) or len(line) == _LONGEST_LINE:
                raise InputError(f"{path}: line {number}: not a JSON object") from None
            log.warning("%s: line %d is cut short, and is left out", path, number)
            return
        if record.get("topic", "bearing") == "bearing":
            yield number, record


def _csv(
    path: Path, header: str, lines: Iterator[str], skipped: int
) -> Iterator[tuple[int, dict[str, Any]]]:
    delimiter = max(",;\t", key=header.count)
    reader = csv.reader(chain([header], lines), delimiter=delimiter, skipinitialspace=True)
    try:
        names = [name.strip().lower() for name in next(reader)]
        for row in reader:
            number = skipped + reader.line_num
            if not "".join(row).strip(" \x1a"):
                continue
            if len(row) < len(names) or any(row[len(names) :]):
                raise InputError(f"{path}: line {number}: {len(row)} fields, not {len(names)}")
            record: dict[str, Any] = {k: v.strip() for k, v in zip(names, row, strict=False) if v}
            for key, value in record.items():
                if key not in ("station", "calibration", "flags"):
                    record[key] = value.replace(",", ".")
            if not record.get("time_ns", "0").isdecimal():
                raise InputError(f"{path}: line {number}: time_ns has been rounded, or is no time")
            if "station" in record:
                record["station"] = re.sub("^'(?=[-=+@\t\r])", "", record["station"])
            record["flags"] = record.get("flags", "").split()
            yield number, record
    except csv.Error as error:
        raise InputError(f"{path}: line {skipped + reader.line_num}: {error}") from None
