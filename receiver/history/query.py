"""Questions to the history."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import msgspec
from msgspec.structs import replace

from receiver.history import schema
from receiver.history.database import Database, HistoryError
from receiver.model.messages import Transmission
from receiver.model.reading import is_called
from receiver.pipeline.summary import span_ns

T = TypeVar("T")
FOREVER_NS = 2**62
_MOST_RASTERS, _MOST_IDENTIFIED = 40, 5000


class Outage(msgspec.Struct):
    """A time in which a station gave no bearings, or stored none."""

    station: str
    start_ns: int
    end_ns: int
    state: str
    reason: str


class Found(NamedTuple):
    """What a search by name has found. A transmission must be of one of these."""

    emitters: list[int]
    bands_hz: list[tuple[float, float]]

    def holds(self, one: Transmission) -> bool:
        """Say whether a transmission is."""
        bands = self.bands_hz
        return one.emitter in self.emitters or any(a <= one.frequency_hz <= b for a, b in bands)


@dataclass(frozen=True)
class Filter:
    """Which transmissions are wanted: those that touch the time, and meet all that is given."""

    since_ns: int = 0
    until_ns: int = FOREVER_NS
    frequency_hz: tuple[float, float] | None = None
    bearing_deg: tuple[float, float] | None = None
    """Clockwise from the first."""
    emitters: tuple[int, ...] = ()
    station: str | None = None
    found: Found | None = None
    identity: str | None = None
    """In any case of letters, with `*` for any text."""
    modulation: str | None = None

    @property
    def picks_emitters(self) -> bool:
        """Whether it asks for more than time, frequency and direction."""
        return bool(self.emitters or self.found or self.identity or self.modulation)

    def passes(self, one: Transmission) -> bool:
        """Say whether a transmission is wanted."""
        (start_ns, end_ns), (low_hz, high_hz) = span_ns(one), self.frequency_hz or (0, 1e13)
        return (
            start_ns < self.until_ns
            and end_ns >= self.since_ns
            and low_hz <= one.frequency_hz <= high_hz
            and (not self.bearing_deg or in_sector(one.bearing_deg, *self.bearing_deg))
            and (not self.emitters or one.emitter in self.emitters)
            and self.station in (None, one.station)
            and (not self.found or self.found.holds(one))
            and (not self.identity or is_called(one.identity, self.identity))
            and self.modulation in (None, one.modulation)
        )

    def sql(self, version: int = schema.VERSION) -> tuple[str, list[Any]]:
        """Return the conditions other than time, for a version of the tables."""
        terms, values = ["1 = 1"], list[Any]()
        identity, modulation = ("identity", "modulation") if version > 2 else ("NULL", "NULL")
        if self.identity:
            terms.append(f"lower({identity}) LIKE lower(?) ESCAPE '!'")
            values.append(re.sub("([!%_])", r"!\1", self.identity).replace("*", "%"))
        if self.modulation:
            terms.append(f"coalesce({modulation}, 'unknown') = ?")
            values.append(self.modulation)
        if self.frequency_hz:
            low, high = map(schema.raster, self.frequency_hz)
            if high - low < _MOST_RASTERS:
                terms.append(f"raster IN ({', '.join(map(str, range(low, high + 1)))})")
            terms.append("frequency_hz BETWEEN ? AND ?")
            values += self.frequency_hz
        if self.bearing_deg and abs(self.bearing_deg[1] - self.bearing_deg[0]) < 360:
            first, last = (one % 360 for one in self.bearing_deg)
            terms.append(f"(bearing_deg >= ? {'AND' if first <= last else 'OR'} bearing_deg <= ?)")
            values += first, last
        if self.emitters:
            terms.append(f"emitter IN ({', '.join(map(str, self.emitters))})")
        if self.found:
            either = [f"emitter IN ({', '.join(map(str, self.found.emitters)) or 'NULL'})"]
            either += ["frequency_hz BETWEEN ? AND ?"] * len(self.found.bands_hz)
            terms.append(f"({' OR '.join(either)})")
            values += [edge for band in self.found.bands_hz for edge in band]
        if self.station is not None:
            terms.append("station = ?")
            values.append(self.station)
        return " AND ".join(terms), values


def in_sector(bearing_deg: float, first_deg: float, last_deg: float) -> bool:
    """Say whether a bearing lies clockwise from the first edge, up to the last."""
    return (bearing_deg - first_deg) % 360 <= ((last_deg - first_deg) % 360 or 360)


def _decoded(database: Database, text: str, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(text, type=kind)
    except (ValueError, TypeError) as error:
        raise HistoryError(f"{database.name}: a stored message is damaged: {error}") from None


def ongoing(database: Database, station: str | None = None) -> list[Transmission]:
    """Return what was on the air when last heard of."""
    rows = [
        text
        for name, text in database.rows("SELECT station, messages FROM live")
        if station in (None, name)
    ]
    return [one for text in rows for one in _decoded(database, text, list[Transmission])]


def selection(
    database: Database, columns: str, wanted: Filter, end: str
) -> list[tuple[str, list[Any]]]:
    """Return two queries: of what ended in or soon after the time, and of what outlasted that."""
    (terms, values), late_ns = wanted.sql(database.version), wanted.until_ns + schema.LONG_NS
    index = "by_emitter" if wanted.emitters else "by_raster" if "raster" in terms else "by_time"

    def start(index: str) -> str:
        hint = f"INDEXED BY {index}" * database.sqlite  # Without statistics it would guess badly.
        return f"SELECT {columns} FROM transmissions {hint} WHERE {terms} AND start_ns < ? AND"

    return [
        (
            f"{start(index)} end_ns BETWEEN ? AND ? {end}",
            [*values, wanted.until_ns, wanted.since_ns, late_ns],
        ),
        (
            f"{start('long_ones')} end_ns > ? AND end_ns - start_ns > {schema.LONG_NS}",
            [*values, wanted.until_ns, late_ns],
        ),
    ][: 1 if wanted.until_ns == FOREVER_NS else 2]


def transmissions(
    database: Database, wanted: Filter, latest: int | None = None
) -> Iterator[Transmission]:
    """Yield them in the order that they ended, or only the `latest` so many."""
    end = f"ORDER BY end_ns DESC LIMIT {latest}" if latest else "ORDER BY end_ns"
    for sql, values in selection(database, schema.keys(database.version), wanted, end):
        rows = database.rows(sql, values)
        yield from map(schema.from_row, reversed(list(rows)) if latest else rows)
    yield from filter(wanted.passes, ongoing(database))


def messages(
    database: Database, table: str, kind: type[T], wanted: Filter, most: int = 10**9
) -> list[T]:
    """Return the latest fixes or alerts, by time and frequency."""
    low_hz, high_hz = wanted.frequency_hz or (0, 1e13)
    rows = database.rows(
        f"SELECT message FROM {table} WHERE end_ns BETWEEN ? AND ? "
        f"AND coalesce(frequency_hz, 0) BETWEEN ? AND ? ORDER BY end_ns DESC LIMIT {most}",
        [wanted.since_ns, wanted.until_ns, low_hz, high_hz],
    )
    return [_decoded(database, text, kind) for (text,) in rows][::-1]


def outages(database: Database, wanted: Filter) -> list[Outage]:
    """Return those that touch the time."""
    rows = database.rows(
        "SELECT * FROM outages WHERE start_ns < ? AND end_ns >= ? ORDER BY start_ns",
        [wanted.until_ns, wanted.since_ns],
    )
    return [Outage(*row) for row in rows if wanted.station in (None, row[0])]


def names(database: Database) -> dict[tuple[str, int], str]:
    """Return the names that users have given, by station and number."""
    rows = database.rows("SELECT station, emitter, name FROM emitters WHERE name <> ''")
    found = {(station, emitter): name for station, emitter, name in rows}
    return {
        (former, emitter): name
        for former, now in present_names(database).items()
        for (station, emitter), name in found.items()
        if station == now
    } | found


def present_names(database: Database) -> dict[str, str]:
    """Return what each station that has been renamed is called now, by its former name."""
    return dict(database.fetch("SELECT * FROM former_names") if database.version > 1 else [])


def own_name(database: Database, station: str) -> str:
    """Return the name under which a station last wrote its own history."""
    rows = database.fetch("SELECT station FROM live ORDER BY time_ns DESC")
    return station if not rows or (station,) in rows else rows[0][0]


def known_emitters(database: Database, station: str, most: int = 1500) -> list[Transmission]:
    """Return the last word of the highest numbered emitter, the named, and those heard last.

    Many more come with them if they have an identity, so that they keep their numbers.
    """
    column = "identity" if database.version > 2 else "NULL"
    start = f"SELECT message, {column} FROM emitters WHERE station = ?"
    rows = database.fetch(
        f"{start} ORDER BY emitter = (SELECT max(emitter) FROM emitters WHERE station = ?) DESC, "
        f"name <> '' DESC, last_ns DESC LIMIT {most}",
        [station, station],
    )
    rows += database.fetch(
        f"{start} AND {column} IS NOT NULL ORDER BY last_ns DESC LIMIT {_MOST_IDENTIFIED}",
        [station],
    )
    known = [(_decoded(database, text, Transmission), name) for text, name in dict(rows).items()]
    return [replace(one, identity=name or one.identity) for one, name in known]


def identities(database: Database, station: str) -> dict[int, str]:
    """Return the identities of a station's emitters, by number."""
    sql = "SELECT emitter, identity FROM emitters WHERE station = ? AND identity IS NOT NULL"
    return dict(database.fetch(sql, [station])) if database.version > 2 else {}
