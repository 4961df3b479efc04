"""The one tracker: from bearings to emitters and their transmissions."""

from collections.abc import Iterator, Sequence
from itertools import count
from math import atan2, cos, degrees, hypot, inf, radians, sqrt

import numpy as np
from msgspec.structs import replace

from receiver.model.messages import Bearing, Transmission
from receiver.pipeline.smoothing import AngleFilter, turn
from receiver.pipeline.summary import HANG_NS, Summary, span_ns

_MOST_EMITTERS = 2000
_REPORT_NS = 10 * 10**9
_SLACK_HZ, _CRYSTAL = 1500.0, 5e-6
_GATE_DEG, _WANDER_DEG = 3.0, 15.0  # The least gate, and the most that a pause adds to it.
_NEAREST_M = 30.0  # Than a transmitter, for how fast a moving station turns its bearing.
_DWELL_NS = 500_000_000  # The longest that a hopper stays on one frequency.
_ALIKE_DB = 6.0


def _moved_m(a: Bearing, b: Bearing) -> float:
    if a.latitude_deg is None or b.latitude_deg is None:
        return 0.0
    east_deg = turn((a.longitude_deg or 0) - (b.longitude_deg or 0)) * cos(radians(a.latitude_deg))
    return 111e3 * hypot(a.latitude_deg - b.latitude_deg, east_deg)


class _Emitter:
    def __init__(self, number: int, first: Bearing) -> None:
        self.number, self.last, self._heard_s = number, first, 0.0
        self.frequency_hz, self.width_hz = first.frequency_hz, first.bandwidth_hz
        self.hops_hz: tuple[float, float] | None = None
        """The lowest and highest frequency of a hopper."""
        self.dwell_ns, self.end_ns = span_ns(first)
        """When it came to its present frequency, and when it was last heard."""
        self.filter = AngleFilter()
        self.reported_ns = 0

    def reach_hz(self, bearing: Bearing) -> float:
        return (
            max(self.width_hz, bearing.bandwidth_hz) / 2 + _SLACK_HZ + _CRYSTAL * self.frequency_hz
        )

    def cost(self, bearing: Bearing, moving: bool) -> float:
        """Return how unlike this emitter a bearing on its frequency is; 1 or more if not it."""
        last, detuned_hz = self.last, abs(bearing.frequency_hz - self.frequency_hz)
        reach_hz, start_ns = self.reach_hz(bearing), bearing.time_ns - bearing.duration_s * 5e8
        if detuned_hz > reach_hz:
            return inf
        expected, variance = self.filter.predict(bearing.time_ns)
        off_deg = abs(turn(bearing.bearing_deg - expected))
        off_deg = min(off_deg, abs(turn(bearing.bearing_deg - last.bearing_deg)))
        gate_deg = _GATE_DEG + 3 * hypot(bearing.sigma_deg, last.sigma_deg)
        if self.end_ns - start_ns > 5e8 * min(bearing.duration_s, last.duration_s):
            # It has a bearing from these samples, so this can only be another part of its band.
            apart_hz = abs(bearing.frequency_hz - last.frequency_hz)
            overlap = 2 * apart_hz < min(bearing.bandwidth_hz, last.bandwidth_hz)
            if overlap or 2 * detuned_hz > max(self.width_hz, last.bandwidth_hz) + _SLACK_HZ:
                return inf
            return off_deg / gate_deg
        gate_deg += min(3 * sqrt(variance), _WANDER_DEG)
        if bearing.latitude_deg != last.latitude_deg or bearing.longitude_deg != last.longitude_deg:
            gate_deg += degrees(atan2(_moved_m(bearing, last), _NEAREST_M))
        if moving and start_ns - self.end_ns < HANG_NS:  # In streets, the strongest path jumps.
            gate_deg += 180
        if off_deg > gate_deg:
            return inf
        return (off_deg / (off_deg + _WANDER_DEG) + detuned_hz / reach_hz) / 2

    def hopped_to(self, bearing: Bearing) -> bool:
        """Say whether a burst on another frequency is this emitter's next hop."""
        last, (start_ns, _) = self.last, span_ns(bearing)
        dwell_ns, pause_ns = self.end_ns - self.dwell_ns, start_ns - self.end_ns
        low_hz, high_hz = self.hops_hz or (inf, -inf)
        follows = pause_ns < max(dwell_ns, HANG_NS) or low_hz <= bearing.frequency_hz <= high_hz
        return (
            follows
            and dwell_ns < _DWELL_NS
            and pause_ns > -max(2e6, 1e8 * min(bearing.duration_s, last.duration_s))
            and abs(bearing.snr_db - last.snr_db) < _ALIKE_DB
            and 1 / 3 < bearing.bandwidth_hz / self.width_hz < 3
            and abs(turn(bearing.bearing_deg - last.bearing_deg))
            < _GATE_DEG + 3 * hypot(bearing.sigma_deg, last.sigma_deg)
        )

    def take(self, bearing: Bearing, start_ns: int, end_ns: int) -> None:
        hertz, length_s = bearing.frequency_hz, bearing.duration_s + 1e-9
        self._heard_s = min(self._heard_s, 1.0) + length_s
        if abs(hertz - self.frequency_hz) > self.reach_hz(bearing):
            low_hz, high_hz = self.hops_hz or (self.frequency_hz,) * 2
            self.hops_hz = min(low_hz, hertz), max(high_hz, hertz)
            self.frequency_hz, self.dwell_ns = hertz, start_ns
        elif start_ns - self.end_ns > HANG_NS:
            self.dwell_ns = start_ns
        gain = length_s / self._heard_s
        self.frequency_hz += gain * (hertz - self.frequency_hz)
        self.width_hz += gain * (bearing.bandwidth_hz - self.width_hz)
        self.filter.update(bearing.time_ns, bearing.bearing_deg, bearing.sigma_deg)
        self.last, self.end_ns, bearing.emitter = bearing, max(self.end_ns, end_ns), self.number


