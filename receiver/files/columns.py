"""Readers of the columns that several kinds of table have: a place, a time and a frequency."""

import re
from collections.abc import Callable
from datetime import UTC, tzinfo

from dsp.errors import InputError
from receiver.files.places import coordinate
from receiver.files.table import Column, Table
from receiver.files.times import day_first, unix_time
from receiver.text.units import SCALES, hertz

FREQUENCY = "frequency", "freq", "f"
_MOST_BARE_MHZ = 3000
_LATITUDE, _LONGITUDE = ("latitude", "lat"), ("longitude", "lon", "lng", "long")
_SIDE_NAMES = {"N": "north", "S": "south", "E": "east", "W": "west"}
TIME = (
    "time",
    "timestamp",
    "datetime",
    "date time",
    "time stamp",
    "utc",
    "unix time",
    "gps time",
    "epoch",
)


def _with_sides(names: tuple[str, ...], sides: str) -> tuple[str, ...]:
    """Return headings such as "Latitude N/S" and "Longitude (°W)" beside the plain ones."""
    words = [*sides.lower(), *(_SIDE_NAMES[side] for side in sides), " ".join(sides.lower())]
    endings = [f"{unit} {word}" for unit in ("", " deg") for word in words]
    return (*names, *(name + ending for name in names for ending in endings))


def _degrees(table: Table, names: tuple[str, ...], sides: str) -> Callable[[list[str]], float]:
    """Return a reader of a coordinate. Its hemisphere is in its cell, its heading or a column."""
    column = table.find(*names) or table.require(*_with_sides(names, sides))
    negative = {sides[1].lower(), _SIDE_NAMES[sides[1]]}
    # "Latitude (S)" parses as a unit of seconds.
    headed = set(column.words) | {column.unit}
    flipped = bool(headed & negative) and sides[0].lower() not in headed
    first = next(table.cells(), [])
    letters = {*sides, *(_SIDE_NAMES[side].upper() for side in sides)}
    lettered = [
        one
        for one, cell in zip(table.columns, first, strict=False)
        if cell.strip().upper() in letters
        and (
            one.place == column.place + 1
            or set(one.words) & {*names, "hemisphere", sides.lower()}
            or one.name == " ".join(sides.lower())
        )
    ]

    def read(cells: list[str]) -> float:
        text = table.text(cells, column)
        side = table.text(cells, lettered[0]) if lettered else ""
        try:
            if side or re.search(r"[NSW']|E(?![-+]?\d+$)|^E|\d[ :°]+\d", text, re.IGNORECASE):
                return coordinate(text, sides, side)
        except ValueError as error:
            raise table.error(f"{column.heading}: {error}") from None
        return table.number(cells, column) * (-1 if flipped else 1)

    return read


LATITUDES = _with_sides(_LATITUDE, "NS")


def place_reader(table: Table) -> Callable[[list[str]], tuple[float, float]]:
    """Return a function that reads a row's latitude and longitude."""
    latitude, longitude = _degrees(table, _LATITUDE, "NS"), _degrees(table, _LONGITUDE, "EW")
    return lambda cells: (latitude(cells), longitude(cells))


def time_reader(table: Table, zone: tzinfo | None) -> Callable[[list[str]], float]:
    """Return a function that reads a row's Unix time. `zone` is for times that have none."""
    date, time = table.find("date"), table.find(*TIME)
    clocks = [column for column in (date, time) if column] or [table.require(*TIME)]
    if any(column.unit == "utc" or "utc" in column.words for column in clocks):
        zone = UTC
    days_first = day_first(
        [cells[clocks[0].place] for cells in table.cells() if len(cells) > clocks[0].place]
    )

    def read(cells: list[str]) -> float:
        parts = [table.text(cells, column) for column in clocks]
        try:
            return unix_time(
                parts[-1] if len(parts[-1]) > 18 else " ".join(parts), zone, days_first
            )
        except (ValueError, OverflowError) as error:
            raise table.error(error) from None

    return read


def frequency_reader(
    table: Table, column: Column, *, bare_mhz: bool = False
) -> Callable[[list[str]], float]:
    """Return a function that reads a row's frequency, in hertz.

    With `bare_mhz`, a small number without a unit is in megahertz, as radio users write them.
    """
    scale = SCALES.get(column.unit.removesuffix("hz"), 1.0)

    def read(cells: list[str]) -> float:
        text = table.text(cells, column)
        try:
            value = (
                hertz(text)
                if text[-1] in "zZkKmMG"
                else round(table.number(cells, column) * scale, 3)
            )
        except InputError:
            raise
        except ValueError:
            value = table.number(cells, column) * scale
        if bare_mhz and not column.unit and value < _MOST_BARE_MHZ and text[-1].isdigit():
            value = round(table.number(cells, column) * 1e6, 3)
        if not 1e4 <= value <= 1e12:
            raise table.error(
                f"{column.heading} is {text[:40]}, which is no radio frequency in "
                f"{column.unit or 'hertz'}; give the unit in the heading, as in Frequency (MHz)"
            )
        return value

    return read
