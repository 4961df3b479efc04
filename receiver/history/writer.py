"""Stores messages."""

import logging
import time
from collections.abc import Callable, Iterable, Sequence
from math import inf

import msgspec
from msgspec.structs import replace

from receiver.history import ages, observations, schema
from receiver.history.database import Database, HistoryError, RefusedError
from receiver.history.query import ongoing, own_name
from receiver.model.fix import Fix
from receiver.model.messages import Alert, Status, Transmission
from receiver.model.observation import Observation
from receiver.model.reading import sender_of
from receiver.pipeline.summary import span_ns
from receiver.text.environment import one_line

Entry = Transmission | Status | Fix | Alert | Observation

_HEARTBEAT_NS = 60 * 10**9
_ABANDONED_NS = 30 * 10**9  # A transmission that has had no report for this long is over.
_FIX_EVERY_NS = 30 * 10**9
_SAME_START_NS = 10**6  # Reports of one transmission agree on its start, but for rounding.
_LOG_S = 10.0
_INSERT = f"INSERT INTO transmissions VALUES ({', '.join('?' * len(schema.COLUMNS))})"


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


class Change(msgspec.Struct):
    """What a process that is not the history's writer wants stored."""

    transmissions: list[Transmission] = []
    """Ones that have ended."""
    fixes: list[Fix] = []
    alerts: list[Alert] = []
    name: tuple[str | None, int, str] | None = None
    """A station, an emitter and its name. An empty name takes the old one away."""


