"""One way to speak to SQLite and to PostgreSQL."""

import os
import re
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from dsp.errors import InputError
from receiver.history import schema
from receiver.text.environment import install_hint

_LOCK_S = 5.0
# PostgreSQL's classes of error for bad data, a broken constraint, a limit and a trigger's refusal.
_REFUSALS = "22", "23", "27", "44", "54", "P0"


class HistoryError(InputError):
    """The database cannot be used just now, or is not Gonio's."""


class RefusedError(HistoryError):
    """The database works, but will never take this row."""


def identity(path: Path) -> tuple[int, int] | None:
    """Return what tells a file from another that takes its name, or None if there is none."""
    try:
        about = os.stat(path)
    except OSError:
        return None
    return about.st_dev, about.st_ino


def is_url(text: str) -> bool:
    """Say whether a name is a PostgreSQL server's."""
    return text.startswith(("postgresql://", "postgres://"))


class Database:
    """A connection. Every failure is a `HistoryError` that names the database."""

    def __init__(self, where: Path | str, *, write: bool = False) -> None:
        """To `write` a file, which makes it if need be, hold its `Lock`."""
        self._refusals: list[str] | None = None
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
                _open_file(where, write) if isinstance(where, Path) else self._dial(where)
            )
        try:
            self._require_schema(write)
        except HistoryError:
            self.close()
            raise
        paths = [where, Path(f"{where.resolve()}-wal")] if isinstance(where, Path) else []
        self._files = {path: identity(path) for path in paths}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Disconnect. What was not committed is dropped."""
        with suppress(*self._errors):
            self._connection.close()

    @property
    def moved(self) -> bool:
        """Whether the file that is open has been deleted, moved or replaced."""
        return any(identity(path) != known for path, known in self._files.items())

    def run(self, sql: str, values: Sequence[Any] = ()) -> int:
        """Run a statement, with `?` for each value. Return how many rows it changed."""
        return self._execute(sql, values)[0]

    def fetch(self, sql: str, values: Sequence[Any] = ()) -> list[tuple[Any, ...]]:
        """Return a short query's rows."""
        return self._execute(sql, values)[1]

    def rows(self, sql: str, values: Sequence[Any] = ()) -> Iterator[tuple[Any, ...]]:
        """Yield a query's rows, in bounded memory."""
        with self._named():
            cursor = self._connection.cursor()
            yield from (cursor.execute if self.sqlite else cursor.stream)(
                self._dialect(sql), values
            )

    def value(self, sql: str, values: Sequence[Any] = ()) -> Any:
        """Return the first value that a query gives, or None."""
        return (self.fetch(sql, values) or [(None,)])[0][0]

    @contextmanager
    def forgiving(self) -> Iterator[list[str]]:
        """Within a transaction, skip each statement that is refused, and list the reasons."""
        self._refusals = []
        try:
            yield self._refusals
        finally:
            self._refusals = None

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

    def _execute(self, sql: str, values: Sequence[Any]) -> tuple[int, list[tuple[Any, ...]]]:
        if self._refusals is None:
            return self._once(sql, values)
        self._once("SAVEPOINT statement")
        try:
            result = self._once(sql, values)
        except RefusedError as error:
            self._refusals.append(str(error))
            result = 0, self._once("ROLLBACK TO statement")[1]
        self._once("RELEASE statement")
        return result

    def _once(self, sql: str, values: Sequence[Any] = ()) -> tuple[int, list[tuple[Any, ...]]]:
        with self._named():
            cursor = self._connection.execute(self._dialect(sql), values)
            return cursor.rowcount, cursor.fetchall() if cursor.description else []

    def _dialect(self, sql: str) -> str:
        return sql if self.sqlite else sql.replace("%", "%%").replace("?", "%s")

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except self._errors as error:
            cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
            refused = (
                isinstance(error, OverflowError | UnicodeError)
                or type(error).__name__ in ("DataError", "IntegrityError")  # PEP 249's names.
                or (getattr(error, "sqlstate", None) or "").startswith(_REFUSALS)
            )
            raise (RefusedError if refused else HistoryError)(f"{self.name}: {cause}") from None

    def _dial(self, url: str) -> Any:
        try:
            import psycopg
        except ImportError:
            raise InputError(
                f"PostgreSQL needs psycopg: {install_hint('psycopg[binary]')}"
            ) from None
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
                if not self._tables():  # Another collector may have been quicker.
                    for table in schema.TABLES:
                        self.run(f"CREATE {table}")
                    self.run("INSERT INTO gonio VALUES (?)", [schema.VERSION])
        if "gonio" not in self._tables():
            raise HistoryError(f"{self.name}: is not a history that Gonio wrote")
        self.version = self.value("SELECT version FROM gonio")
        if self.version not in range(1, schema.VERSION + 1):
            raise HistoryError(
                f"{self.name}: has version {self.version}; this Gonio is too old for it"
            )
        if create and self.version < schema.VERSION:
            with self.transaction():
                for version in range(self.version + 1, schema.VERSION + 1):
                    for statement in schema.upgrade(version):
                        self.run(statement)
            self.version = schema.VERSION


def _open_file(path: Path, write: bool) -> Any:
    if not write and not path.exists():
        raise HistoryError(f"{path}: there is no history yet")
    address = f"{path.absolute().as_uri()}?mode={'rwc' if write else 'ro'}"
    connection = sqlite3.connect(address, _LOCK_S, isolation_level=None, uri=True)
    # The card is flushed at checkpoints only. A power cut then loses the last commits, whole.
    connection.execute("PRAGMA synchronous = NORMAL")
    connection.execute(f"PRAGMA journal_size_limit = {4 << 20}")
    return connection
