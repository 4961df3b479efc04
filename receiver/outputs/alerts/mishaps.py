"""What went wrong with the latest alerts, in a file that the page reads."""

import time
from contextlib import suppress
from pathlib import Path
from threading import Lock
from typing import Literal

import msgspec

from calib_store.atomic import write_atomically
from dsp.errors import InputError
from receiver.text.environment import one_line

_MOST = 20
Code = Literal["not_delivered", "clip_skipped", "clip_cut_short"]


class Mishap(msgspec.Struct):
    """The latest of one kind for one rule, and how many there have been."""

    time_s: float
    alert: str
    code: Code
    detail: str
    count: int


class Mishaps:
    """Any thread may note one."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, Lock()

    def read(self) -> list[Mishap]:
        """Return them, the latest last."""
        with suppress(OSError, ValueError):
            return msgspec.json.decode(self._path.read_bytes(), type=list[Mishap])
        return []

    def note(self, alert: str, code: Code, detail: object) -> None:
        """Add one. The log has it too, so a full disk is no reason to stop."""
        with self._lock, suppress(InputError, OSError):
            known = {(one.alert, one.code): one for one in self.read()}
            count = old.count + 1 if (old := known.pop((alert, code), None)) else 1
            new = Mishap(time.time(), alert, code, one_line(detail)[:300], count)
            write_atomically(self._path, msgspec.json.encode([*known.values(), new][-_MOST:]))
