"""One process at a time writes a history file. The others hand it their changes.

SQLite before 3.51.3 can corrupt a file in WAL mode when several processes write to it.
"""

import fcntl
import os
import socket
import time
from contextlib import closing, suppress
from pathlib import Path

import msgspec

from receiver.history.database import Database, HistoryError, identity
from receiver.history.writer import Change, Writer
from receiver.wire.sockets import private_path

_PATIENCE_S = 3.0  # A station that is stopping has let go within this time.
_ANSWER_S = 30.0


class TakenError(HistoryError):
    """Another station or collector is writing the file."""


class Lock:
    """The right to write a history file, which ends with the process."""

    def __init__(self, history: Path) -> None:
        self._history = history
        self._path = Path(f"{history.resolve()}.lock")
        self._file: int | None = None
        self._identity: tuple[int, int] | None = None
        self.listener: socket.socket | None = None
        """Where other processes' changes arrive, once `keep` has succeeded."""

    def close(self) -> None:
        """Let go."""
        if self.listener:
            Path(self.listener.getsockname()).unlink(missing_ok=True)
            self.listener.close()
        if self._file is not None:
            os.close(self._file)
        self._file = self.listener = None

    def try_to_take(self) -> bool:
        """Take the lock if it is free."""
        self.close()
        try:
            self._file = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            with suppress(OSError):  # A command run as root must not lock the station out.
                owner = self._history.stat()
                os.fchown(self._file, owner.st_uid, owner.st_gid)
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            os.ftruncate(self._file, 0)
        except OSError as error:
            self.close()
            if isinstance(error, BlockingIOError):
                return False
            raise HistoryError(f"{self._history}: cannot write: {error.strerror}") from None
        self._identity = identity(self._path)
        return True

    def holder(self) -> str:
        """Return the socket of the station that has the lock. A command that has it names none."""
        with suppress(OSError):
            return os.fsdecode(self._path.read_bytes())
        return ""

    def keep(self) -> None:
        """Hold the lock and listen, also after someone has deleted the lock's file."""
        if self.listener and identity(self._path) == self._identity:
            return
        deadline = time.monotonic() + _PATIENCE_S
        while not self.try_to_take():
            if time.monotonic() > deadline and self.holder():
                raise TakenError(
                    f"{self._history}: another station is writing this history; "
                    "give each its own file"
                )
            if time.monotonic() > deadline:
                raise HistoryError(f"{self._history}: a command is writing it")
            time.sleep(0.02)
        assert self._file is not None
        listener = socket.socket(socket.AF_UNIX)
        try:
            (address := private_path(self._history, "history")).unlink(missing_ok=True)
            listener.bind(str(address))
            listener.listen()
            os.write(self._file, os.fsencode(address))
        except OSError as error:
            listener.close()
            self.close()
            raise HistoryError(f"{self._history}: cannot write: {error.strerror}") from None
        self.listener = listener


def exchange(peer: socket.socket, content: bytes | None = None) -> bytes:
    """Send something, if given, and return all that the other end sends."""
    if content is not None:
        peer.sendall(content)
        peer.shutdown(socket.SHUT_WR)
    return b"".join(iter(lambda: peer.recv(1 << 16), b""))


def submit(where: Path | str, change: Change) -> int:
    """Make a change, through the station if one is running. Return what `Writer.make` does."""
    if isinstance(where, str):
        return _make(where, change)
    deadline, cause = time.monotonic() + _PATIENCE_S, "it is busy"
    with closing(Lock(where)) as lock:
        while time.monotonic() < deadline:
            if lock.try_to_take():
                return _make(where, change)
            try:
                if address := lock.holder():
                    return _ask(address, change)
            except (OSError, msgspec.DecodeError) as error:  # It may be stopping.
                cause = getattr(error, "strerror", None) or "it does not answer"
            time.sleep(0.05)
    raise HistoryError(f"{where}: cannot reach the process that is writing it: {cause}")


def _make(where: Path | str, change: Change) -> int:
    with Database(where, write=True) as database:
        return Writer(database).make(change)


def _ask(address: str, change: Change) -> int:
    with socket.socket(socket.AF_UNIX) as peer:
        peer.settimeout(_ANSWER_S)
        peer.connect(address)
        answer = msgspec.msgpack.decode(exchange(peer, msgspec.msgpack.encode(change)))
    if isinstance(answer, str):
        raise HistoryError(answer)
    return int(answer)
