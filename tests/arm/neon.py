"""Checks that the loops that touch every sample do their arithmetic in NEON's vectors."""

import re
import subprocess
import sys

failed = False
for name in "fold", "correlate", "butterflies", "weigh", "drain", "combine":
    command = ["aarch64-linux-gnu-objdump", f"--disassemble=gonio_{name}", sys.argv[1]]
    assembly = subprocess.check_output(command, text=True)
    wide, scalar = (
        len(re.findall(rf"\bf(?:ml[as]|madd|msub|mul|add|sub)\s+{register}", assembly))
        for register in (r"v\d+\.4s", r"s\d+")
    )
    print(f"{name}: {wide} vector and {scalar} scalar operations")
    failed |= not wide or bool(scalar)
sys.exit(failed)
