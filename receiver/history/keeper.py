"""Writes the history from a thread, so that a slow or full disk holds nothing else up."""

import logging
import select
import socket
import time
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from math import inf
from pathlib import Path
from threading import Event, Thread

import msgspec

from dsp.errors import InputError
from receiver.config import Config
from receiver.history import ages
from receiver.history.database import Database, HistoryError
from receiver.history.lock import Lock, TakenError, exchange, submit
from receiver.history.query import known_emitters, own_name
from receiver.history.writer import Change, Entry, Writer
from receiver.model.fix import Fix
from receiver.model.messages import Alert, Transmission
from receiver.text.environment import one_line

_COMMIT_S, _RETRY_S, _PRUNE_S = 0.5, 2.0, 60.0
_NOTICE_S, _LOG_S = 60.0, 3600.0
_MOST_WAITING = 20_000

log = logging.getLogger("gonio")


def remembered(config: Config) -> list[Transmission]:
    """Return the emitters known from earlier runs. A fault is the keeper's to tell."""
    if config.history:
        with suppress(InputError), Database(config.history.file) as database:
            known = known_emitters(database, own_name(database, config.station.name))
            for one in () if config.moves else known:  # Its heading may have been corrected.
                one.bearing_deg = (config.station.heading_deg - one.azimuth_deg) % 360
            return known
    return []


class _Backlog(ABC):
    """While the database fails, the newest 20,000 entries wait for it."""

    def __init__(self) -> None:
        self._waiting: deque[Entry] = deque(maxlen=_MOST_WAITING)
        self._closing, self._fault, self._dropped = Event(), "", 0
        self._thread = Thread(target=self._run, daemon=True)
        self._thread.start()

    def add(self, entries: Iterable[Entry]) -> None:
        """Queue entries. During a fault, only what has ended is worth the room."""
        for one in entries:
            if not self._fault or not isinstance(one, Transmission) or one.ended:
                self._dropped += len(self._waiting) == _MOST_WAITING
                self._waiting.append(one)

    def close(self) -> None:
        """Store what is waiting, if that can be done within two seconds."""
        self._closing.set()
        self._thread.join(2.0)

    @abstractmethod
    def _work(self) -> None:
        """Store entries until closed, or raise `InputError`."""

    def _run(self) -> None:
        while True:
            last_try = self._closing.is_set()
            try:
                return self._work()
            except InputError as error:
                if not self._fault:
                    log.warning("history: %s; trying again", one_line(error))
                self._fault = one_line(error)
                if last_try:
                    return None
                self._closing.wait(_RETRY_S)

    def _drain(self, store: Callable[[list[Entry]], object]) -> int:
        """Store what is waiting, or put it back. Return how many entries that was."""
        if not (entries := [self._waiting.popleft() for _ in range(len(self._waiting))]):
            return 0
        try:
            store(entries)
        except InputError:
            room = _MOST_WAITING - len(self._waiting)
            self._dropped += max(len(entries) - room, 0)
            self._waiting.extendleft(entries[::-1][:room])
            raise
        if self._fault or self._dropped:
            lost = f"; {self._dropped} entries had no room to wait, and are lost"
            log.warning("history: storing again%s", lost * bool(self._dropped))
        self._fault, self._dropped = "", 0
        return len(entries)


class Contributor(_Backlog):
    """Hands fixes and alerts to the process that writes the history."""

    def __init__(self, where: Path) -> None:
        self._where = where
        super().__init__()

    def _work(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_COMMIT_S)
            self._drain(self._submit)

    def _submit(self, entries: list[Entry]) -> None:
        fixes = [one for one in entries if isinstance(one, Fix)]
        alerts = [one for one in entries if isinstance(one, Alert)]
        submit(self._where, Change(fixes=fixes, alerts=alerts))


