"""Writes sound as 16-bit mono WAV."""

import struct
from io import FileIO
from pathlib import Path
from typing import Self

from dsp.errors import InputError
from dsp.types import Reals

ENDLESS = 0x7FFFFF00
"""The length that players take to mean a stream."""


def wav_header(rate_hz: int, size: int = ENDLESS) -> bytes:
    """Return the start of a file with so many bytes of sound."""
    form = struct.pack("<IHHIIHH", 16, 1, 1, rate_hz, 2 * rate_hz, 2, 16)
    return b"RIFF%bWAVEfmt %bdata%b" % (struct.pack("<I", size + 36), form, struct.pack("<I", size))


def pcm(sound: Reals) -> bytes:
    """Return sound between -1 and 1 as a WAV file holds it."""
    return (32767 * sound).round().astype("<i2").tobytes()


class SoundFile:
    """A file or a pipe. A file's header is kept up to date, so a kill leaves it whole."""

    def __init__(self, path: Path, rate_hz: int) -> None:
        """The name `-` is standard output. An old file stays until there is sound."""
        self._path, self._rate_hz, self._size = path, rate_hz, 0
        self._file: FileIO | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._file:
            self._file.close()

    @property
    def seconds(self) -> float:
        """How much has been written."""
        return self._size / 2 / self._rate_hz

    def write(self, sound: Reals) -> None:
        """Append sound, or raise `InputError`."""
        content, piped = pcm(sound), str(self._path) == "-"
        self._size += len(content)
        try:
            if not self._file:
                self._file = FileIO(1 if piped else self._path, "w", closefd=not piped)
                content = wav_header(self._rate_hz) + content
            while content:
                content = content[self._file.write(content) :]
            if not piped and self._file.seekable():
                self._file.seek(0)
                self._file.write(wav_header(self._rate_hz, min(self._size, ENDLESS)))
                self._file.seek(0, 2)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise InputError(f"{self._path}: cannot write: {error.strerror}") from None
