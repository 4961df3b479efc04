"""Notices when a running station's calibrations are changed."""

import os
from contextlib import suppress

from calib_store import Calibration
from dsp.errors import InputError
from receiver.config import Config


class CalibrationWatch:
    """Holds the last set of calibrations that loaded."""

    def __init__(self, config: Config) -> None:
        self._config, self._path = config, config.calibration.file or config.store.list_path
        self._seen = self._stamp()
        self.current: list[Calibration] = config.load_calibrations()
        self.error = ""
        """Why the files on disk are not the ones in use."""

    def changed(self) -> bool:
        """Look at the disk, and say whether `current` is new."""
        stamp = self._stamp()
        if stamp == self._seen and not self.error:
            return False
        self._seen = stamp
        try:
            self.current, self.error = self._config.load_calibrations(), ""
        except InputError as error:
            self.error = f"{error}; keeping the calibration in use"
        return not self.error

    def _stamp(self) -> tuple[int, int, int] | None:
        with suppress(OSError):
            info = os.stat(self._path)
            return info.st_ino, info.st_mtime_ns, info.st_size
        return None
