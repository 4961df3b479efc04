"""Bearings on disk: a line of JSON each, in files that rotate."""

import os
import queue
import threading
from collections.abc import Sequence
from contextlib import suppress
from io import FileIO
from pathlib import Path

import msgspec

from dsp.errors import InputError
from receiver.config.tables import Log
from receiver.model.messages import Bearing

_QUEUE_INTEGRATIONS = 600
_LONGEST_LINE_BYTES = 1 << 16


class BearingLog:
    """Writes from a thread, so that a slow or full disk costs lines and never time."""

    def __init__(self, spec: Log) -> None:
        self._spec = spec
        self._queue: queue.Queue[bytes | None] = queue.Queue(_QUEUE_INTEGRATIONS)
        self._overflowed = self._failed = 0
        self.error = ""
        """Why the last write failed, if it did."""
        try:
            spec.file.parent.mkdir(parents=True, exist_ok=True)
            self._file = self._open()
        except OSError as error:
            raise InputError(f"{spec.file}: cannot write the log: {error.strerror}") from None
        self._writer = threading.Thread(target=self._work, daemon=True)
        self._writer.start()

    @property
    def unlogged(self) -> int:
        """How many bearings did not reach the disk."""
        return self._overflowed + self._failed

    def add(self, bearings: Sequence[Bearing]) -> None:
        """Queue an integration's bearings."""
        try:
            self._queue.put_nowait(msgspec.json.Encoder().encode_lines(bearings))
        except queue.Full:
            self._overflowed += len(bearings)

    def close(self) -> None:
        """Write what is queued, unless the disk hangs."""
        with suppress(queue.Full):
            self._queue.put(None, timeout=1)
        self._writer.join(1)

    def _open(self) -> FileIO:
        """Open for appending. A power cut can leave half a line or zeros, which are cut off."""
        file = FileIO(self._spec.file, "a+")
        start = file.seek(max(0, file.seek(0, os.SEEK_END) - _LONGEST_LINE_BYTES))
        tail = file.readall()
        torn = tail.rpartition(b"\n")[2]
        if torn.startswith((b"{", b"\0")):
            file.truncate(start + len(tail) - len(torn))
        elif torn:
            file.write(b"\n")
        return file

    def _work(self) -> None:
        while (lines := self._queue.get()) is not None:
            try:
                self._append(lines)
                self.error = ""
            except OSError as error:
                self._failed += lines.count(b"\n")
                self.error = f"{self._spec.file}: cannot write the log: {error.strerror}"
        self._file.close()

    def _append(self, lines: bytes) -> None:
        size = self._file.seek(0, os.SEEK_END)
        if size and size + len(lines) > self._spec.max_bytes:
            self._rotate()
            size = 0
        try:
            while lines:
                lines = lines[self._file.write(lines) :]
        except OSError:
            self._file.truncate(size)
            raise

    def _rotate(self) -> None:
        names = [
            self._spec.file,
            *(Path(f"{self._spec.file}.{n + 1}") for n in range(self._spec.keep)),
        ]
        # Only up to the first hole, so that trying again after a failure pushes nothing out.
        last = next((n for n, name in enumerate(names) if not name.exists()), len(names) - 1)
        for number in range(last, 0, -1):
            names[number - 1].replace(names[number])
        self._file, old = self._open(), self._file
        old.close()
