"""Text files, in whatever encoding an editor or a spreadsheet chose."""

import codecs
import os
from collections.abc import Callable
from pathlib import Path

from dsp.errors import InputError
from receiver.text.foreign import require_known


def read_text(path: Path, limit_bytes: int, guessed: Callable[[], None] = lambda: None) -> str:
    """Return a file's text with plain newlines, or raise `InputError`.

    `guessed` is called if the file is not Unicode, and so was read as Windows-1252.
    """
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe has no size, so it is read up to the limit.
            content = file.read((size or limit_bytes) + 1) if size <= limit_bytes else b""
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{str(path)!r}: cannot read: {error}") from None
    if max(size, len(content)) > limit_bytes:
        raise InputError(f"{path}: larger than the {limit_bytes >> 20} MiB that such a file may be")
    return decode_text(content, str(path), guessed)


def decode_text(content: bytes, name: str, guessed: Callable[[], None] = lambda: None) -> str:
    """Return text from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    require_known(content, name)
    encoding = "utf-8-sig"
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
        guessed()
    if "\0" in text:
        raise InputError(f"{name}: not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
