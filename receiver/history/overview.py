"""A stretch of history, small enough to draw."""

from collections import Counter
from typing import Any

import numpy as np

from receiver.history import observations, query, schema
from receiver.history.database import Database
from receiver.history.period import read_period
from receiver.pipeline.summary import span_ns

_MOST_MARKS, _COLUMNS, _MOST_CELLS = 10_000, 144, 20_000


def overview(database: Database, wanted: query.Filter) -> dict[str, Any]:
    """Return marks of start and end in seconds, frequency, bearing, count and seconds on the air.

    Each is a transmission. Where those are too many, they are five-minute sums for each channel
    and sector, which know nothing of emitters.
    """
    columns = "start_ns / 1e9, end_ns / 1e9, frequency_hz, bearing_deg, 1, on_air_s"
    queries = query.selection(
        database, columns, wanted, f"ORDER BY end_ns DESC LIMIT {_MOST_MARKS}"
    )
    marks = [row for sql, values in queries for row in database.rows(sql, values)]
    if summed := len(marks) >= _MOST_MARKS and not wanted.picks_emitters:
        marks = _sums(database, wanted)
    for one in filter(wanted.passes, query.ongoing(database)):
        start_ns, end_ns = span_ns(one)
        marks.append(
            (start_ns / 1e9, end_ns / 1e9, one.frequency_hz, one.bearing_deg, 1, one.on_air_s)
        )
    since_s, until_s = wanted.since_ns / 1e9, wanted.until_ns / 1e9
    rose, busy = [0.0] * (360 // schema.SECTOR_DEG), Counter[int]()
    for start_s, end_s, hertz, bearing_deg, _, on_air_s in marks:
        within_s = (
            on_air_s
            * max(min(end_s, until_s) - max(start_s, since_s), 0)
            / max(end_s - start_s, 1e-6)
        )
        rose[int(bearing_deg % 360 // schema.SECTOR_DEG)] += within_s
        busy[schema.raster(hertz) * schema.CHANNEL_HZ] += within_s
    # A channel's share is of the time for which it was observed, where that is known.
    period = read_period(database, wanted.since_ns, wanted.until_ns, query.FOREVER_NS, ())
    unknown_s = _unknown_s(database, wanted)
    watches = period.watches(np.array(list(busy), float))
    shares = [
        (hertz, min(on_s / (watch.observed_s + unknown_s or until_s - since_s), 1))
        for (hertz, on_s), watch in zip(busy.items(), watches, strict=True)
    ]
    return {
        "marks": sorted(marks, key=lambda mark: mark[5])[-_MOST_CELLS:],
        "summed": summed,
        "count": sum(mark[4] for mark in marks),
        "rose_s": rose,
        "occupancy": sorted(shares, key=lambda pair: -pair[1])[:500],
    }


def _unknown_s(database: Database, wanted: query.Filter) -> float:
    """Return how much of a time is from an older release, which stored no observations."""
    first_ns = (observations.span_ns(database, 0, query.FOREVER_NS) or [wanted.until_ns])[0]
    oldest_ns = database.value("SELECT min(end_ns) FROM transmissions") or first_ns
    return max(min(first_ns, wanted.until_ns) - max(oldest_ns, wanted.since_ns), 0) / 1e9


def _sums(database: Database, wanted: query.Filter) -> list[tuple[Any, ...]]:
    step_ns = (
        max((wanted.until_ns - wanted.since_ns) // _COLUMNS // schema.SLOT_NS, 1) * schema.SLOT_NS
    )
    low, high = map(schema.raster, wanted.frequency_hz or (0, 1e13))
    rows = database.rows(
        f"SELECT slot_ns / {step_ns}, raster, sector, sum(transmissions), sum(on_air_s) "
        "FROM occupancy WHERE slot_ns > ? AND slot_ns < ? AND raster BETWEEN ? AND ? "
        "GROUP BY 1, 2, 3",
        [wanted.since_ns - schema.SLOT_NS, wanted.until_ns, low, high],
    )
    step_s = step_ns / 1e9
    return [
        (step * step_s, (step + 1) * step_s, raster * schema.CHANNEL_HZ, bearing_deg, count, on_s)
        for step, raster, sector, count, on_s in rows
        for bearing_deg in [(sector + 0.5) * schema.SECTOR_DEG]
        if not wanted.bearing_deg or query.in_sector(bearing_deg, *wanted.bearing_deg)
    ]
