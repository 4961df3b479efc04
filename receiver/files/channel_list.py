"""Channels to watch, from CHIRP's CSV or any table of names and frequencies."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from dsp.errors import InputError
from receiver.config.editing import MOST_ENTRIES
from receiver.files.columns import FREQUENCY, frequency_reader
from receiver.files.table import MissingValueError, Table

_FREQUENCY = *FREQUENCY, "receive frequency", "rx frequency", "rx freq", "frequency output", "mhz"
_NAME = "name", "channel name", "alpha tag", "label", "description", "channel", "comment"
# CHIRP's FM is the 25 kHz kind, and its NFM the 12.5 kHz kind, which is the default here.
_WIDTHS_HZ = {"FM": 16e3, "WFM": 180e3}


def read_channels(path: Path, text: str) -> list[dict[str, Any]]:
    """Return the entries of `[[watch]]`, one for each frequency, or raise `InputError`."""
    table = Table(path, _FREQUENCY, text)
    frequency = frequency_reader(table, table.require(*_FREQUENCY), bare_mhz=True)
    names = [column for name in _NAME if (column := table.find(name))]
    mode, width = table.find("mode"), table.find("bandwidth", "width", "bw")

    def read(cells: list[str]) -> dict[str, Any]:
        texts = (cells[one.place].strip() for one in names if one.place < len(cells))
        name = re.sub(r"\s+", " ", next(filter(None, texts), ""))[:200]
        entry: dict[str, Any] = {"name": name or None, "frequency_hz": frequency(cells)}
        with suppress(MissingValueError):
            entry["bandwidth_hz"] = mode and _WIDTHS_HZ.get(table.text(cells, mode).upper())
        with suppress(MissingValueError):
            if width and width.unit in ("hz", "khz"):
                scale = 1e3 if width.unit == "khz" else 1.0
                entry["bandwidth_hz"] = table.number(cells, width) * scale
                if not entry["bandwidth_hz"] > 0:
                    raise table.error(f"{width.heading} must be above zero")
        return entry

    channels: dict[float, dict[str, Any]] = {}
    for entry in table.rows(read):  # A radio's memories often hold one frequency several times.
        known = channels.setdefault(entry["frequency_hz"], entry)
        if entry["name"] and entry["name"] not in (known["name"] or "").split(" / "):
            known["name"] = " / ".join(filter(None, [known["name"], entry["name"]]))[:200]
    if len(channels) > (most := MOST_ENTRIES["watch"]):
        raise InputError(f"{path}: has {len(channels)} channels, and the limit is {most}")
    return list(channels.values())
