"""The sweep table: one measured response in each row."""

import csv
import io
import math
import re
from pathlib import Path

import numpy as np

from calib_store.atomic import write_atomically
from dsp.coupling.sweep import Sweep
from dsp.errors import InputError
from dsp.geometry import wrap
from receiver.files.text import read_text

_MAX_BYTES = 64 << 20
_DIRECTION = ["frequency_hz", "azimuth_deg", "elevation_deg"]


def _channel_columns(channels: int) -> list[str]:
    return [f"ch{channel}_{part}" for channel in range(channels) for part in ("re", "im")]


def read_sweep(path: Path, channels: int) -> Sweep:
    """Read a table for an array of this many channels, or raise `InputError`."""
    lines = read_text(path, _MAX_BYTES).split("\n")
    start = next((n for n, line in enumerate(lines) if "frequency_hz" in line.lower()), None)
    if start is None:
        raise InputError(f"{path}: no header row with a frequency_hz column")
    delimiter = max(",;\t|", key=lines[start].count)
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        header = [name.strip().lower() for name in next(reader)]
        columns = _columns(header, channels)
        for cells in reader:
            if any(cell.strip() for cell in cells) and not cells[0].startswith("#"):
                if any(cell.strip() for cell in cells[len(header) :]):
                    raise InputError(f"{len(cells)} values, but the header has {len(header)}")
                rows.append(_row(cells, columns))
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: line {start + reader.line_num}: {error}") from None
    if not rows:
        raise InputError(f"{path}: the table has no rows")
    table = np.array(rows)
    response = table[:, 3::2] + 1j * table[:, 4::2]
    return Sweep(table[:, 0], wrap(table[:, 1]), table[:, 2], response)


def _columns(header: list[str], channels: int) -> dict[str, int | None]:
    found = {name[:-3] for name in header if re.fullmatch(r"ch\d+_(re|im)", name)}
    if len(found) != channels:
        raise InputError(f"the table has {len(found)} channels, and the array has {channels}")
    columns: dict[str, int | None] = {}
    for name in _DIRECTION + _channel_columns(channels):
        if header.count(name) > 1:
            raise InputError(f"column {name} is there twice")
        if name not in header and name != "elevation_deg":
            raise InputError(f"no column {name}")
        columns[name] = header.index(name) if name in header else None
    return columns


def _row(cells: list[str], columns: dict[str, int | None]) -> list[float]:
    values = []
    for name, index in columns.items():
        text = "0" if index is None else cells[index].strip() if index < len(cells) else ""
        try:
            values.append(float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-")))
        except ValueError:
            raise InputError(
                f"{name} is {repr(text[:40]) if text else 'empty'}, not a number"
            ) from None
        if not math.isfinite(values[-1]) or abs(values[-1]) > 1e30:
            raise InputError(f"{name} is {text[:40]}, not a finite number")
    if not 1e4 <= values[0] <= 1e12:
        raise InputError(f"frequency_hz is {values[0]:g}, which is no radio frequency in hertz")
    if abs(values[2]) > 90:
        raise InputError(f"elevation_deg is {values[2]:g}, outside -90 to 90")
    if max(map(abs, values[3:])) < 1e-30:
        raise InputError("every channel is zero")
    return values


def write_sweep(path: Path, sweep: Sweep) -> None:
    """Write a table that `read_sweep` reads."""
    parts = np.ascontiguousarray(sweep.response, complex).view(float)
    table = np.column_stack([sweep.frequency_hz, sweep.azimuth_deg, sweep.elevation_deg, parts])
    header = ",".join(_DIRECTION + _channel_columns(sweep.response.shape[1]))
    content = io.BytesIO()
    np.savetxt(content, table, "%.12g", ",", header=header, comments="")
    write_atomically(path, content.getvalue())
