"""Stores what a station has observed.

The latest two hours are kept as they came, in stretches of ten seconds. Older ones are added up by
the quarter of an hour, which loses nothing but their finer times.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from receiver.history.database import Database, HistoryError
from receiver.model.observation import Observation, summed, tables

_UNFOLDED, _QUARTER_NS = 720, 900 * 10**9
_MOST_AT_ONCE = 200
_COLUMNS = "station, start_ns, end_ns, elapsed_s, cell_hz, content"


def store(database: Database, one: Observation) -> None:
    """Add an observation, within a transaction."""
    known = "SELECT 1 FROM observations WHERE end_ns = ? AND start_ns = ?"
    if database.value(known, [one.end_ns, one.start_ns]):  # A commit may fail, and yet take place.
        return
    _insert(database, one, folded=False)
    if database.value("SELECT count(*) FROM observations WHERE folded = 0") <= _UNFOLDED:
        return
    # They are taken in the order in which they were stored, since the clock may be wrong.
    rows = database.fetch(
        f"SELECT rowid, end_ns / {_QUARTER_NS}, cell_hz, station FROM observations "
        f"WHERE folded = 0 ORDER BY rowid LIMIT {_MOST_AT_ONCE}"
    )
    numbers = ", ".join(str(row[0]) for row in rows if row[1:] == rows[0][1:])
    parts = []
    for row in database.fetch(f"SELECT {_COLUMNS} FROM observations WHERE rowid IN ({numbers})"):
        with suppress(HistoryError):  # A damaged one must not stop all that come after it.
            parts.append(_decoded(database, row))
    database.run(f"DELETE FROM observations WHERE rowid IN ({numbers})")
    if parts:
        _insert(database, summed(parts), folded=True)


def span_ns(database: Database, since_ns: int, until_ns: int) -> tuple[int, int] | None:
    """Return when the observations of a time begin and end, if there are any."""
    if database.version < 3:
        return None
    where, values = _within(since_ns, until_ns)
    ((first, last),) = database.fetch(f"SELECT min(start_ns), max(end_ns) {where}", values)
    return None if first is None else (first, last)


def read(database: Database, since_ns: int, until_ns: int) -> Iterator[Observation]:
    """Yield those whose middle is within a time, in order."""
    where, values = _within(since_ns, until_ns)
    sql = f"SELECT {_COLUMNS} {where} ORDER BY end_ns"
    for row in database.rows(sql, values) if database.version >= 3 else ():
        yield _decoded(database, row)


def _within(since_ns: int, until_ns: int) -> tuple[str, list[int]]:
    middle = "start_ns / 2 + end_ns / 2"
    where = f"FROM observations WHERE end_ns BETWEEN ? AND ? AND {middle} BETWEEN ? AND ?"
    return where, [since_ns, until_ns + _QUARTER_NS, since_ns, until_ns - 1]


def _insert(database: Database, one: Observation, *, folded: bool) -> None:
    values = one.station, one.start_ns, one.end_ns, one.elapsed_s, one.cell_hz
    database.run(
        "INSERT INTO observations VALUES (?, ?, ?, ?, ?, ?, ?)",
        [*values, int(folded), one.content()],
    )


def _decoded(database: Database, row: tuple[Any, ...]) -> Observation:
    station, start_ns, end_ns, elapsed_s, cell_hz, content = row
    try:
        return Observation(station, start_ns, end_ns, elapsed_s, cell_hz, *tables(content))
    except ValueError as error:
        raise HistoryError(
            f"{database.name}: the observation that ends at {end_ns} is damaged: {error}"
        ) from None
