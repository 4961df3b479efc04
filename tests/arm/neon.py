"""Checks that the loops that touch every sample do their arithmetic in NEON's vectors."""

import os
import re
import sys
import tempfile

with tempfile.TemporaryDirectory() as folder:  # Code from the cache cannot be inspected.
    os.environ["NUMBA_CACHE_DIR"] = folder
    from dsp.channelise import vector

failed = False
for name in "fold", "correlate", "butterflies", "drain", "combine":
    for assembly in getattr(vector, name).inspect_asm().values():
        wide, scalar = (
            len(re.findall(rf"\bf(?:ml[as]|madd|msub|mul|add|sub)\s+{register}", assembly))
            for register in (r"v\d+\.4s", r"s\d+")
        )
        print(f"{name}: {wide} vector and {scalar} scalar operations")
        failed |= not wide or bool(scalar)
sys.exit(failed)
