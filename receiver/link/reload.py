"""How the page tells a station's processes to take up a changed config."""

import os
import time
from contextlib import suppress
from pathlib import Path

from receiver.link.lifecycle import Stop
from receiver.wire.sockets import private_path

_LOOK_S = 0.25


def ask_to_reload(config_path: Path) -> None:
    """Ask every process of a station on this machine to start again."""
    stamp = private_path(config_path, "reload")
    stamp.with_suffix(".new").write_bytes(os.urandom(8))
    stamp.with_suffix(".new").replace(stamp)


def note_undone(config_path: Path, cause: str) -> None:
    """Leave word for the page of why its last change did not work."""
    with suppress(OSError):
        private_path(config_path, "undone").write_text(cause, "utf-8")


def undone_cause(config_path: Path) -> str:
    """Return that word, or nothing."""
    with suppress(OSError):
        return private_path(config_path, "undone").read_text("utf-8", "replace")
    return ""


class StopOrReload(Stop):
    """True once the process should wind up, for good or for a new config."""

    def __init__(self, stop: Stop, config_path: Path) -> None:
        self._stop, self._path = stop, private_path(config_path, "reload")
        self._stamp, self._look_at, self._changed = self._read(), 0.0, False

    def __bool__(self) -> bool:
        if not self._changed and time.monotonic() > self._look_at:
            self._look_at, self._changed = time.monotonic() + _LOOK_S, self._read() != self._stamp
        return bool(self._stop) or self._changed

    @property
    def reload(self) -> bool:
        """Whether it is for a new config."""
        return self._changed and not self._stop

    def _read(self) -> bytes:
        try:
            return self._path.read_bytes()
        except OSError:
            return b""
