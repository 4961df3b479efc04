"""Building a sweep table a row at a time, so that it survives an interruption."""

import time
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from dsp.coupling.sweep import Sweep
from dsp.errors import InputError
from dsp.geometry import difference, wrap
from receiver.acquire.sources.feed import Feed
from receiver.calibrate.listen import listen, mean_response, require_in_band
from receiver.config import Config
from receiver.files.columns import FREQUENCY, frequency_reader
from receiver.files.formats import open_for_array
from receiver.files.sweep import direction_reader, read_sweep, write_sweep
from receiver.files.table import Table
from receiver.model.block import Block

_LEAST_SNR = 3.0
_STEADY = 0.99
_WAIT_S = 15.0
_STALE_S = 2.0  # The most that is on its way, for a source whose clock is not this host's.
_NAMES = ("recording", "file", "path", "filename", "file name")


class NotHeardError(InputError):
    """A measurement did not work, and may if it is tried again."""


class Notebook:
    """A sweep table that is whole on disk after every row."""

    def __init__(self, path: Path, config: Config) -> None:
        self._path, self._config = path, config
        self._sweep = Sweep(
            np.empty(0), np.empty(0), np.empty(0), np.empty((0, config.channels), complex)
        )
        if path.exists():
            self._sweep = read_sweep(path, config.channels, config.station.heading_deg)

    def __len__(self) -> int:
        return len(self._sweep)

    def has(self, frequency_hz: float | None, azimuth_deg: float, elevation_deg: float) -> bool:
        """Say whether a measurement is there already; None matches any frequency."""
        rows = self._sweep
        same = (
            np.hypot(difference(rows.azimuth_deg, azimuth_deg), rows.elevation_deg - elevation_deg)
            < 0.01
        )
        return bool(
            (same & (np.abs(rows.frequency_hz - frequency_hz) < 1 if frequency_hz else True)).any()
        )

    def measure(
        self,
        blocks: Iterable[Block],
        frequency_hz: float | None,
        azimuth_deg: float,
        elevation_deg: float,
    ) -> float:
        """Add a row from some samples, and return its SNR in decibels. Raises `NotHeardError`."""
        heard = list(listen(blocks, self._config, frequency_hz))
        good = [(point, hertz) for point, hertz in heard if point.snr >= _LEAST_SNR]
        where = f"at {frequency_hz / 1e6:g} MHz" if frequency_hz else "in the band"
        if not good:
            raise NotHeardError(f"no signal {where}, or only a weak or clipped one")
        points = [point for point, _ in good]
        response = mean_response(points)
        alike = [
            abs(np.vdot(response, p.response)) ** 2 / np.vdot(p.response, p.response).real
            for p in points
        ]
        if np.mean([point.sources for point in points]) > 1.5 or np.mean(alike) < _STEADY:
            raise NotHeardError(f"the signal {where} is unsteady, or shares its channel")
        # To the nearest kilohertz, so that one transmitter's rows share a frequency.
        frequency_hz = frequency_hz or round(float(np.median([hertz for _, hertz in good])), -3)
        new: tuple[Any, ...] = [frequency_hz], [wrap(azimuth_deg)], [elevation_deg], [response]
        old = (
            self._sweep.frequency_hz,
            self._sweep.azimuth_deg,
            self._sweep.elevation_deg,
            self._sweep.response,
        )
        self._sweep = Sweep(
            *(np.append(rows, row, axis=0) for rows, row in zip(old, new, strict=True))
        )
        write_sweep(self._path, self._sweep)
        return float(10 * np.log10(np.median([point.snr for point in points])))


def fresh_samples(feed: Feed, frequency_hz: float, seconds: float) -> Iterator[Block]:
    """Yield this much of a live feed, taken from now on, or raise `NotHeardError`."""
    deadline = time.monotonic() + _WAIT_S + 2 * seconds
    asked_ns, stale_s = time.time_ns(), _STALE_S
    for block in feed.blocks():
        if block and asked_ns <= block.time_ns <= time.time_ns():
            stale_s = 0.0
        if block and stale_s > 0:
            stale_s -= block.length / block.sample_rate_hz
        elif (
            block
            and abs(frequency_hz - block.center_hz) < block.usable_share * block.sample_rate_hz / 2
        ):
            yield block
            if (seconds := seconds - block.length / block.sample_rate_hz) <= 0:
                return
        if time.monotonic() > deadline:
            raise NotHeardError(f"no samples at {frequency_hz / 1e6:g} MHz. {feed.status().reason}")


def from_recordings(
    listing: Path, notebook: Notebook, config: Config, frequency_hz: float | None
) -> Iterator[str]:
    """Measure each recording in a list that the table lacks, and yield a line for each."""
    table = Table(listing, _NAMES)
    name, direction = table.require(*_NAMES), direction_reader(table, config.station.heading_deg)
    column = table.find(*FREQUENCY)
    frequency = frequency_reader(table, column) if column else lambda _: frequency_hz
    rows = table.rows(lambda cells: (table.text(cells, name), frequency(cells), direction(cells)))
    done = [notebook.has(hertz, *where) for _, hertz, where in rows]
    for (file, hertz, where), skip in zip(rows, done, strict=True):
        if not skip:
            path = listing.parent / file.replace("\\", "/")
            blocks = open_for_array([path], config.array).blocks()
            first = next(blocks)
            require_in_band(first, hertz or first.center_hz, path)
            try:
                yield f"{file}: {notebook.measure(chain([first], blocks), hertz, *where):.0f} dB"
            except NotHeardError as error:
                raise InputError(
                    f"{path}: {error}; the {len(notebook)} rows before it are kept"
                ) from None
