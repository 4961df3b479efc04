"""Decides where a scan looks next. It has no socket or clock.

A list of tunings is visited in turn. A range is cut into tunings that overlap, and that shift from
pass to pass. Where the tuners can listen side by side, a quick sweep of power finds the bands that
are worth a look with all channels.
"""

from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, cycle
from math import ceil, inf
from random import Random

import numpy as np

from dsp.errors import InputError
from receiver.model.tuning import Failure, Look, beside

STEP_SHARE = 0.8
"""Of the sample rate, from one tuning to the next. heimdall_v2 spreads its tuners alike."""

_MOST_TUNINGS = 20_000
_GOLDEN = 0.618034  # Its multiples never repeat, and fill any gap soonest.
_LEAST_SHIFT = 0.25  # Of a step.
_LIST_SHIFT = 0.0137  # Of the sample rate: clear of the DC spike, and on no raster of channels.
_WATCHED_EVERY = 3
_QUIET_EVERY = 4  # Passes. Coherence finds signals that are too faint or too wide for power.
_MOST_DOUBLED = 0.3
_BETWEEN_SWEEPS = 5.0, 9.0  # Times the length of a sweep of power.
_CELL_HZ, _TRIES, _MEMORY_S = 25e3, 3, 3600.0
_GAIN_STEP_DB, _CALM_LOOKS = 6.0, 20
# A radio that refuses a frequency is opened anew, which takes seconds. It may only be a USB fault.
_FIRST_WAIT_S, _LONGEST_WAIT_S = 10.0, 3600.0

Entry = float | tuple[float, float]


def tunings(entry: Entry, rate_hz: float, number: int) -> list[tuple[float, float]]:
    """Return an entry's bands in a pass: each one's lasting name, and its centre this time."""
    if not isinstance(entry, tuple):
        return [(entry, entry + number % 2 * round(_LIST_SHIFT * rate_hz))]
    (low, high), step_hz = entry, STEP_SHARE * rate_hz
    steps = ceil((high - low) / step_hz + _LEAST_SHIFT)
    spare_hz = steps * step_hz - (high - low)
    bands_hz = low - spare_hz / 2 + (np.arange(steps) + 0.5) * step_hz
    shift_hz = ((number + 1) * _GOLDEN % 1 - 0.5) * spare_hz
    # The ends of the range may be those of the radio. A narrow range needs room to shift in.
    room_hz = step_hz / 2 * (steps == 1)
    centers_hz = np.clip(bands_hz + shift_hz, max(low - room_hz, 0.51 * rate_hz), high + room_hz)
    return list(zip(bands_hz.round().tolist(), centers_hz.round(-2).tolist(), strict=True))


def covered_hz(entries: Sequence[Entry], rate_hz: float) -> list[tuple[float, float]]:
    """Return the ranges that a scan is about, in order and without overlaps."""
    ranges: list[tuple[float, float]] = []
    for low, high in sorted(
        one if isinstance(one, tuple) else (one - rate_hz / 2, one + rate_hz / 2) for one in entries
    ):
        if ranges and low <= ranges[-1][1]:
            low, high = ranges[-1][0], max(high, ranges.pop()[1])
        ranges.append((low, high))
    return ranges


@dataclass
class _Band:
    attenuation_db: float = 0.0
    calm_looks: int = 0
    failures: int = 0
    refusal: str = ""
    wait_s: float = 0.0
    skip_until_s: float = -inf


