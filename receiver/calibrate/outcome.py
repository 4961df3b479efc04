"""A calibration, and the evidence for it."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

from calib_store import Calibration
from dsp.coupling.band import Filters
from dsp.coupling.fit import Size
from dsp.coupling.validate import Score


@dataclass(frozen=True)
class Outcome:
    """What every way of calibrating returns."""

    calibration: Calibration
    summary: str
    """What went in."""
    held_out_deg: dict[str, float] = field(default_factory=dict)
    """The error of each model tried, by description, simplest first."""
    held_out: Score | None = None
    """The chosen model's error on each row of a sweep."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    least_misfit: float | None = None
    """Of any model tried, if that is less than the chosen one's."""


def hashes(*paths: Path | None) -> dict[str, str]:
    """Return the SHA-256 of each file, by name."""
    found = {}
    for path in filter(None, paths):
        with path.open("rb") as file:
            found[path.name] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


def counted(count: int, one: str, many: str = "") -> str:
    """Return a number with its noun."""
    return f"{count} {one if count == 1 else many or one + 's'}"


def describe(size: Size) -> str:
    """Return a fitted model's size in words."""
    if size.kind == "none":
        return "no correction"
    order = f"order {size.order} in frequency" if size.order else "flat in frequency"
    if size.kind == "gains":
        return f"channel gains, {order}"
    if size.elevation_sectors > 1:
        return f"{size.sectors} x {size.elevation_sectors} sectors, {order}"
    return f"{size.sectors} sectors, {order}" if size.sectors > 1 else f"one matrix, {order}"


def describe_filters(method: str, filters: Filters) -> tuple[str, list[str]]:
    """Return the same for one matrix across a band, and a note on its filters."""
    if filters.orders is None:
        return f"{method} matrix", []
    top, bottom = filters.orders
    shape = (
        f"rational filters of order {top} over {bottom}" if bottom else f"filters of order {top}"
    )
    note = f"At held-out frequencies, the filters are off by {filters.held_out or 0:.2%}."
    return f"{method} matrix, {shape}", [note] * (filters.held_out is not None)
