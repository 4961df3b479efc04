"""A station's calibrations: a folder that keeps every one, and names the active one."""

import re
from pathlib import Path

from calib_store.atomic import write_atomically
from calib_store.calibration import Calibration
from calib_store.file import encode
from dsp.errors import InputError


class Store:
    """Holds `<id>.cal` files, and `active`: a list of ids of which the last is in use."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._list = folder, folder / "active"

    def history(self) -> list[str]:
        """Return the ids that have been active, oldest first."""
        try:
            ids = self._list.read_text("utf-8-sig", "replace").split()
        except (FileNotFoundError, NotADirectoryError):
            return []
        except OSError as error:
            raise InputError(f"{self._list}: cannot read: {error.strerror}") from None
        if not all(re.fullmatch("[0-9a-f]{12}", name) for name in ids):
            raise InputError(f"{self._list}: damaged: each line must be a calibration's id")
        return ids

    def active(self) -> Path | None:
        """Return the file of the calibration in use, if there is one."""
        ids = self.history()
        return self._folder / f"{ids[-1]}.cal" if ids else None

    def add(self, calibration: Calibration) -> tuple[Calibration, Path]:
        """Keep a calibration and make it the active one. Return it with its id, and its file."""
        content, saved = encode(calibration)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self._folder}: cannot make the store: {error.strerror}") from None
        path = self._folder / f"{saved.id}.cal"
        write_atomically(path, content)
        write_atomically(
            self._list, "".join(f"{n}\n" for n in [*self.history(), saved.id]).encode()
        )
        return saved, path