class Tracker:
    """Numbers emitters from 1. It remembers the 2,000 that were heard last."""

    def __init__(self, known: Sequence[Bearing] = (), numbers: Iterator[int] | None = None) -> None:
        """Emitters that are `known` from an earlier run keep their numbers."""
        self._emitters: list[_Emitter] = []
        for one in known:
            self._emitters.append(
                emitter := _Emitter(
                    one.emitter or 0, long_ago := replace(one, time_ns=0, duration_s=0.1)
                )
            )
            emitter.take(long_ago, *span_ns(long_ago))
        self._on_air: dict[_Emitter, Summary] = {}
        self._ended: list[Transmission] = []
        self._numbers = numbers or count(max([0, *(one.emitter or 0 for one in known)]) + 1)
        self._anchor: Bearing | None = None
        self._moved_ns: int | None = None

    def take(self, bearings: list[Bearing]) -> None:
        """Set the `emitter` of one integration's bearings. The best matches are made first."""
        if not bearings:
            return
        moving, emitters = self._is_moving(bearings[0]), self._emitters
        heard = np.array([(one.frequency_hz, one.bandwidth_hz) for one in bearings])
        known = np.array([(one.frequency_hz, one.width_hz) for one in emitters]).reshape(-1, 2)
        reach_hz = np.maximum(heard[:, 1:], known[:, 1]) / 2 + _SLACK_HZ + _CRYSTAL * known[:, 0]
        near: list[list[_Emitter]] = [[] for _ in bearings]
        for pair in np.flatnonzero(np.abs(heard[:, :1] - known[:, 0]) <= reach_hz).tolist():
            near[pair // len(emitters)].append(emitters[pair % len(emitters)])

        def best(row: int, more: list[_Emitter]) -> tuple[float, _Emitter | None]:
            least, chosen = inf, None
            for one in near[row] + more:
                if (cost := one.cost(bearings[row], moving)) < least:
                    least, chosen = cost, one
            return least, chosen

        first = [best(row, []) for row in range(len(bearings))]
        changed: set[_Emitter] = set()
        moved: list[_Emitter] = []  # Those whose frequency is not in `known`.
        spans = [span_ns(one) for one in bearings]
        starts_ms, costs = [span[0] // 10**6 for span in spans], [pair[0] for pair in first]
        for row in np.lexsort(np.array([-heard[:, 1], costs, starts_ms])).tolist():
            bearing, (cost, emitter) = bearings[row], first[row]
            if emitter in changed or cost >= 1:
                cost, emitter = best(row, moved)
            if emitter is None or cost >= 1:
                emitter = next((one for one in reversed(emitters) if one.hopped_to(bearing)), None)
                if emitter is None:
                    emitters.append(emitter := _Emitter(next(self._numbers), bearing))
                moved.append(emitter)
            changed.add(emitter)
            self._add(emitter, bearing, *spans[row])
        if len(emitters) > _MOST_EMITTERS:
            self._emitters = sorted(emitters, key=lambda one: one.end_ns)[
                -_MOST_EMITTERS * 3 // 4 :
            ]

    def transmissions(self, now_ns: int | None, lag_ns: int = 0) -> Iterator[Transmission]:
        """Yield those that have ended, and those that are due a report. None ends them all.

        A bearing may still come for samples up to `lag_ns` before now.
        """
        ended, self._ended = self._ended, []
        yield from ended
        for emitter, summary in list(self._on_air.items()):
            patience_ns = HANG_NS + max(lag_ns, 1e9 * emitter.last.duration_s)
            if now_ns is None or abs(now_ns - summary.end_ns) > patience_ns:
                yield self._on_air.pop(emitter).transmission(ended=True)
            elif summary.end_ns - emitter.reported_ns >= _REPORT_NS:
                emitter.reported_ns += _REPORT_NS
                yield summary.transmission(ended=False)

    def on_air(self) -> list[Transmission]:
        """Return the transmissions that have not ended, as they stand."""
        return [summary.transmission(ended=False) for summary in self._on_air.values()]

    def _add(self, emitter: _Emitter, bearing: Bearing, start_ns: int, end_ns: int) -> None:
        emitter.take(bearing, start_ns, end_ns)
        summary = self._on_air.get(emitter)
        if summary and start_ns - summary.end_ns <= HANG_NS:
            summary.add(bearing)
            return
        if summary:
            self._ended.append(summary.transmission(ended=True))
        self._on_air[emitter], emitter.reported_ns = Summary(bearing), start_ns

    def _is_moving(self, bearing: Bearing) -> bool:
        """Say whether the station has gone further in the last seconds than a GPS fix wanders."""
        if self._anchor is None or self._anchor.latitude_deg is None:
            self._anchor = bearing
        elif _moved_m(bearing, self._anchor) > 5:
            self._anchor, self._moved_ns = bearing, bearing.time_ns
        return self._moved_ns is not None and bearing.time_ns - self._moved_ns < 5e9
