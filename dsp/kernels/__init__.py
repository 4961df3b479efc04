"""The loops over samples and bins: the best build for this processor, or else the plain forms."""

import os
from contextlib import suppress
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

BUILDS = "portable", "avx2", "avx512"
"""Each needs more of the processor than the one before. On ARM, the portable one uses NEON."""
SLOWER = (
    "the compiled DSP is not in use, so Gonio is about four times slower; unless you set "
    "GONIO_PLAIN_KERNELS, install a C compiler and Python's headers (apt install gcc libc6-dev "
    "python3-dev), and then Gonio again"
)


def builds() -> dict[str, ModuleType]:
    """Return the builds that are installed and can run here, the best last."""
    found = {}
    with suppress(ImportError):
        for name in BUILDS:
            found[name] = import_module(f"dsp.kernels._{name}")
            if name == found["portable"].best_build():
                break
    return found


_usable = {} if os.environ.get("GONIO_PLAIN_KERNELS") else builds()
BUILD = [None, *_usable][-1]
"""The name of the build in use, or None for the plain forms."""

if TYPE_CHECKING or not BUILD:
    from dsp.kernels import plain as loops
else:
    loops = _usable[BUILD]

__all__ = ["BUILD", "SLOWER", "builds", "loops"]
