"""Keeps account of the time for which each frequency is observed, and each emitter heard."""

from collections import Counter
from collections.abc import Sequence
from math import ceil, cos, log2, radians, sin

import numpy as np

from dsp.frequency import same_frequency
from receiver.config import Config
from receiver.model.messages import Bearing, Spectrum
from receiver.model.observation import (
    CELLS,
    EMITTERS,
    NO_LEVEL,
    Observation,
    Table,
    sum_cells,
    sum_emitters,
)
from receiver.pipeline.findings import Findings
from receiver.pipeline.stitch import PARTIAL
from receiver.pipeline.summary import span_ns

STRETCH_S = 10.0
_CELL_HZ, _MOST_CELLS = 12_500, 16_384
_LONGEST_HOP_S = 30.0  # A longer gap is an outage or a step of the clock, and no part of a scan.
_MOST_EMITTERS = 5000


def emitter_row(
    one: Bearing, channel: int, weight_s: float, heard_s: float, *, sighted: bool
) -> tuple[float, ...]:
    """Return a bearing or a transmission as a row of `EMITTERS`."""
    toward, level = radians(one.bearing_deg), np.nan if one.level_dbfs is None else one.level_dbfs
    return (
        *(one.emitter or 0, channel, *span_ns(one), heard_s, sighted),
        # A signal that has not been heard to its far edge is not where it seems to be.
        (weight_s + 1e-9) * (1e-6 if PARTIAL in one.flags else 1),
        *(one.frequency_hz, one.bandwidth_hz, level, cos(toward), sin(toward), one.sigma_deg),
        *("ambiguous" in one.flags, "clipped" in one.flags, level),
    )


class Observer:
    """Gives an observation for every ten seconds of samples."""

    def __init__(self, config: Config) -> None:
        self._station = config.station.name
        ranges_hz = getattr(config.source, "ranges_hz", [])
        cells = sum(high - low for low, high in ranges_hz) / _CELL_HZ
        self._cell_hz = _CELL_HZ * 2.0 ** ceil(log2(max(cells / _MOST_CELLS, 1)))
        self._last: Findings | None = None
        self._channels: dict[int, list[tuple[float, float]]] = {}
        self._ends_ns: dict[tuple[int, int], int] = {}
        """When each emitter was last heard in this look."""
        self._begin()

    def _begin(self) -> None:
        self._span_ns: tuple[int, int] | None = None
        self._elapsed_s = 0.0
        self._tunings: dict[tuple[float, float, bool], Findings] = {}
        self._seconds: dict[tuple[float, float, bool], float] = {}
        self._looks = Counter[tuple[float, float, bool]]()
        self._cells: list[Table] = []
        self._rows: list[tuple[float, ...]] = []

    def take(self, findings: Findings, bearings: Sequence[Bearing]) -> Observation | None:
        """Take an integration's bearings. Return the observation that ended before it, if any."""
        last, look, done = self._last, findings.look, None
        gap_s = (findings.start_ns - last.end_ns) / 1e9 if last else 0.0
        new_look = not last or findings.begins_look(last) or findings.center_hz != last.center_hz
        if findings.first:
            broken = abs(gap_s) > _LONGEST_HOP_S
            if broken or self._elapsed_s >= STRETCH_S:
                done, new_look = self.flush(), new_look or not look or not look.swept
            length_s = (findings.end_ns - findings.start_ns) / 1e9
            self._elapsed_s += length_s + gap_s * (not broken)
            self._span_ns = (self._span_ns or (findings.start_ns,))[0], findings.end_ns
            self._ends_ns = {} if new_look else self._ends_ns
            if not look or look.counted:
                tuning = findings.center_hz, findings.sample_rate_hz, bool(look)
                self._tunings.setdefault(tuning, findings)
                self._seconds[tuning] = self._seconds.get(tuning, 0.0) + length_s
                self._looks[tuning] += new_look
        self._last = findings
        for one in bearings:
            if "echo" not in one.flags:
                self._note(one, findings)
        return done

    def see(self, spectrum: Spectrum) -> None:
        """Take a spectrum. Each cell gets the highest of its points."""
        power_db, cell_hz = np.array(spectrum.power_db), self._cell_hz
        ends_hz = spectrum.start_hz + spectrum.step_hz * np.array([0, len(power_db) - 1])
        numbers = np.arange(round(ends_hz[0] / cell_hz), round(ends_hz[1] / cell_hz) + 1)
        starts = np.ceil(((numbers - 0.5) * cell_hz - spectrum.start_hz) / spectrum.step_hz)
        levels_db = np.maximum.reduceat(power_db, starts.clip(0, len(power_db) - 1).astype(int))
        cells = np.zeros(len(numbers), CELLS)
        tenths = np.round(10 * (levels_db + spectrum.dbfs_offset_db)).clip(NO_LEVEL, -NO_LEVEL)
        cells["cell"], cells["spectra"], cells["peak"], cells["mean"] = numbers, 1, tenths, tenths
        self._cells.append(cells)
        if len(self._cells) > 1000:  # Looks at power alone may go on with no integration between.
            self._cells = [sum_cells(self._cells)]

    def flush(self) -> Observation | None:
        """Return what has been gathered, if anything."""
        if not self._span_ns:
            return None
        for tuning, findings in self._tunings.items():
            middle, half = round(tuning[0] / self._cell_hz), ceil(tuning[1] / self._cell_hz / 2)
            numbers = np.arange(middle - half, middle + half + 1)
            numbers = numbers[findings.hears(numbers * self._cell_hz)]
            cells = np.zeros(len(numbers), CELLS)
            cells["cell"], cells["peak"] = numbers, NO_LEVEL
            cells["observed_s"], cells["looks"] = self._seconds[tuning], self._looks[tuning]
            self._cells.append(cells)
        tables = sum_cells(self._cells), sum_emitters(np.array(self._rows, EMITTERS))
        done = Observation(self._station, *self._span_ns, self._elapsed_s, self._cell_hz, *tables)
        self._channels = {} if len(self._channels) > _MOST_EMITTERS else self._channels
        self._begin()
        return done

    def _note(self, one: Bearing, findings: Findings) -> None:
        key, (start_ns, end_ns) = (one.emitter or 0, self._channel(one)), span_ns(one)
        cell_hz = round(one.frequency_hz / self._cell_hz) * self._cell_hz
        counts = (not findings.look or findings.look.counted) and findings.hears(cell_hz)
        before_ns, heard_s = self._ends_ns.get(key), one.duration_s
        if before_ns and before_ns > one.time_ns:  # It is a further piece of the same time.
            heard_s = max(end_ns - before_ns, 0) / 1e9
        self._ends_ns[key] = max(end_ns, before_ns or start_ns)
        sighted = counts and before_ns is None
        self._rows.append(
            emitter_row(one, key[1], one.duration_s, heard_s * counts, sighted=sighted)
        )

    def _channel(self, one: Bearing) -> int:
        """Return a number for the one of its emitter's channels that a bearing is on."""
        known = self._channels.setdefault(one.emitter or 0, [])
        for hertz, width_hz in known:
            if same_frequency(one.frequency_hz, hertz, max(width_hz, one.bandwidth_hz)):
                return round(hertz)
        known.append((one.frequency_hz, one.bandwidth_hz))
        return round(one.frequency_hz)
