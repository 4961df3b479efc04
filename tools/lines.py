"""Bearings and fixes as lines of text: a table, JSON or CSV."""

import csv
import sys
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import msgspec

from dsp.classify.traits import modulation_word
from receiver.model.messages import Bearing, Emitter, Transmission, column_order
from receiver.text.cells import as_cell
from receiver.text.environment import one_line
from tools.options import By, Format

Column = tuple[str, int, Callable[[Any], str]]
"""A heading, a width, and what a message shows under it."""


def _clock(time_ns: int) -> str:
    moment = datetime.fromtimestamp(0, UTC) + timedelta(microseconds=time_ns // 1000)
    return f"{moment:%H:%M:%S.%f}"[:-3]


def when(time_ns: int) -> str:
    """Return a date and a time in UTC."""
    return f"{datetime.fromtimestamp(time_ns // 10**9, UTC):%Y-%m-%d %H:%M:%S}"


def survey_notes(row: Any) -> str:
    """Return what stands out about a row of a survey, and what it is called."""
    notes = ["NEW" * row.new, "GONE" * row.gone, row.changed and f"CHANGED: {row.changed}"]
    notes += ["unlisted" * (row.listed is False), row.name, row.identity]
    notes += [modulation_word(row.modulation), row.channel, *row.flags]
    return one_line(", ".join(filter(None, notes)))


def angle(degrees: float) -> str:
    """Return an angle to two places, with 359.999 as 0.00."""
    return f"{round(degrees, 2) % 360:.2f}"


def _notes(bearing: Bearing) -> str:
    mirror = f"or azimuth {angle(bearing.mirror_azimuth_deg or 0)} (mirror)"
    notes = [f"withheld: {bearing.withheld}"] * bool(bearing.withheld)
    notes += [bearing.identity or "", modulation_word(bearing.modulation)]
    if ctcss_hz := getattr(bearing, "ctcss_hz", None):
        notes.append(f"CTCSS {ctcss_hz:g} Hz")
    if symbol_rate_hz := getattr(bearing, "symbol_rate_hz", None):
        notes.append(f"{float(f'{symbol_rate_hz:.3g}'):g} Bd")
    notes += [mirror if flag == "mirror" else flag for flag in bearing.flags]
    if on_bearing := getattr(bearing, "on_bearing", None):
        notes.append(f"on the bearing of {' or '.join(on_bearing)}")
    notes += ["still on"] * (isinstance(bearing, Transmission) and not bearing.ended)
    if hops_hz := getattr(bearing, "hops_hz", None):
        notes.append(f"hops on {len(hops_hz)} channels")
    if isinstance(bearing, Transmission | Emitter) and bearing.period_s and bearing.pulse_s:
        notes.append(f"{1e3 * bearing.pulse_s:.3g} ms every {bearing.period_s:.3g} s")
    return one_line(", ".join(filter(None, [*notes, bearing.channel])))


TIME: Column = ("time UTC", 12, lambda b: _clock(b.time_ns))
SIGNAL: list[Column] = [
    ("MHz", 11, lambda b: f"{b.frequency_hz / 1e6:.4f}"),
    ("kHz", 7, lambda b: f"{b.bandwidth_hz / 1e3:.1f}"),
    ("SNR dB", 6, lambda b: f"{b.snr_db:.1f}"),
    ("bearing", 7, lambda b: angle(b.bearing_deg)),
    ("azimuth", 7, lambda b: angle(b.azimuth_deg)),
]
SIGMA: Column = ("sigma", 5, lambda b: f"{b.sigma_deg:.2f}")
SECTOR: Column = ("sector", 6, lambda b: "-" if b.sector is None else str(b.sector))
NOTES: Column = ("notes", 0, _notes)
ELEVATION: Column = ("elev", 4, lambda b: f"{b.elevation_deg:.1f}")
EMITTER: Column = ("emitter", 7, lambda b: str(b.emitter or "-"))
COLUMNS = [TIME, *SIGNAL, SIGMA, ELEVATION, SECTOR, EMITTER, NOTES]
_ON_AIR: Column = ("on air s", 8, lambda b: f"{b.on_air_s:.3f}")
LAYOUTS: dict[By, tuple[list[Column], type[Bearing]]] = {
    By.BEARING: (COLUMNS, Bearing),
    By.TRANSMISSION: (
        [
            ("began UTC", 12, lambda b: _clock(b.time_ns - round(b.duration_s * 5e8))),
            ("seconds", 8, lambda b: f"{b.duration_s:.3f}"),
            *SIGNAL,
            SIGMA,
            EMITTER,
            NOTES,
        ],
        Transmission,
    ),
    By.EMITTER: (
        [
            EMITTER,
            *SIGNAL[:-1],
            SIGMA,
            ("first UTC", 12, lambda b: _clock(b.first_ns)),
            ("last UTC", 12, lambda b: _clock(b.last_ns)),
            _ON_AIR,
            ("times", 5, lambda b: str(b.transmissions)),
            NOTES,
        ],
        Emitter,
    ),
}


class LinePrinter:
    """Prints to standard output, starting with a header where the format has one."""

    def __init__(
        self,
        form: Format,
        columns: Sequence[Column] = tuple(COLUMNS),
        kind: type[msgspec.Struct] = Bearing,
    ) -> None:
        self._form, self._columns = form, columns
        self._json, self._fields = msgspec.json.Encoder(), column_order(kind)
        if form is Format.CSV:
            csv.writer(sys.stdout, lineterminator="\n").writerow(self._fields)
        elif form is Format.TABLE:
            print(" ".join(heading.rjust(width) for heading, width, _ in columns))
        sys.stdout.flush()

    def show(self, messages: Sequence[msgspec.Struct]) -> None:
        """Print a line for each, at once."""
        if self._form is Format.JSONL:
            lines = self._json.encode_lines(messages)
            if sys.stdout.isatty():
                sys.stdout.write(lines.decode())
            else:
                sys.stdout.buffer.write(lines)
        elif self._form is Format.CSV:
            rows = ([as_cell(getattr(one, name)) for name in self._fields] for one in messages)
            csv.writer(sys.stdout, lineterminator="\n").writerows(rows)
        else:
            for message in messages:
                cells = [cell(message).rjust(width) for _, width, cell in self._columns]
                sys.stdout.write(" ".join(cells).rstrip() + "\n")
        sys.stdout.flush()