class Keeper(_Backlog):
    """The one writer of a history. Making a second for the same file raises `TakenError`."""

    def __init__(
        self, where: Path | str, max_days: float, max_bytes: int | None, station: str | None = None
    ) -> None:
        """`station` is given where the history is one station's own."""
        self._where, self._max_days, self._max_bytes = where, max_days, max_bytes
        self._station = station
        self._lock = Lock(where) if isinstance(where, Path) else None
        self._writer: Writer | None = None
        self._notice, self._notice_s = "", -inf
        self._counted_s, self._logged_s = time.monotonic(), -inf
        self._deleted = Counter[str]()
        try:
            if self._lock:
                self._lock.keep()
        except TakenError:
            raise
        except InputError:
            pass  # The thread tries again, and tells.
        super().__init__()

    @property
    def fault(self) -> str:
        """Why nothing is being stored, or what has just happened to the file."""
        return self._fault or self._notice * (time.monotonic() < self._notice_s + _NOTICE_S)

    def _run(self) -> None:
        try:
            super()._run()
        finally:
            self._log_deleted(0.0)
            if self._lock:
                self._lock.close()

    def _work(self) -> None:
        while True:
            if self._lock:
                self._lock.keep()
            with Database(self._where, write=True) as database:
                if self._writer:  # It knows what is on the air, which a fault does not end.
                    self._writer.use(database)
                self._writer = self._writer or Writer(database)
                if self._station is not None:
                    self._writer.take_name(self._station)
                if self._write(database, self._writer):
                    return
                with suppress(HistoryError):  # A file that was only moved gets its last entries.
                    database.value("PRAGMA wal_checkpoint(TRUNCATE)")
            self._notice = f"{self._where}: was deleted, moved or replaced; it is opened anew"
            self._notice_s = time.monotonic()
            log.warning("history: %s", one_line(self._notice))

    def _write(self, database: Database, writer: Writer) -> bool:
        """Return True on closing, and False when the file is no longer at its place."""
        prune_at, unpruned = 0.0, 0
        while True:
            listeners = [self._lock.listener] if self._lock and self._lock.listener else []
            asked = select.select(listeners, [], [], 0 if self._closing.is_set() else _COMMIT_S)[0]
            closing = self._closing.is_set()
            if database.moved:
                return False
            if self._lock:
                self._lock.keep()
            if time.monotonic() > prune_at or unpruned > (self._max_bytes or 10**9) / 20_000:
                wait_s = min(_PRUNE_S, 86400 * self._max_days / 10) * self._prune(database)
                prune_at, unpruned = time.monotonic() + wait_s, 0
            unpruned += self._drain(writer.store)
            if asked:
                unpruned += self._answer(asked[0], writer)
            if closing:
                self._count_time(database)
                return True

    def _answer(self, listener: socket.socket, writer: Writer) -> int:
        """Make another process's change. Return how many entries it held."""
        with suppress(OSError, msgspec.DecodeError), listener.accept()[0] as peer:
            peer.settimeout(_RETRY_S)
            change = msgspec.msgpack.decode(exchange(peer), type=Change)
            answer: int | str
            try:
                answer = writer.make(change)
            except HistoryError as error:
                answer = one_line(error)
            peer.sendall(msgspec.msgpack.encode(answer))
            return len(change.transmissions) + len(change.fixes) + len(change.alerts)
        return 0

    def _count_time(self, database: Database) -> None:
        now_s = time.monotonic()
        ages.advance(database, min(now_s - self._counted_s, 2 * _PRUNE_S))
        self._counted_s = now_s

    def _prune(self, database: Database) -> bool:
        """Delete what is too old or too much for a while. Return whether all of it has gone."""
        self._count_time(database)
        deadline, deleted = time.monotonic() + _COMMIT_S, None
        while time.monotonic() < deadline:
            if (deleted := ages.prune(database, self._max_days, self._max_bytes)) is None:
                self._log_deleted(_LOG_S)
                break
            self._deleted += deleted
        return deleted is None

    def _log_deleted(self, every_s: float) -> None:
        if self._deleted and time.monotonic() >= self._logged_s + every_s:
            counts = ", ".join(f"{count} {table}" for table, count in self._deleted.items())
            bounds = "max_days and max_bytes" if self._max_bytes else "max_days"
            log.info("history: to stay within %s, the oldest were deleted: %s", bounds, counts)
            self._deleted, self._logged_s = Counter(), time.monotonic()
