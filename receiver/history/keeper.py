"""Writes the history from a thread, so that a slow or full disk holds nothing else up."""

import logging
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from threading import Event, Thread

from dsp.errors import InputError
from receiver.config import Config
from receiver.history.database import Database
from receiver.history.query import known_emitters
from receiver.history.writer import Entry, Writer
from receiver.model.messages import Transmission
from receiver.text.environment import one_line

_COMMIT_S, _RETRY_S, _PRUNE_S = 0.5, 2.0, 60.0
_MOST_WAITING = 20_000

log = logging.getLogger("gonio")


def remembered(config: Config) -> list[Transmission]:
    """Return the emitters known from earlier runs. A fault is the keeper's to tell."""
    if config.history:
        with suppress(InputError), Database(config.history.file) as database:
            return known_emitters(database, config.station.name)
    return []


class Keeper:
    """While the database fails, the newest 20,000 entries wait for it."""

    def __init__(self, where: Path | str, max_days: float | None, max_bytes: int | None) -> None:
        """With no `max_days`, another process does the pruning."""
        self._where, self._bounds = where, (max_days, max_bytes)
        self._waiting: deque[Entry] = deque(maxlen=_MOST_WAITING)
        self._closing, self._unpruned = Event(), 0
        self.fault = ""
        """Why nothing is being stored."""
        self._thread = Thread(target=self._work, daemon=True)
        self._thread.start()

    def add(self, entries: Iterable[Entry]) -> None:
        """Queue entries. During a fault, only what has ended is worth the room."""
        self._waiting.extend(
            one
            for one in entries
            if not self.fault or not isinstance(one, Transmission) or one.ended
        )

    def close(self) -> None:
        """Store what is waiting, if that can be done within two seconds."""
        self._closing.set()
        self._thread.join(2.0)

    def _work(self) -> None:
        while True:
            try:
                with Database(self._where, create=True) as database:
                    self._write(Writer(database))
                return
            except InputError as error:
                if not self.fault:
                    log.warning("history: %s; trying again", one_line(error))
                self.fault = one_line(error)
                if self._closing.wait(_RETRY_S):
                    return

    def _write(self, writer: Writer) -> None:
        (max_days, max_bytes), prune_at, closing = self._bounds, 0.0, False
        while not closing:
            closing = self._closing.wait(_COMMIT_S)
            if max_days and (
                time.monotonic() > prune_at or self._unpruned > (max_bytes or 10**9) / 20_000
            ):
                more = writer.prune(time.time_ns(), max_days, max_bytes)
                prune_at, self._unpruned = time.monotonic() + _PRUNE_S * (not more), 0
            if not (entries := [self._waiting.popleft() for _ in range(len(self._waiting))]):
                continue
            try:
                writer.store(entries)
            except InputError:
                room = _MOST_WAITING - len(self._waiting)
                self._waiting.extendleft(entries[::-1][:room])
                raise
            self._unpruned += len(entries)
            if self.fault:
                log.warning("history: storing again")
            self.fault = ""
