"""Numba compilation that a stale or read-only cache cannot stop."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

# Sums may be reordered and fused, but a NaN must stay a NaN: bad samples are found by it.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "nogil": True, "error_model": "numpy"}


def kernel(signature: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a function at import, from the cache where that works.

    In the signature, `in1`, `in2` and so on are read-only float32 arrays of that many axes,
    and `samples` is a read-only complex64 array of two axes, in any layout.
    """
    names = {f"in{n}": numba.types.Array(numba.float32, n, "C", readonly=True) for n in range(1, 5)}
    names["samples"] = numba.types.Array(numba.complex64, 2, "A", readonly=True, aligned=False)
    arguments = tuple(names.get(name, name) for name in signature.split())
    types = tuple(
        numba.core.sigutils.normalize_signature(f"({kind},)")[0][0]
        if isinstance(kind, str)
        else kind
        for kind in arguments
    )

    def compile_function(function: Callable[..., Any]) -> Callable[..., Any]:
        try:
            return numba.njit(types, cache=True, **_OPTIONS)(function)
        except Exception:  # A damaged cache raises whatever its unpickling happens to hit.
            with suppress(Exception):
                numba.njit(cache=True)(function).recompile()  # Empties the cache's index.
            return numba.njit(types, **_OPTIONS)(function)

    return compile_function