class Writer:
    """What is still on the air is one row for each station, so a second's commit is a few pages.

    A `HistoryError` leaves both the database and this as they were.
    """

    def __init__(self, database: Database) -> None:
        self._on_air: dict[str, dict[int | None, Transmission]] = {}
        self._alive_ns: dict[str, int] = {}
        self._outages: dict[str, tuple[int, str]] = {}
        self._fixed_ns: dict[int, int] = {}
        self._stored_ns: list[int] = []
        self._logged_s = -inf
        self.use(database)

    def use(self, database: Database) -> None:
        """Go on with another connection."""
        ages.prepare(database)
        self._database = database

    def take_name(self, station: str) -> None:
        """Hand a station's own history over to its new name, if it has one."""
        database = self._database
        if (former := own_name(database, station)) != station:
            with database.transaction():
                for table in "live", "emitters", "former_names":
                    database.run(
                        f"UPDATE OR IGNORE {table} SET station = ? WHERE station = ?",
                        [station, former],
                    )
                database.run("DELETE FROM former_names WHERE former = ?", [station])
                database.run("REPLACE INTO former_names VALUES (?, ?)", [former, station])

    def store(self, entries: Sequence[Entry]) -> None:
        """Store a station's messages in one transaction."""
        self._commit(lambda: self._store(entries))

    def make(self, change: Change) -> int:
        """Make a change in one transaction. Return how many of its transmissions were new."""

        def work() -> int:
            if change.name:
                self._rename(*change.name)
            self._store([*change.fixes, *change.alerts])
            return self._add(change.transmissions)

        return self._commit(work)

    def _commit(self, work: Callable[[], int]) -> int:
        """Do some work in a transaction. A row that the database refuses costs only itself."""
        try:
            return self._try(work)
        except RefusedError:
            pass

        def forgiving_work() -> int:
            with self._database.forgiving() as refusals:
                result = work()
                self._renew()
            if refusals and time.monotonic() > self._logged_s + _LOG_S:
                self._logged_s = time.monotonic()
                logging.getLogger("gonio").warning(
                    "history: left out a row that was refused: %s", one_line(refusals[0])
                )
            return result

        return self._try(forgiving_work)

    def _try(self, work: Callable[[], int]) -> int:
        on_air = {station: dict(some) for station, some in self._on_air.items()}
        before = on_air, dict(self._alive_ns), dict(self._outages), dict(self._fixed_ns)
        try:
            with self._database.transaction():
                result = work()
                self._renew()
        except HistoryError:
            self._on_air, self._alive_ns, self._outages, self._fixed_ns = before
            self._stored_ns = []
            raise
        return result

    def _renew(self) -> None:
        ages.renew(self._database, self._stored_ns)
        self._stored_ns = []

    def _store(self, entries: Sequence[Entry]) -> int:
        changed: dict[str, int] = {}
        for entry in entries:
            if isinstance(entry, Fix | Alert):
                self._note(entry)
            elif isinstance(entry, Observation):
                observations.store(self._database, entry)
                self._stored_ns.append(entry.end_ns)
            elif isinstance(entry, Status):
                if self._status(entry):
                    changed[entry.station] = entry.time_ns
            else:
                self._transmission(entry)
                changed.setdefault(entry.station, self._alive_ns[entry.station])
        for station, time_ns in changed.items():
            self._alive_ns[station] = time_ns
            self._database.run(
                "INSERT INTO live VALUES (?, ?, ?) ON CONFLICT (station) DO UPDATE "
                "SET time_ns = excluded.time_ns, messages = excluded.messages",
                [station, time_ns, _json(list(self._on_air[station].values()))],
            )
        return len(entries)

    def _add(self, transmissions: Iterable[Transmission]) -> int:
        """Store those of some ended transmissions that are not there yet. Return how many."""
        database, count = self._database, 0
        for one in transmissions:
            known = database.value(
                "SELECT 1 FROM transmissions WHERE raster = ? AND end_ns = ? AND station = ? "
                "AND bearing_deg = ?",
                [schema.raster(one.frequency_hz), span_ns(one)[1], one.station, one.bearing_deg],
            )
            if not known and self._supersede(one) and database.run(_INSERT, schema.to_row(one)):
                count += 1
                self._occupy(one, 1)
                self._remember(one)
        return count

    def _supersede(self, one: Transmission) -> bool:
        """Withdraw an earlier report that was stored as the last, as after a collector's restart.

        Return False if this report is itself the earlier one.
        """
        start_ns, end_ns = span_ns(one)
        hint = "INDEXED BY by_emitter" * self._database.sqlite
        same = (
            f"FROM transmissions {hint} WHERE emitter = ? AND station = ? "
            "AND end_ns BETWEEN ? AND ? AND start_ns BETWEEN ? AND ?"
        )
        around = start_ns - _SAME_START_NS, start_ns + _SAME_START_NS
        values = [one.emitter, one.station, start_ns, end_ns + _ABANDONED_NS, *around]
        rows = self._database.fetch(f"SELECT {schema.keys(schema.VERSION)} {same}", values)
        earlier = [schema.from_row(row) for row in rows]
        if any(span_ns(other)[1] >= end_ns for other in earlier):
            return False
        for other in earlier:
            self._occupy(other, -1)
        if earlier:
            self._database.run(f"DELETE {same}", values)
        return True

    def _occupy(self, one: Transmission, sign: int) -> None:
        for *key, count, on_air_s in schema.occupancy(one):
            self._database.run(
                "INSERT INTO occupancy VALUES (?, ?, ?, ?, ?) "
                "ON CONFLICT (slot_ns, raster, sector) DO UPDATE "
                "SET transmissions = occupancy.transmissions + excluded.transmissions, "
                "on_air_s = occupancy.on_air_s + excluded.on_air_s",
                [*key, sign * count, sign * on_air_s],
            )
            self._stored_ns.append(key[0] + schema.SLOT_NS - 1)

    def _rename(self, station: str | None, emitter: int, name: str) -> None:
        database = self._database
        if len(name) > 200 or not name.isprintable():
            raise HistoryError("a name is one line of at most 200 characters")
        rows = database.fetch("SELECT station, last_ns FROM emitters WHERE emitter = ?", [emitter])
        if len(found := [row for row in rows if station in (None, row[0])]) != 1:
            cause = "several stations have an" if found else "there is no"
            raise HistoryError(f"{database.name}: {cause} emitter {emitter}")
        database.run(
            "UPDATE emitters SET name = ? WHERE station = ? AND emitter = ?",
            [name, found[0][0], emitter],
        )
        self._stored_ns.append(found[0][1])

    def _meet(self, station: str, now_ns: int) -> dict[int | None, Transmission]:
        """Take up a station's row. What it had on the air when it stopped has ended."""
        if station not in self._on_air:
            self._add(replace(one, ended=True) for one in ongoing(self._database, station))
            last_ns = self._database.value("SELECT time_ns FROM live WHERE station = ?", [station])
            if last_ns and now_ns > last_ns:
                self._outage(station, last_ns, now_ns, "stopped", "nothing was being stored")
            self._on_air[station], self._alive_ns[station] = {}, now_ns
        return self._on_air[station]

    def _transmission(self, one: Transmission) -> None:
        on_air = self._meet(one.station, span_ns(one)[1])
        before = on_air.pop(one.emitter, None)
        if (unnamed := on_air.get(one.heard_as or None)) and span_ns(unnamed)[1] >= span_ns(one)[0]:
            del on_air[one.heard_as]  # It was this very transmission, before its sender was known.
        if before and span_ns(one)[0] > span_ns(before)[1]:  # Its last report was lost.
            self._add([before])
        if one.ended:
            self._add([one])
        elif before or self._supersede(one):
            on_air[one.emitter] = one
            if not before:
                self._remember(one)

    def _status(self, status: Status) -> bool:
        """Note an outage, and say whether the station's row is due to be written."""
        station, now_ns = status.station, status.time_ns
        met, on_air = station in self._on_air, self._meet(station, now_ns)
        start_ns, state = self._outages.get(station, (now_ns, "running"))
        due = (
            not met
            or state != status.state
            or abs(now_ns - self._alive_ns[station]) > _HEARTBEAT_NS
        )
        if due and state != "running":
            self._outage(station, start_ns, now_ns, state, "")
        if state != status.state:
            self._outages[station] = now_ns, status.state
            if status.state != "running":
                self._outage(station, now_ns, now_ns, status.state, status.reason)
        newest_ns = max((span_ns(one)[1] for one in on_air.values()), default=0)
        for one in list(on_air.values()):
            if status.state == "offline" or newest_ns - span_ns(one)[1] > _ABANDONED_NS:
                self._add([on_air.pop(one.emitter)])
                due = True
        return due or bool(on_air)

    def _outage(self, station: str, start_ns: int, end_ns: int, state: str, reason: str) -> None:
        self._database.run(
            "INSERT INTO outages VALUES (?, ?, ?, ?, ?) "
            "ON CONFLICT (start_ns, station) DO UPDATE SET end_ns = excluded.end_ns",
            [station, start_ns, end_ns, state, reason],
        )
        self._stored_ns.append(end_ns)

    def _remember(self, one: Transmission) -> None:
        self._database.run(
            "INSERT INTO emitters VALUES (?, ?, '', ?, ?, ?) ON CONFLICT (station, emitter) "
            "DO UPDATE SET last_ns = excluded.last_ns, message = excluded.message, "
            "identity = coalesce(excluded.identity, emitters.identity) "
            "WHERE excluded.last_ns >= emitters.last_ns",
            [one.station, one.emitter or 0, span_ns(one)[1], _json(one), sender_of(one.identity)],
        )
        self._stored_ns.append(span_ns(one)[1])

    def _note(self, entry: Fix | Alert) -> None:
        if isinstance(entry, Fix):
            last_ns = self._fixed_ns.get(entry.emitter, 0)
            if not entry.place or abs(entry.time_ns - last_ns) < _FIX_EVERY_NS:
                return
            self._fixed_ns = {} if len(self._fixed_ns) > 100_000 else self._fixed_ns
            self._fixed_ns[entry.emitter] = entry.time_ns
        table, message = "fixes" if isinstance(entry, Fix) else "alerts", _json(entry)
        # After a fault it is not known whether the last commit took place, so it is tried again.
        known = f"SELECT 1 FROM {table} WHERE end_ns = ? AND message = ?"
        if not self._database.value(known, [entry.time_ns, message]):
            self._database.run(
                f"INSERT INTO {table} VALUES (?, ?, ?)",
                [entry.time_ns, entry.frequency_hz, message],
            )
            self._stored_ns.append(entry.time_ns)
