"""The responses of a live drive: a table that grows by a row for each integration."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from dsp.drive.points import Heard
from dsp.errors import InputError
from dsp.types import Complexes
from receiver.files.sweep import Channels, channel_headings
from receiver.files.table import Table

Row = tuple[float, float, int, Complexes]
"""Unix time, SNR as a ratio, the number of sources, and the response."""


def append_responses(path: Path, rows: Iterable[Row], channels: int) -> None:
    """Write rows as they come, after any that the file has already."""
    header = ",".join(["time_s", "snr", "sources", *channel_headings(channels)])
    try:
        with path.open("a+", encoding="ascii", errors="replace", buffering=1) as file:
            file.seek(0)
            if (first := file.readline(4096).strip()) not in ("", header):
                raise InputError(f"{path}: is not this array's responses; give another name")
            file.write("\n" if first else f"{header}\n")  # A kill may have left half a row.
            for time_s, snr, sources, response in rows:
                parts = ",".join(f"{part:.6e}" for part in np.array(response, complex).view(float))
                file.write(f"{time_s:.4f},{snr:.4g},{sources},{parts}\n")
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from None


def read_responses(path: Path, channels: int) -> Heard:
    """Read what `append_responses` wrote."""
    table = Table(path, ("snr",))
    columns, responses = (
        [table.require(name) for name in ("time", "snr", "sources")],
        Channels(table, channels),
    )
    rows = np.array(
        table.rows(lambda cells: [table.number(cells, c) for c in columns] + responses.read(cells))
    )
    rows = rows[np.argsort(rows[:, 0])]
    return Heard(rows[:, 0], rows[:, 1], rows[:, 2].astype(int), responses.combine(rows[:, 3:]))
