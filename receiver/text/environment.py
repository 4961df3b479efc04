"""What every Gonio process sets before it imports numpy."""

import logging
import os


def prepare() -> None:
    """Keep BLAS to one thread, since the matrices are tiny, and log to standard error."""
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("gonio: %(message)s"))
    log = logging.getLogger("gonio")
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)


def one_line(error: object) -> str:
    """Return a message with its control characters spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(error))
