"""Frequencies as people type them."""

import re

SCALES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
TYPED = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?[ \t]*(?:[kKmMgG](?:[hH][zZ])?|[hH][zZ])"
"""A number with a prefix or a unit."""


def hertz(text: str) -> float:
    """Read 433920000, 433.92e6, 433.92M or 433.92 MHz. Raises `ValueError`."""
    match = re.fullmatch(
        r"([-+]?[\d.]+)(?:e([-+]?\d{1,2}))?\s*([kmg]?)(?:hz)?", text.strip().lower()
    )
    try:
        if match:  # By the exponent, so that 433.92M is exactly 433.92e6.
            return float(f"{match[1]}e{int(match[2] or 0) + 3 * list(SCALES).index(match[3])}")
    except ValueError:
        pass
    raise ValueError(f"{text[:40]!r} is not a frequency such as 433.92e6, 433.92M or 433.92 MHz")
