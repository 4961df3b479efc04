"""All that a station observed in a period, in slices of time."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby, islice

import numpy as np

from dsp.occupancy import Watch
from dsp.types import Reals
from receiver.history import observations, query, schema
from receiver.history.database import Database
from receiver.model.messages import Transmission
from receiver.model.observation import EMITTERS, Observation, Table, sum_emitters, summed
from receiver.pipeline.observer import STRETCH_S, emitter_row
from receiver.pipeline.summary import span_ns

_AT_ONCE = 50


@dataclass(frozen=True)
class Period:
    """It has a slice for each width of cell, if the station's range was changed in that time."""

    slices: list[Observation]
    totals: list[Observation]
    unobserved: Table
    """Emitters known only from transmissions: an older release's, or imported ones."""

    @property
    def emitters(self) -> Table:
        """A row for each emitter on each channel."""
        rows = [self.unobserved, *(one.emitters for one in self.totals)]
        return sum_emitters(np.concatenate(rows))

    def watches(self, frequency_hz: Reals) -> list[Watch]:
        """Return how each of some frequencies was observed."""
        elapsed_s, nothing = sum(one.elapsed_s for one in self.totals), np.zeros(len(frequency_hz))
        observed_s, looks = (
            sum((one.at(frequency_hz, name) for one in self.totals), nothing).tolist()
            for name in ("observed_s", "looks")
        )
        return [Watch(elapsed_s, *pair) for pair in zip(observed_s, looks, strict=True)]

    def __add__(self, other: "Period") -> "Period":
        unobserved = np.concatenate([self.unobserved, other.unobserved])
        return Period(self.slices + other.slices, _totals(self.totals + other.totals), unobserved)


def _totals(parts: Iterable[Observation]) -> list[Observation]:
    """Add up any number of observations, in bounded memory."""
    totals, parts = dict[float, Observation](), iter(parts)
    while batch := list(islice(parts, _AT_ONCE)):
        batch = sorted([*totals.values(), *batch], key=lambda one: one.cell_hz)
        totals = {key: summed(list(some)) for key, some in groupby(batch, lambda o: o.cell_hz)}
    return list(totals.values())


def read_slices(
    database: Database, since_ns: int, until_ns: int, slice_ns: int
) -> list[Observation]:
    """Return a time's observations, added up by slices of about this length."""
    slice_ns = max(slice_ns, round(1e9 * STRETCH_S))
    sliced = groupby(
        observations.read(database, since_ns, until_ns), lambda o: o.end_ns // slice_ns
    )
    return [total for _, some in sliced for total in _totals(some)]


def read_period(
    database: Database,
    since_ns: int,
    until_ns: int,
    slice_ns: int,
    known: Iterable[Transmission],
) -> Period:
    """Read a period. `known` is the last word of each of the station's emitters."""
    slices = read_slices(database, since_ns, until_ns, slice_ns)
    totals = _totals(slices)
    numbers = {number for one in totals for number in one.emitters["emitter"].tolist()}
    first_ns = (observations.span_ns(database, 0, query.FOREVER_NS) or [query.FOREVER_NS])[0]
    rows = []
    for one in known:
        # From its first observation on, the station's own emitters are all in those.
        last_ns = until_ns if (one.emitter or 0) < 0 else min(until_ns, first_ns)
        if one.emitter not in numbers and since_ns < last_ns and span_ns(one)[1] >= since_ns:
            rows += _from_transmissions(database, one, since_ns, last_ns)
    return Period(slices, totals, np.array(rows, EMITTERS))


def _from_transmissions(
    database: Database, known: Transmission, since_ns: int, until_ns: int
) -> list[tuple[float, ...]]:
    """Return rows for an emitter's first and last transmission in a time."""
    names = [
        known.station,
        *(old for old, now in query.present_names(database).items() if now == known.station),
    ]
    found = [
        schema.from_row(row)
        for order in ("ASC", "DESC")
        for row in database.fetch(
            f"SELECT {schema.keys(database.version)} FROM transmissions "
            f"{'INDEXED BY by_emitter' * database.sqlite} WHERE emitter = ? AND end_ns BETWEEN ? "
            f"AND ? AND station IN ({', '.join('?' * len(names))}) ORDER BY end_ns {order} LIMIT 1",
            [known.emitter, since_ns, until_ns - 1, *names],
        )
    ]
    return [
        emitter_row(one, round(one.frequency_hz), one.on_air_s, 0, sighted=False) for one in found
    ]
