"""Numba compilation that a stale or read-only cache can neither stop nor mislead."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

# Sums may be reordered and fused, but a NaN must stay a NaN: bad samples are found by it.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "nogil": True, "error_model": "numpy"}
_NAMES = {f"in{n}": numba.types.Array(numba.float32, n, "C", readonly=True) for n in range(1, 5)}
_NAMES |= {
    name: numba.types.Array(kind, 2, "A", readonly=True, aligned=False)
    for name, kind in {
        "samples": numba.complex64,
        "cu8": numba.uint16,
        "ci16": numba.uint32,
    }.items()
}


on_kernel: Callable[[], None] | None = None
"""Called before each kernel, to show progress."""


def _types(signature: str) -> tuple[Any, ...]:
    return tuple(
        _NAMES.get(name) or numba.core.sigutils.normalize_signature(f"({name},)")[0][0]
        for name in signature.split()
    )


@cache
def _digest(path: Path) -> str:
    """Return a hash of a source file, and of those that it imports from this package."""
    text, root = path.read_text("utf-8"), Path(__file__).parent.parent
    names = [line.split()[1] for line in text.splitlines() if line.startswith("from dsp.")]
    files = (root / f"{name.replace('.', '/')}.py" for name in names)
    return hashlib.sha256("".join([text, *map(_digest, files)]).encode()).hexdigest()[:12]


def kernel(*signatures: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a function at import, from the cache where that works.

    In a signature, `in1`, `in2` and so on are read-only float32 arrays of that many axes.
    `samples`, `cu8` and `ci16` are read-only arrays of two axes, in any layout.
    """
    types = [_types(one) for one in signatures]

    def compile_function(function: Callable[..., Any]) -> Callable[..., Any]:
        assert isinstance(function, FunctionType)
        if on_kernel:
            on_kernel()
        try:
            # Numba looks only at the date of the kernel's own file, but it builds in constants and
            # code from others. Its cache files are named after the function, so this parts them.
            function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename))}"
            return numba.njit(types, cache=True, **_OPTIONS)(function)
        except Exception:  # A damaged cache raises whatever its unpickling happens to hit.
            with suppress(Exception):
                numba.njit(cache=True)(function).recompile()  # Empties the cache's index.
            return numba.njit(types, **_OPTIONS)(function)

    return compile_function