class Schedule:
    """Its looks do not depend on what is on the air just then, unless they say so."""

    def __init__(
        self,
        entries: Sequence[Entry],
        rate_hz: float,
        dwell_s: float,
        watched: Sequence[tuple[float, float]] = (),
        seed: int | None = None,
    ) -> None:
        """Each watched channel is a frequency and a width."""
        self.entries, self._dwell_s, self._watched = entries, dwell_s, watched
        self._swept = any(isinstance(one, tuple) for one in entries)
        self.gain_db: float | None = None
        """The station's own. A band that overloads the radio gets less."""
        self.tuners = 1
        """How many can listen side by side just now."""
        self.passes = 0
        self.pass_s: float | None = None
        self.began_s = 0.0
        """When this pass began."""
        self._random, self._now_s = Random(seed), 0.0
        self._bands: dict[float, _Band] = {}
        self._urgent: deque[Look] = deque()
        self._heard_s: dict[int, float] = {}
        """For each cell of frequency, when something was last there."""
        self._tries = Counter[int]()
        self._sweeps, self._sweep_at_s = 0, -inf
        self.plan(rate_hz)

    def plan(self, rate_hz: float) -> None:
        """Start afresh for a sample rate, or raise `InputError`."""
        width_hz = sum(one[1] - one[0] for one in self.entries if isinstance(one, tuple))
        if width_hz > _MOST_TUNINGS * STEP_SHARE * rate_hz:
            raise InputError(f"scan_hz: takes over {_MOST_TUNINGS} tunings at this sample rate")
        self.rate_hz, self._looks = rate_hz, self._passes()

    @property
    def notice(self) -> str:
        """What a status should say about bands that the radio refuses, if anything."""
        refused = [(hertz, band.refusal) for hertz, band in self._bands.items() if band.refusal]
        if not refused:
            return ""
        (hertz, cause), *others = refused
        more = f" and {len(others)} more" * bool(others)
        return f"the scan skips {hertz / 1e6:.9g} MHz{more}: {cause}"

    def next(self, now_s: float) -> Look | None:
        """Return the next look, or None at the end of a pass in which every band was skipped."""
        self._now_s = now_s
        return self._urgent.popleft() if self._urgent else next(self._looks)

    def refused(self, look: Look, cause: str, *, costly: bool) -> None:
        """Leave a band out. If the refusal has cost time, it is tried ever less often."""
        if not look.tuners_hz or costly:
            band = self._band(look.band_hz)
            band.wait_s = min(max(4 * band.wait_s, _FIRST_WAIT_S), _LONGEST_WAIT_S) * costly
            band.refusal, band.skip_until_s = cause, self._now_s + band.wait_s

    def failed(self, failure: Failure) -> None:
        """Note a look that could not be aligned. One such is no fault of its band."""
        look, band = failure.look, self._band(failure.look.band_hz)
        self._adjust_gain(look, clipped=failure.clipped)
        band.failures += band.attenuation_db <= look.attenuation_db
        if band.failures >= _TRIES:
            self.refused(look, failure.cause, costly=True)

    def finished(self, look: Look, *, clipped: bool) -> None:
        """Note a look that gave its samples."""
        band = self._band(look.band_hz)
        band.refusal, band.wait_s, band.failures = "", 0.0, 0
        self._adjust_gain(look, clipped=clipped)

    def _adjust_gain(self, look: Look, *, clipped: bool) -> None:
        """Lower the gain of a band that overloads. After a calm while, try a step more again."""
        band = self._band(look.band_hz)
        band.calm_looks = 0 if clipped else band.calm_looks + 1
        if clipped and look.gain_db is not None and self.gain_db is not None:
            band.attenuation_db = min(look.attenuation_db + _GAIN_STEP_DB, max(self.gain_db, 0))
        elif band.calm_looks >= _CALM_LOOKS:
            band.attenuation_db, band.calm_looks = max(band.attenuation_db - _GAIN_STEP_DB, 0), 0

    def heard(self, signals: Iterable[tuple[float, float]]) -> None:
        """Note the frequency and the width of signals that got a bearing."""
        for hertz, width_hz in signals:
            reach_hz = min(width_hz, self.rate_hz) / 2
            for cell in range(_cell(hertz - reach_hz) - 1, _cell(hertz + reach_hz) + 2):
                self._heard_s[cell], self._tries[cell] = self._now_s, _TRIES

    def saw(self, lines_hz: Sequence[float]) -> None:
        """Note where a look at power has found something, the strongest first.

        One that has no bearing yet is looked at next, before it can go off the air.
        """
        news_hz = next((one for one in lines_hz if self._tries[_cell(one)] < _TRIES), None)
        self._heard_s |= {_cell(one): self._now_s for one in lines_hz}
        if news_hz is None or not self._sweeps:  # The first pass is about to visit them all.
            return
        bands = self._tunings(self.passes)
        band_hz, _ = min(bands, key=lambda band: abs(band[0] - news_hz))
        center_hz = news_hz + (1 if band_hz > news_hz else -1) * self.rate_hz / 8
        self._tries.update(
            {_cell(one) for one in lines_hz if abs(one - center_hz) < self._step_hz / 2}
        )
        self._urgent += self._look(band_hz, round(center_hz, -2), counted=False)

    @property
    def _step_hz(self) -> float:
        return STEP_SHARE * self.rate_hz

    def _band(self, band_hz: float) -> _Band:
        return self._bands.setdefault(band_hz, _Band())

    def _tunings(self, number: int) -> list[tuple[float, float]]:
        return [band for entry in self.entries for band in tunings(entry, self.rate_hz, number)]

    def _passes(self) -> Iterator[Look | None]:
        while True:
            self.began_s, given = self._now_s, False
            for look in self._pass():
                given = True
                yield look
            self.passes, self.pass_s = self.passes + 1, round(self._now_s - self.began_s, 2)
            if not given:
                yield None

    def _pass(self) -> Iterator[Look]:
        bands = self._tunings(self.passes)
        if not self._swept:
            yield from (look for band in bands for look in self._look(*band))
            return
        watched = [band for band in bands if self._holds([f for f, _ in self._watched], band[1])]
        favoured, turns = cycle(watched if 2 * len(watched) < len(bands) else []), count(1)
        # Passes of one length could keep step with a keyed transmitter, and always miss it.
        doubled = self._random.uniform(0, _MOST_DOUBLED)
        yield from self._sweep_if_due()
        busy_hz = self._busy_hz()
        for index, band in enumerate(bands):
            due = self.tuners < 2 or (index + self.passes) % _QUIET_EVERY == 0
            if due or band in watched or self._holds(busy_hz, band[1]):
                yield from self._look(*band, longer=self._random.random() < doubled)
                if next(turns) % _WATCHED_EVERY == 0 and (extra := next(favoured, None)):
                    yield from self._look(*extra)
                yield from self._sweep_if_due()

    def _holds(self, frequencies_hz: Sequence[float], center_hz: float) -> bool:
        return bool((np.abs(np.subtract(frequencies_hz, center_hz)) <= self._step_hz / 2).any())

    def _busy_hz(self) -> list[float]:
        for cell in [c for c, at_s in self._heard_s.items() if self._now_s - at_s > _MEMORY_S]:
            del self._heard_s[cell], self._tries[cell]
        return [cell * _CELL_HZ for cell in self._heard_s]

    def _look(
        self, band_hz: float, center_hz: float, *, longer: bool = False, counted: bool = True
    ) -> list[Look]:
        """Return a look with all channels, unless its band is being skipped."""
        band, seconds = self._band(band_hz), self._dwell_s * (1 + longer)
        if self._now_s < band.skip_until_s:
            return []
        center_hz = beside(center_hz, self.rate_hz, self._watched)
        gain = self._gain(band.attenuation_db)
        return [Look(center_hz, seconds, band_hz, self._swept, *gain, counted)]

    def _gain(self, attenuation_db: float) -> tuple[float | None, float]:
        if self.gain_db is None or not self._swept:
            return None, 0.0
        return self.gain_db - attenuation_db, attenuation_db

    def _sweep_if_due(self) -> Iterator[Look]:
        """Yield the looks of a sweep of power, with each tuner on a band of its own."""
        if self._now_s < self._sweep_at_s:
            return
        times_s = [self._now_s]
        for entry in self.entries:
            bands = tunings(entry, self.rate_hz, self._sweeps)
            for first in range(0, len(bands), tuners := self.tuners):
                first = max(min(first, len(bands) - tuners), 0)
                known = [self._band(band_hz) for band_hz, _ in bands[first : first + tuners]]
                if min(self.tuners, len(known)) < 2 or any(one.refusal for one in known):
                    continue
                band_hz, center_hz = bands[first + len(known) // 2]
                spread_hz = center_hz + (np.arange(tuners) - tuners // 2) * self._step_hz
                gain = self._gain(max(one.attenuation_db for one in known))
                yield Look(
                    center_hz, self._dwell_s, band_hz, True, *gain, False, tuple(spread_hz.tolist())
                )
                times_s.append(self._now_s)
        if len(times_s) > 1:  # The median leaves out a time in which the radio was away.
            self._sweeps, took_s = self._sweeps + 1, np.median(np.diff(times_s)) * len(times_s[1:])
            self._sweep_at_s = self._now_s + took_s * self._random.uniform(*_BETWEEN_SWEEPS)


def _cell(frequency_hz: float) -> int:
    return round(frequency_hz / _CELL_HZ)
