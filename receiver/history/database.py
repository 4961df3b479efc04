"""One way to speak to SQLite and to PostgreSQL."""

import re
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from dsp.errors import InputError
from receiver.history import schema

_LOCK_S = 5.0


class HistoryError(InputError):
    """The database cannot be used just now, or is not Gonio's."""


def is_url(text: str) -> bool:
    """Say whether a name is a PostgreSQL server's."""
    return text.startswith(("postgresql://", "postgres://"))


class Database:
    """A connection. Every failure is a `HistoryError` that names the database."""

    def __init__(self, where: Path | str, *, create: bool = False) -> None:
        self.sqlite = isinstance(where, Path)
        self.name = re.sub(
            r"(//[^:/@]*):.*@|([?&]password)=[^&]*", lambda m: m[2] or f"{m[1]}@", str(where)
        )
        self._errors: tuple[type[Exception], ...] = (
            sqlite3.Error,
            OSError,
            OverflowError,
            UnicodeError,
        )
        with self._named():
            self._connection = (
                _open_file(where, create) if isinstance(where, Path) else self._dial(where)
            )
        try:
            self._require_schema(create)
        except HistoryError:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Disconnect. What was not committed is dropped."""
        with suppress(*self._errors):
            self._connection.close()

    def run(self, sql: str, values: Sequence[Any] = ()) -> int:
        """Run a statement, with `?` for each value. Return how many rows it changed."""
        with self._named():
            return self._connection.execute(self._dialect(sql), values).rowcount

    def run_many(self, sql: str, rows: Iterable[Sequence[Any]]) -> None:
        """Run a statement for each row."""
        with self._named():
            self._connection.cursor().executemany(self._dialect(sql), rows)

    def rows(self, sql: str, values: Sequence[Any] = ()) -> Iterator[tuple[Any, ...]]:
        """Yield a query's rows, in bounded memory."""
        with self._named():
            cursor = self._connection.cursor()
            yield from (cursor.execute if self.sqlite else cursor.stream)(
                self._dialect(sql), values
            )

    def value(self, sql: str, values: Sequence[Any] = ()) -> Any:
        """Return the first value that a query gives, or None."""
        with self._named():
            return (self._connection.execute(self._dialect(sql), values).fetchall() or [[None]])[0][
                0
            ]

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Make all the changes within it, or none."""
        self.run("BEGIN IMMEDIATE" if self.sqlite else "BEGIN")
        try:
            yield
            self.run("COMMIT")
        except BaseException:
            with suppress(HistoryError):
                self.run("ROLLBACK")
            raise

    def _dialect(self, sql: str) -> str:
        return sql if self.sqlite else sql.replace("?", "%s")

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except self._errors as error:
            cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
            raise HistoryError(f"{self.name}: {cause}") from None

    def _dial(self, url: str) -> Any:
        try:
            import psycopg
        except ImportError:
            raise InputError("PostgreSQL needs the extra: pip install '.[postgres]'") from None
        self._errors += (psycopg.Error,)
        return psycopg.connect(url, autocommit=True, connect_timeout=int(_LOCK_S))

    def _tables(self) -> set[str]:
        if self.sqlite:
            return {name for (name,) in self.rows("SELECT name FROM sqlite_master")}
        return {"gonio"} if self.value("SELECT to_regclass('gonio')") else set()

    def _require_schema(self, create: bool) -> None:
        if create and not self._tables():
            if self.sqlite:
                self.value("PRAGMA journal_mode = WAL")
            with self.transaction():
                if not self._tables():  # Another of the station's processes may have been quicker.
                    for table in schema.TABLES:
                        self.run(f"CREATE {table}")
                    self.run("INSERT INTO gonio VALUES (?)", [schema.VERSION])
        if "gonio" not in self._tables():
            raise HistoryError(f"{self.name}: is not a history that Gonio wrote")
        if (version := self.value("SELECT version FROM gonio")) != schema.VERSION:
            raise HistoryError(f"{self.name}: has version {version}; this Gonio is too old for it")


def _open_file(path: Path, create: bool) -> Any:
    if not create and not path.exists():
        raise HistoryError(f"{path}: there is no history yet")
    connection = sqlite3.connect(path, _LOCK_S, isolation_level=None)
    # The card is flushed at checkpoints only. A power cut then loses the last commits, whole.
    connection.execute("PRAGMA synchronous = NORMAL")
    connection.execute(f"PRAGMA journal_size_limit = {4 << 20}")
    return connection
