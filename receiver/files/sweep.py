"""The sweep table: one measured response in each row."""

import io
from collections.abc import Callable
from pathlib import Path

import numpy as np

from calib_store.atomic import write_atomically
from dsp.coupling.sweep import Sweep
from dsp.errors import InputError
from dsp.geometry import wrap
from dsp.types import Complexes, Reals
from receiver.files.columns import FREQUENCY, frequency_reader
from receiver.files.table import Column, Table

_PARTS = {
    **dict.fromkeys(["re", "real", "i"], "re"),
    **dict.fromkeys(["im", "imag", "imaginary", "q"], "im"),
    **dict.fromkeys(["mag", "magnitude", "amp", "amplitude", "abs", "level", "gain"], "mag"),
    **dict.fromkeys(["phase", "ph", "arg", "ang", "angle"], "phase"),
}
_CHANNEL = {"ch", "chan", "channel", "ant", "antenna", "rx", "element"}


class Channels:
    """A table's responses: real and imaginary parts, or magnitude or decibels with phase."""

    def __init__(self, table: Table, count: int) -> None:
        self._table, found = table, dict[int, dict[str, Column]]()
        for column in table.columns:
            numbers = [int(word) for word in column.words if word.isdigit()]
            rest = [word for word in column.words if not word.isdigit() and word not in _CHANNEL]
            bare = (
                {"db": "mag", "deg": "phase", "rad": "phase"}.get(column.unit) if not rest else None
            )
            part = len(numbers) == 1 and (bare or _PARTS.get(" ".join(rest)))
            if part and found.setdefault(numbers[0], {}).setdefault(part, column) is not column:
                raise table.error(f"column {column.heading} is there twice")
        if len(found) != count:
            raise table.error(f"the table has {len(found)} channels, and the array has {count}")
        if sorted(found) not in (list(range(count)), list(range(1, count + 1))):
            raise table.error(f"the channels are {sorted(found)}; count them from 0 or from 1")
        self._polar = "phase" in found[min(found)] and "re" not in found[min(found)]
        names = ("mag", "phase") if self._polar else ("re", "im")
        for number, parts in found.items():
            if lacking := [name for name in names if name not in parts]:
                raise table.error(f"no column ch{number}_{lacking[0]}")
        self._columns = [found[number][name] for number in sorted(found) for name in names]

    def read(self, cells: list[str]) -> list[float]:
        """Return a row's numbers, for `combine`."""
        return [self._table.number(cells, column) for column in self._columns]

    def combine(self, numbers: Reals) -> Complexes:
        """Return (rows, channels)."""
        first, second = numbers[:, ::2], numbers[:, 1::2]
        if not self._polar:
            return first + 1j * second
        decibels, units = (np.array([c.unit for c in self._columns[n::2]]) for n in (0, 1))
        if (units == "").any() and np.abs(second).max() <= 2 * np.pi + 0.01:
            raise InputError(
                f"{self._table.path}: phases could be degrees or radians; add (deg) or (rad)"
            )
        if (first[:, decibels != "db"] < 0).any():
            raise InputError(
                f"{self._table.path}: a magnitude is negative; if it is in decibels, add (dB)"
            )
        size = np.where(decibels == "db", 10 ** np.clip(first / 20, -30, 30), first)
        return size * np.exp(1j * np.where(units == "rad", second, np.radians(second)))


def channel_headings(channels: int) -> list[str]:
    """Return the headings that Gonio itself writes."""
    return [f"ch{channel}_{part}" for channel in range(channels) for part in ("re", "im")]


def direction_reader(
    table: Table, heading_deg: float
) -> Callable[[list[str]], tuple[float, float]]:
    """Return a function that reads a row's azimuth and elevation."""
    azimuth = table.find("azimuth", "az", "azim")
    column = azimuth or table.find("bearing", "compass bearing", "compass", "true bearing")
    if column is None:
        raise table.error(
            "no column azimuth_deg (counter-clockwise from +x) or bearing_deg (by compass)"
        )
    elevation = table.find("elevation", "el", "elev")

    def degrees(cells: list[str], source: Column) -> float:
        return table.number(cells, source) * (180 / np.pi if source.unit == "rad" else 1)

    def read(cells: list[str]) -> tuple[float, float]:
        angle, height = degrees(cells, column), degrees(cells, elevation) if elevation else 0.0
        if abs(height) > 90:
            raise table.error(f"the elevation is {height:g}, outside -90 to 90")
        return angle if azimuth else heading_deg - angle, height

    return read


def read_sweep(path: Path, channels: int, heading_deg: float = 0.0) -> Sweep:
    """Read a table for an array of this many channels, or raise `InputError`."""
    table = Table(path, FREQUENCY)
    responses = Channels(table, channels)
    frequency = frequency_reader(table, table.require(*FREQUENCY))
    direction = direction_reader(table, heading_deg)

    def read(cells: list[str]) -> list[float]:
        numbers = [frequency(cells), *direction(cells), *responses.read(cells)]
        if not any(numbers[3:]) and channels > 1:
            raise table.error("every channel is zero")
        return numbers

    rows = np.array(table.rows(read))
    response = responses.combine(rows[:, 3:])
    if channels > 1 and np.abs(response).max(axis=1).min() < 1e-100:
        raise InputError(f"{path}: a row has no signal in any channel")
    return Sweep(rows[:, 0], wrap(rows[:, 1]), rows[:, 2], response)


def write_sweep(path: Path, sweep: Sweep) -> None:
    """Write a table that `read_sweep` reads."""
    parts = np.ascontiguousarray(sweep.response, complex).view(float)
    table = np.column_stack([sweep.frequency_hz, sweep.azimuth_deg, sweep.elevation_deg, parts])
    header = [
        "frequency_hz",
        "azimuth_deg",
        "elevation_deg",
        *channel_headings(sweep.response.shape[1]),
    ]
    content = io.BytesIO()
    np.savetxt(content, table, "%.12g", ",", header=",".join(header), comments="")
    write_atomically(path, content.getvalue())
