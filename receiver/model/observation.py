"""What a station has listened to in some stretch of time, and what it heard there.

All of it is sums, so that short stretches add up to long ones.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from dsp.types import Integers

Table = NDArray[Any]

NO_LEVEL = -3000
"""In tenths of a decibel, for a cell of which there is no spectrum."""

CELLS = np.dtype(
    [
        ("cell", "<i4"),  # Its frequency, over the width of a cell.
        ("observed_s", "<f4"),
        ("looks", "<f4"),
        ("spectra", "<f4"),
        ("peak", "<i2"),  # In tenths of a dBFS.
        ("mean", "<i2"),
    ]
)
EMITTERS = np.dtype(
    [
        ("emitter", "<i8"),
        ("channel", "<i8"),  # A hopper has a row for each.
        ("first_ns", "<i8"),
        ("last_ns", "<i8"),
        ("heard_s", "<f4"),  # Within the time that counts as observed.
        ("sightings", "<f4"),  # The looks of that time in which it was heard.
        ("weight_s", "<f4"),  # All the time heard. What follows are means over it.
        ("frequency_hz", "<f8"),
        ("bandwidth_hz", "<f4"),
        ("level_dbfs", "<f4"),
        ("north", "<f4"),
        ("east", "<f4"),
        ("sigma_deg", "<f4"),
        ("ambiguous", "<f4"),
        ("clipped", "<f4"),
        ("peak_dbfs", "<f4"),
    ]
)
_SUMS = "heard_s", "sightings", "weight_s"
_MEANS = (EMITTERS.names or ())[7:-1]
_ENDS = {"first_ns": np.minimum, "last_ns": np.maximum, "peak_dbfs": np.maximum}


@dataclass(frozen=True)
class Observation:
    """A station that is not scanning counts each short stretch as one look."""

    station: str
    start_ns: int
    end_ns: int
    elapsed_s: float
    cell_hz: float
    cells: Table
    """In order of frequency."""
    emitters: Table

    def content(self) -> bytes:
        """Return the tables, column by column."""
        tables = [
            {name: table[name].tobytes() for name in table.dtype.names or ()}
            for table in (_steps(self.cells), self.emitters)
        ]
        return zlib.compress(msgspec.msgpack.encode(tables))

    def at(self, frequency_hz: NDArray[Any], column: str) -> NDArray[Any]:
        """Return a column of the cells at some frequencies, with zero where there is no cell."""
        if not len(self.cells):
            return np.zeros(len(frequency_hz))
        wanted = np.round(frequency_hz / self.cell_hz)
        rows = np.searchsorted(self.cells["cell"], wanted).clip(max=len(self.cells) - 1)
        return self.cells[column][rows] * (self.cells["cell"][rows] == wanted).astype(float)


def _steps(cells: Table) -> Table:
    """Steps from cell to cell are nearly all alike, and so take no room."""
    stepped = cells.copy()
    stepped["cell"] = np.diff(cells["cell"], prepend=0)
    return stepped


def tables(content: bytes) -> tuple[Table, Table]:
    """Undo `Observation.content`, or raise `ValueError`."""
    try:
        stored = msgspec.msgpack.decode(zlib.decompress(content), type=list[dict[str, bytes]])
        cells, emitters = (
            np.rec.fromarrays(
                [np.frombuffer(columns[name], kind[name]) for name in kind.names or ()], kind
            ).view(kind, np.ndarray)
            for kind, columns in zip((CELLS, EMITTERS), stored, strict=True)
        )
    except (zlib.error, KeyError, TypeError) as error:
        raise ValueError(str(error)) from None
    cells["cell"] = np.cumsum(cells["cell"])
    return cells, emitters


def sum_cells(parts: Sequence[Table]) -> Table:
    """Return one row for each cell."""
    numbers = np.unique(np.concatenate([np.empty(0, "<i4"), *(one["cell"] for one in parts)]))
    total, levels = np.zeros(len(numbers), CELLS), np.zeros(len(numbers))
    total["cell"], total["peak"] = numbers, NO_LEVEL
    for part in parts:
        rows = slice(None) if len(part) == len(total) else np.searchsorted(numbers, part["cell"])
        for name in "observed_s", "looks", "spectra":
            total[name][rows] += part[name]
        total["peak"][rows] = np.maximum(total["peak"][rows], part["peak"])
        levels[rows] += part["mean"] * part["spectra"]
    spectra = total["spectra"]
    total["mean"] = np.where(spectra > 0, np.round(levels / np.maximum(spectra, 1)), NO_LEVEL)
    return total


def sum_emitters(rows: Table, groups: Integers | None = None) -> Table:
    """Return one row for each emitter on each of its channels, or for each of some groups."""
    if not len(rows):
        return rows
    keys = [rows["channel"], rows["emitter"]] if groups is None else [groups]
    order = np.lexsort([-rows["weight_s"], *keys])  # The longest heard gives a group its number.
    rows, new = rows[order], np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    starts, weights = np.flatnonzero(np.append(True, new)), rows["weight_s"].astype(float)
    total = rows[starts]
    for name in _MEANS:
        total[name] = np.add.reduceat(weights * rows[name], starts)
        total[name] /= np.add.reduceat(weights, starts)
    for name in _SUMS:
        total[name] = np.add.reduceat(rows[name].astype(float), starts)
    for name, pick in _ENDS.items():
        total[name] = pick.reduceat(rows[name], starts)
    return total


def summed(parts: Sequence[Observation]) -> Observation:
    """Add up observations whose cells have one width."""
    return Observation(
        parts[-1].station,
        min(one.start_ns for one in parts),
        max(one.end_ns for one in parts),
        sum(one.elapsed_s for one in parts),
        parts[0].cell_hz,
        sum_cells([one.cells for one in parts]),
        sum_emitters(np.concatenate([one.emitters for one in parts])),
    )
