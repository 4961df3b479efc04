"""How old the history's entries are, and deleting the oldest.

A station's clock may be wrong by years, so an entry's own time says nothing about its age. The
history counts how long a station has been running on it. For each minute on the entries' clock, it
notes that running time when it last stored something of that minute.
"""

from collections import Counter
from collections.abc import Iterable

from receiver.history import schema
from receiver.history.database import Database

MINUTE_NS = 60 * 10**9
FULL = 0.9
"""The share of `max_bytes` from which entries are deleted."""
_ENTRIES = "transmissions", "fixes", "alerts", "outages", "observations"
_TIMES = dict.fromkeys(_ENTRIES, "end_ns") | {
    "emitters": "last_ns",
    "occupancy": f"slot_ns + {schema.SLOT_NS - 1}",  # A sum outlasts all that it counts.
}
_MOST_ROWS, _MOST_MINUTES = 5000, 200  # In one transaction.
_BYTES_FOR_A_ROW = 100_000  # A step then frees about 0.5 % of `max_bytes`.


def prepare(database: Database) -> None:
    """Add the tables of ages, and count entries that have no age as stored just now."""
    with database.transaction():
        for table in schema.AGES:
            database.run(f"CREATE {table}")
        database.run("INSERT INTO running SELECT 0 WHERE NOT EXISTS (SELECT 1 FROM running)")
        ends_ns = [
            database.value(f"SELECT {end}(end_ns) FROM {table}")
            for table in _ENTRIES
            for end in ("min", "max")
        ]
        if all(
            database.value("SELECT 1 FROM ages WHERE from_ns = ?", [one - one % MINUTE_NS])
            for one in ends_ns
            if one is not None
        ):
            return
        for table, time in _TIMES.items():
            database.run(
                f"INSERT INTO ages SELECT DISTINCT t - (t % {MINUTE_NS} + {MINUTE_NS}) "
                f"% {MINUTE_NS}, seconds FROM (SELECT {time} AS t FROM {table}) AS times, running "
                "WHERE t IS NOT NULL ON CONFLICT (from_ns) DO NOTHING"
            )


def renew(database: Database, times_ns: Iterable[int]) -> None:
    """Note that entries with these times were stored just now."""
    for from_ns in {one - one % MINUTE_NS for one in times_ns}:
        database.run(
            "INSERT INTO ages VALUES (?, (SELECT seconds FROM running)) "
            "ON CONFLICT (from_ns) DO UPDATE SET stored_s = excluded.stored_s",
            [from_ns],
        )


def advance(database: Database, seconds: float) -> None:
    """Add to the running time."""
    database.run("UPDATE running SET seconds = seconds + ?", [seconds])


def is_full(database: Database, max_bytes: int | None) -> bool:
    """Say whether the history takes too much room."""
    if not max_bytes:
        return False
    size, count, free = (
        database.value(f"PRAGMA {name}") for name in ("page_size", "page_count", "freelist_count")
    )
    return bool(size * (count - free) > FULL * max_bytes)


def prune(database: Database, max_days: float, max_bytes: int | None) -> Counter[str] | None:
    """Delete a few of the entries that were stored first, if they are too old or too many.

    Return how many went from each table, or None when there is nothing more to delete.
    """
    full = is_full(database, max_bytes)
    minutes = database.fetch(
        "SELECT from_ns FROM ages WHERE stored_s <= (SELECT seconds FROM running) - ? "
        f"ORDER BY stored_s, from_ns LIMIT {_MOST_MINUTES}",
        [0.0 if full else 86400.0 * max_days],
    )
    if not minutes:
        return None
    most = min((max_bytes or 0) // _BYTES_FOR_A_ROW + 1, _MOST_ROWS) if full else _MOST_ROWS
    deleted = Counter[str]()
    with database.transaction():
        for (from_ns,) in minutes:
            if (left := most - deleted.total()) > 0:
                deleted += _delete(database, from_ns, left)
    return deleted


def _delete(database: Database, from_ns: int, most: int) -> Counter[str]:
    """Delete a minute's earliest entries, up to about so many of each kind."""
    end_ns = from_ns + MINUTE_NS - 1
    span = [from_ns, end_ns]
    for table in _ENTRIES:
        last_ns = database.value(
            f"SELECT end_ns FROM {table} WHERE end_ns BETWEEN ? AND ? "
            f"ORDER BY end_ns LIMIT 1 OFFSET {most - 1}",
            span,
        )
        span[1] = span[1] if last_ns is None else last_ns
    deleted = Counter(
        {
            table: database.run(f"DELETE FROM {table} WHERE end_ns BETWEEN ? AND ?", span)
            for table in _ENTRIES
        }
    )
    # The highest number stays, so that it is never given to another emitter.
    deleted["emitters"] = database.run(
        "DELETE FROM emitters WHERE last_ns BETWEEN ? AND ? AND name = '' "
        "AND emitter < (SELECT max(emitter) FROM emitters)",
        span,
    )
    if span[1] == end_ns:
        database.run("DELETE FROM occupancy WHERE slot_ns = ?", [end_ns + 1 - schema.SLOT_NS])
        database.run("DELETE FROM ages WHERE from_ns = ?", [from_ns])
    return deleted
