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


def hertz_or_range(text: str) -> float | tuple[float, float]:
    """Read a frequency, or a range such as 400M:470M or 400 to 470 MHz. Raises `ValueError`."""
    ends = re.split(r":| to |\.\.|\N{EN DASH}|(?<=[\dkmgz ])-", text.strip().lower())
    if len(ends) != 2:
        return hertz(text)
    low, high = (end.strip() for end in ends)
    unit = re.sub(r".*[\d.]", "", high)
    # The unit at the end is that of both, unless the first is plainly in hertz already.
    if re.fullmatch(r"[\d.]+", low) and hertz(low) < hertz(high.removesuffix(unit)):
        low += unit
    return hertz(low), hertz(high)
