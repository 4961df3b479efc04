"""Filters, as people type them."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime, timedelta
from difflib import get_close_matches
from typing import get_args

from dsp.classify.traits import Modulation
from dsp.errors import InputError
from receiver.config.channels import Watch
from receiver.history import query, schema
from receiver.history.database import Database
from receiver.text.units import hertz

_UNITS_S = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_DEGREES = r" *(\d{1,3}(?:\.\d*)?)°? *"
_MOST_BANDS, _LONGEST_PATTERN = 400, 200


def _moment(text: str, now: datetime) -> tuple[datetime, datetime | None]:
    """Return a time's start, and its end if it names a whole day. Without a zone it is local."""
    text, midnight = text.strip(), now.replace(hour=0, minute=0, second=0, microsecond=0)
    days = {"today": midnight, "yesterday": midnight - timedelta(1)}
    if ago := re.fullmatch(r"(\d+(?:\.\d+)?) ?(s|m|min|h|d|w)(?: ago)?", text.lower()):
        return datetime.fromtimestamp(
            max(now.timestamp() - float(ago[1]) * _UNITS_S[ago[2]], 86400)
        ), None
    if text.lower() == "now":
        return now, None
    if clock := re.fullmatch(r"(today |yesterday )?(\d\d?):(\d\d)", text.lower()):
        moment = days[(clock[1] or "today").strip()].replace(
            hour=int(clock[2]), minute=int(clock[3])
        )
        return moment - timedelta(moment > now and not clock[1]), None
    moment = days.get(text.lower()) or datetime.fromisoformat(text)
    return moment, moment + timedelta(1) if len(text) <= 10 else None


def _nanoseconds(name: str, text: str, now: datetime) -> tuple[int, int]:
    try:
        start, end = _moment(text, now)
        first, last = (
            min(max(round(one.timestamp() * 1e9), 0), query.FOREVER_NS)
            for one in (start, end or start)
        )
    except (ValueError, OverflowError, OSError):
        raise InputError(
            f"{name}: {text!r} is not a time such as 8h, yesterday, 22:00 or 2026-12-21"
        ) from None
    return first, last


def _frequencies(text: str) -> tuple[float, float]:
    try:
        values = [hertz(part) for part in re.split(":| to ", text)]
        if len(values) == 1:
            values = [values[0] - schema.CHANNEL_HZ / 2, values[0] + schema.CHANNEL_HZ / 2]
        if len(values) == 2 and 1e3 <= values[0] <= values[1] <= 1e12:
            return values[0], values[1]
    except ValueError:
        pass
    raise InputError(f"frequency: {text!r} is not such as 433.92M, or 433M:435M")


def _sector(text: str) -> tuple[float, float]:
    if edges := re.fullmatch(f"{_DEGREES}(?:[-:,]|to){_DEGREES}", text):
        return float(edges[1]), float(edges[2])
    raise InputError(f"bearing: {text!r} is not a sector such as 240:280")


def _modulation(text: str) -> str:
    if (word := text.strip().lower()) in get_args(Modulation):
        return word
    raise InputError(f"modulation: {text!r} is not one of {', '.join(get_args(Modulation))}")


def read_filter(database: Database, typed: dict[str, str], now: datetime) -> query.Filter:
    """Read the filters of `gonio history`, by their names."""
    since_ns, until_ns = 0, query.FOREVER_NS
    if text := typed.get("on"):
        since_ns, end_ns = _nanoseconds("on", text, now)
        until_ns = end_ns if end_ns > since_ns else until_ns
    if text := typed.get("since"):
        since_ns = _nanoseconds("since", text, now)[0]
    if text := typed.get("until"):
        until_ns = _nanoseconds("until", text, now)[1]
    if since_ns >= until_ns:
        raise InputError("since must be earlier than until")
    station, emitters = typed.get("station"), list[int]()
    if re.fullmatch(r"-?[0-9]{1,15}", text := typed.get("emitter") or ""):
        emitters = [int(text)]
    elif text:
        named = [key for key, name in query.names(database).items() if name == text]
        if not (named := [key for key in named if station in (None, key[0])]):
            raise InputError(f"emitter: none is named {text!r}")
        renamed = query.present_names(database)
        if len({renamed.get(one, one) for one, _ in named}) > 1:
            raise InputError(f"emitter: several stations have one named {text!r}; name the station")
        emitters = [number for _, number in named]
        station = station if renamed else named[0][0]
    frequency, bearing = typed.get("frequency"), typed.get("bearing")
    return query.Filter(
        since_ns,
        until_ns,
        _frequencies(frequency) if frequency else None,
        _sector(bearing) if bearing else None,
        tuple(emitters),
        station,
        identity=typed.get("identity", "").strip()[:_LONGEST_PATTERN] or None,
        modulation=_modulation(text) if (text := typed.get("modulation") or "") else None,
    )


def _words(text: str) -> list[str]:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return re.findall(r"\w+", "".join(one for one in letters if not unicodedata.combining(one)))


def search(
    text: str,
    names: dict[int, str],
    channels: Sequence[Watch],
    identities: dict[int, str] | None = None,
) -> query.Found:
    """Find emitters and channels by parts of their names. Failing that, allow for a slip.

    An identity must be typed right, since its neighbour differs by one digit.
    """
    typed, every = _words(text[:200]) or [text], {*names.values(), *(c.name for c in channels)}
    plain = {name: "".join(_words(name)) or name for name in every if name}
    found = {name for name, letters in plain.items() if all(word in letters for word in typed)}
    called = [
        emitter
        for emitter, identity in (identities or {}).items()
        if all(word in "".join(_words(identity)) for word in typed)
    ]
    found = found or {
        name
        for name in (() if called else plain)
        if all(get_close_matches(word, [*_words(name), plain[name]], 1, 0.75) for word in typed)
    }
    number = re.fullmatch(r" *#?([0-9]{1,15}) *", text)
    bands_hz = [
        (one.frequency_hz - one.bandwidth_hz / 2, one.frequency_hz + one.bandwidth_hz / 2)
        for one in channels
        if one.name in found
    ]
    if len(bands_hz) > _MOST_BANDS:
        raise InputError(f"search: over {_MOST_BANDS} channels have such a name; type more of it")
    emitters = [emitter for emitter, name in names.items() if name in found] + called
    return query.Found(emitters + ([int(number[1])] if number else []), bands_hz)
