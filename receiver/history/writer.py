"""Stores messages, and keeps the history within its bounds."""

from collections.abc import Iterable, Sequence

import msgspec
from msgspec.structs import replace

from receiver.history import schema
from receiver.history.database import Database
from receiver.history.query import ongoing
from receiver.locate.fix import Fix
from receiver.model.messages import Alert, Status, Transmission
from receiver.pipeline.summary import span_ns

Entry = Transmission | Status | Fix | Alert

_HEARTBEAT_NS = 60 * 10**9
_ABANDONED_NS = 30 * 10**9  # A transmission that has had no report for this long is over.
_FIX_EVERY_NS = 30 * 10**9
_PRUNE_ROWS = 5000
_INSERT = f"INSERT INTO transmissions VALUES ({', '.join('?' * len(schema.COLUMNS))})"


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


class Writer:
    """What is still on the air is one row for each station, so a second's commit is a few pages.

    After a `HistoryError`, make a new one.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self._on_air: dict[str, dict[int | None, Transmission]] = {}
        self._alive_ns: dict[str, int] = {}
        self._outages: dict[str, tuple[int, str]] = {}
        self._fixed_ns: dict[int, int] = {}

    def store(self, entries: Sequence[Entry]) -> None:
        """Store entries in one transaction."""
        changed: dict[str, int] = {}
        with self._database.transaction():
            for entry in entries:
                if isinstance(entry, Fix | Alert):
                    self._note(entry)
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

    def add(self, transmissions: Iterable[Transmission]) -> int:
        """Store those of some ended transmissions that are not there yet. Return how many."""
        database, count = self._database, 0
        for one in transmissions:
            end_ns = span_ns(one)[1]
            if database.value(
                "SELECT 1 FROM transmissions WHERE raster = ? AND end_ns = ? AND station = ? "
                "AND bearing_deg = ?",
                [schema.raster(one.frequency_hz), end_ns, one.station, one.bearing_deg],
            ):
                continue
            count += database.run(_INSERT, schema.to_row(one))
            database.run_many(
                "INSERT INTO occupancy VALUES (?, ?, ?, ?, ?) "
                "ON CONFLICT (slot_ns, raster, sector) DO UPDATE "
                "SET transmissions = occupancy.transmissions + excluded.transmissions, "
                "on_air_s = occupancy.on_air_s + excluded.on_air_s",
                schema.occupancy(one),
            )
            self._remember(one)
        return count

    def prune(self, now_ns: int, max_days: float, max_bytes: int | None) -> bool:
        """Delete some of what is too old or too much. Return whether there is more to delete.

        Age counts from the newest entry, so a clock that leaps ahead for a moment wipes nothing.
        """
        database = self._database
        newest_ns = database.value("SELECT max(end_ns) FROM transmissions") or now_ns
        cut_ns = max(min(now_ns, newest_ns) - round(max_days * 86400e9), 0)
        step = min(_PRUNE_ROWS, (max_bytes or 10**9) // 4000)
        step_ns = database.value(
            f"SELECT end_ns FROM transmissions ORDER BY end_ns LIMIT 1 OFFSET {step}"
        )
        full = bool(max_bytes and self._used_bytes() > 0.9 * max_bytes)
        more = step_ns is not None and (full or step_ns < cut_ns)
        if more or full:
            cut_ns = step_ns + 1 if more else now_ns
        with database.transaction():
            for table in "transmissions", "fixes", "alerts", "outages":
                database.run(f"DELETE FROM {table} WHERE end_ns < ?", [cut_ns])
            database.run("DELETE FROM occupancy WHERE slot_ns < ?", [cut_ns - schema.SLOT_NS])
            # The highest number stays, so that it is never given to another emitter.
            database.run(
                "DELETE FROM emitters WHERE last_ns < ? AND name = '' "
                "AND emitter < (SELECT max(emitter) FROM emitters)",
                [cut_ns],
            )
        return more

    def _used_bytes(self) -> int:
        size, count, free = (
            self._database.value(f"PRAGMA {name}")
            for name in ("page_size", "page_count", "freelist_count")
        )
        return size * (count - free)

    def _meet(self, station: str, now_ns: int) -> dict[int | None, Transmission]:
        """Take up a station's row. What it had on the air when it stopped has ended."""
        if station not in self._on_air:
            self.add(replace(one, ended=True) for one in ongoing(self._database, station))
            last_ns = self._database.value("SELECT time_ns FROM live WHERE station = ?", [station])
            if last_ns and now_ns > last_ns:
                self._outage(station, last_ns, now_ns, "stopped", "nothing was being stored")
            self._on_air[station], self._alive_ns[station] = {}, now_ns
        return self._on_air[station]

    def _transmission(self, one: Transmission) -> None:
        on_air = self._meet(one.station, span_ns(one)[1])
        before = on_air.pop(one.emitter, None)
        if before and span_ns(one)[0] > span_ns(before)[1]:  # Its last report was lost.
            self.add([before])
        if one.ended:
            self.add([one])
        else:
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
                self.add([on_air.pop(one.emitter)])
                due = True
        return due or bool(on_air)

    def _outage(self, station: str, start_ns: int, end_ns: int, state: str, reason: str) -> None:
        self._database.run(
            "INSERT INTO outages VALUES (?, ?, ?, ?, ?) "
            "ON CONFLICT (start_ns, station) DO UPDATE SET end_ns = excluded.end_ns",
            [station, start_ns, end_ns, state, reason],
        )

    def _remember(self, one: Transmission) -> None:
        self._database.run(
            "INSERT INTO emitters VALUES (?, ?, '', ?, ?) ON CONFLICT (station, emitter) DO UPDATE "
            "SET last_ns = excluded.last_ns, message = excluded.message "
            "WHERE excluded.last_ns >= emitters.last_ns",
            [one.station, one.emitter or 0, span_ns(one)[1], _json(one)],
        )

    def _note(self, entry: Fix | Alert) -> None:
        if isinstance(entry, Fix):
            last_ns = self._fixed_ns.get(entry.emitter, 0)
            if not entry.place or abs(entry.time_ns - last_ns) < _FIX_EVERY_NS:
                return
            self._fixed_ns = {} if len(self._fixed_ns) > 100_000 else self._fixed_ns
            self._fixed_ns[entry.emitter] = entry.time_ns
        self._database.run(
            f"INSERT INTO {'fixes' if isinstance(entry, Fix) else 'alerts'} VALUES (?, ?, ?)",
            [entry.time_ns, entry.frequency_hz, _json(entry)],
        )
