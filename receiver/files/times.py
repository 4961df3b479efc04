"""Times as loggers write them. Neither a zone nor the order of day and month is guessed."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo

from dateutil import parser, tz

from dsp.errors import InputError

_NUMERIC_DATE = re.compile(r"\s*(\d\d?)([-/.])(\d\d?)\2\d{2,4}\b")


def zone_named(name: str) -> tzinfo:
    """Read UTC, +01:00 or Europe/Berlin, or raise `InputError`."""
    with suppress(ValueError):
        offset = re.sub("^(UTC|GMT|Z)", "", name.upper()) or "+00"
        return (
            datetime.fromisoformat(
                "2000-01-01T00:00" + re.sub(r"^([-+])(\d)\b", r"\g<1>0\2", offset)
            ).tzinfo
            or UTC
        )
    try:
        return ZoneInfo(name)
    except (ValueError, KeyError, OSError):
        raise InputError(
            f"--time-zone: {name!r} is not a zone such as UTC, +01:00 or Europe/Berlin"
        ) from None


def in_zone(moment: datetime, zone: tzinfo | None, text: str) -> float:
    """Return Unix time, or raise `ValueError` if the moment has no zone and none is given."""
    if moment.tzinfo is None:
        if zone is None:
            raise ValueError(f"the time {text[:40]!r} has no zone; give --time-zone")
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise ValueError(f"the clocks change at {text[:40]!r}; give --time-zone as an offset")
    return moment.timestamp()


def day_first(texts: Sequence[str]) -> bool | None:
    """Say whether a file's dates put the day first. None if they would read either way."""
    for match in filter(None, map(_NUMERIC_DATE.match, texts)):
        if match[2] == "." or int(match[1]) > 12 or int(match[3]) > 12:
            return int(match[3]) <= 12
    return None


def unix_time(text: str, zone: tzinfo | None, days_first: bool | None) -> float:
    """Return Unix time in seconds, or raise `ValueError`."""
    if re.fullmatch(r"\d{9,10}([.,]\d+)?|\d{12,13}(\.\d+)?|\d{16}|\d{19}", text):
        value = float(text.replace(",", "."))
        return value / next(scale for scale in (1, 1e3, 1e6, 1e9) if value / scale < 1e10)
    if not re.search(r"\d[:T]\d\d", text) or len(text) > 80:
        raise ValueError(f"{text[:40]!r} is not a date with a time")
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = _spelt_out(text, days_first)
    return in_zone(moment, zone, text)


def _spelt_out(text: str, days_first: bool | None) -> datetime:
    date = _NUMERIC_DATE.match(text)
    if date and days_first is None and int(date[1]) != int(date[3]):
        raise ValueError(f"in {text!r} the day or the month could come first; write 2026-12-21")

    def zones(name: str | None, offset_s: int | None) -> tzinfo | None:
        # Names such as CST mean different things in different places.
        return tz.tzoffset(name, offset_s) if offset_s is not None else None

    plain = re.sub(r"(UTC|GMT)(?=[-+]\d)", "", text)  # dateutil reads UTC+1 as POSIX does: west.
    options = {"dayfirst": bool(date and days_first), "tzinfos": zones}
    try:
        first, second = (
            parser.parse(plain, default=datetime(year, 1, year - 2000), **options)
            for year in (2001, 2002)
        )
    except (ValueError, OverflowError):
        raise ValueError(f"{text!r} is not a date with a time") from None
    if first != second:
        raise ValueError(f"{text!r} lacks part of its date")
    return first
