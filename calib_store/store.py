"""A station's calibrations: a folder that keeps every one, and names those in use."""

import fcntl
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from calib_store.atomic import write_atomically
from calib_store.calibration import Calibration
from calib_store.file import encode, load
from dsp.errors import InputError


class Store:
    """Holds `<id>.cal` files, which never change, and `active`.

    Each line of `active` is the ids that were in use together, one for each band. The last
    line is in use now. A file is in place before a line names it, and both are written
    atomically, so a reader needs no lock and a writer may die at any moment.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.list_path = folder, folder / "active"

    def path(self, identity: str) -> Path:
        """Return where a calibration is kept."""
        return self.folder / f"{identity}.cal"

    def ids(self) -> list[str]:
        """Return every calibration's id, oldest first."""
        paths = sorted(
            self.folder.glob("[0-9a-f]" * 12 + ".cal"), key=lambda p: p.stat().st_mtime_ns
        )
        return [path.stem for path in paths]

    def find(self, start: str) -> str:
        """Return the one id that starts like this."""
        found = [
            identity for identity in self.ids() if start and identity.startswith(start.lower())
        ]
        if len(found) != 1:
            raise InputError(
                f"{self.folder}: has {len(found)} calibrations whose id starts {start!r}"
            )
        return found[0]

    def get(self, identity: str) -> Calibration:
        """Return a calibration, after checking that it is the one its name says."""
        calibration = load(self.path(identity))
        if calibration.id != identity:
            raise InputError(f"{self.path(identity)}: holds another calibration, {calibration.id}")
        return calibration

    def history(self) -> list[list[str]]:
        """Return the sets that have been in use, oldest first."""
        try:
            lines = self.list_path.read_text("utf-8-sig", "replace").splitlines()
        except (FileNotFoundError, NotADirectoryError):
            return []
        except OSError as error:
            raise InputError(f"{self.list_path}: cannot read: {error.strerror}") from None
        for number, line in enumerate(lines, 1):
            if not all(re.fullmatch("[0-9a-f]{12}", word) for word in line.split()):
                raise InputError(f"{self.list_path}: line {number} is damaged: it must list ids")
        return [line.split() for line in lines if line.strip()]

    def active(self) -> list[str]:
        """Return the ids in use."""
        return [*self.history()[-1:], []][0]

    def add(self, calibration: Calibration) -> Calibration:
        """Keep a calibration, and return it with its id."""
        content, saved = encode(calibration)
        with self._lock():
            with suppress(InputError):
                return self.get(saved.id)
            write_atomically(self.path(saved.id), content)
        return saved

    def use(self, identity: str) -> None:
        """Put a calibration in use, in place of those that overlap it or can no longer serve."""
        with self._lock():
            new, kept = self.get(identity), []
            for other in self.active():
                with suppress(InputError):
                    old = self.get(other)
                    old.require_geometry(new.positions_m, other)
                    kept += [other] * (not old.gives_way_to(new))
            if sorted([*kept, identity]) != sorted(self.active()):
                self._write([*self.history(), [*kept, identity]])

    def rollback(self) -> None:
        """Go back to what was in use before the last change."""
        with self._lock():
            history = self.history()
            if not history:
                raise InputError(f"{self.folder}: no calibration is in use, so none can be undone")
            for identity in history[-2] if len(history) > 1 else []:
                self.get(identity)
            self._write(history[:-1])

    def _write(self, history: list[list[str]]) -> None:
        write_atomically(self.list_path, "".join(" ".join(ids) + "\n" for ids in history).encode())

    @contextmanager
    def _lock(self) -> Iterator[None]:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            # Only for reading, so that the service can lock a file that root has made.
            lock = open(os.open(self.folder / "lock", os.O_RDONLY | os.O_CREAT, 0o644))  # noqa: SIM115
        except OSError as error:
            raise InputError(
                f"{self.folder}: cannot write to the store: {error.strerror}"
            ) from None
        with lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield
