"""Writing a file so that a crash leaves the old one or the new one."""

import os
import secrets
from contextlib import suppress
from pathlib import Path

from dsp.errors import InputError


def write_atomically(path: Path, content: bytes) -> None:
    """Write beside `path`, flush to the disk, and rename."""
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: cannot write: it is not an ordinary file")
    partial = target.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        with partial.open("xb") as file:
            try:
                with suppress(
                    OSError
                ):  # A config that holds a token must stay as private as it was.
                    old = target.stat()
                    os.fchmod(file.fileno(), old.st_mode & 0o777)
                    os.fchown(file.fileno(), old.st_uid, old.st_gid)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
                partial.replace(target)
            finally:
                partial.unlink(missing_ok=True)
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from None
