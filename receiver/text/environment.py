"""What every Gonio process sets before it imports numpy."""

import ctypes
import logging
import os
import shlex
import sys
from contextlib import suppress
from types import ModuleType

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def prepare() -> None:
    """Keep BLAS to one thread, since the matrices are tiny, and log to standard error."""
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # pyFFTW would import scipy for the sake of its replacements for it, which Gonio does not use.
    sys.modules.setdefault("pyfftw.interfaces", ModuleType("pyfftw.interfaces"))
    # By default glibc returns each large array to the kernel, and then faults it in again.
    with suppress(OSError, AttributeError):
        for setting in (_MMAP_THRESHOLD, 16 << 20), (_TRIM_THRESHOLD, 32 << 20), (_ARENA_MAX, 2):
            ctypes.CDLL(None).mallopt(*setting)
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("gonio: %(message)s"))
    log = logging.getLogger("gonio")
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)


def release_memory() -> None:
    """Return free memory to the kernel after a rare peak, since `prepare` has glibc keep it."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def one_line(error: object) -> str:
    """Return a message with its control characters spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(error))


def install_hint(package: str) -> str:
    """Return the command that adds a package to the Python that runs Gonio, from any folder."""
    command = shlex.join([sys.executable, "-m", "pip", "install", package])
    return command if os.access(sys.prefix, os.W_OK) else f"sudo {command}"
