"""Makes one signal of what a scan hears in pieces, at the edges of its tunings."""

from dataclasses import dataclass
from math import log10

from dsp.thresholds import CHANNEL_BINS, SKIRT
from dsp.track.motion import turn
from receiver.model.messages import Bearing
from receiver.pipeline.findings import Findings

PARTIAL = "partial"
"""The flag of a signal whose far edge has not been heard yet."""

_MOST, _MEMORY_NS = 500, 3600 * 10**9
_SAME_DEG = 5.0  # Echoes turn a wide signal's bearing from one part of its band to the next.


@dataclass(eq=False)
class _Extent:
    """A signal's band. An end is open while it has only been heard cut off."""

    low_hz: float
    high_hz: float
    low_open: bool
    high_open: bool
    bearing: Bearing
    since_ns: int

    def absorb(self, other: "_Extent", slack_hz: float) -> None:
        if other.low_hz < self.low_hz + slack_hz:
            self.low_open = other.low_open and (
                self.low_open or other.low_hz < self.low_hz - slack_hz
            )
        if other.high_hz > self.high_hz - slack_hz:
            self.high_open = other.high_open and (
                self.high_open or other.high_hz > self.high_hz + slack_hz
            )
        self.low_hz, self.high_hz = min(self.low_hz, other.low_hz), max(self.high_hz, other.high_hz)

    def is_part_of(self, other: "_Extent") -> bool:
        mine, theirs = self.bearing, other.bearing
        reach_deg = _SAME_DEG + 2 * (mine.sigma_deg + theirs.sigma_deg)
        overlap = self.low_hz < other.high_hz and other.low_hz < self.high_hz
        return overlap and abs(turn(mine.bearing_deg - theirs.bearing_deg)) < reach_deg


class Stitcher:
    """Pieces are one signal if they overlap, as neighbouring tunings do, and share a direction."""

    def __init__(self) -> None:
        self._known: list[_Extent] = []

    def widen(self, bearings: list[Bearing], findings: Findings) -> None:
        """Give each signal that is cut off the whole band that it is known to have."""
        half_hz = findings.usable_share * findings.sample_rate_hz / 2
        self._known = [
            one for one in self._known[-_MOST:] if abs(findings.end_ns - one.since_ns) < _MEMORY_NS
        ]
        for one in bearings:
            slack_hz = max(CHANNEL_BINS * findings.step_hz / 2, SKIRT * one.bandwidth_hz)
            low_hz, high_hz = (one.frequency_hz + side * one.bandwidth_hz / 2 for side in (-1, 1))
            reach_hz = half_hz - slack_hz
            cut = low_hz < findings.center_hz - reach_hz, high_hz > findings.center_hz + reach_hz
            whole = _Extent(low_hz, high_hz, *cut, one, one.time_ns)
            parts = [known for known in self._known if whole.is_part_of(known)]
            if not any(cut):  # It may be what an earlier tuning cut, or a smaller signal upon that.
                parts = [p for p in parts if p.high_hz - p.low_hz < 2 * one.bandwidth_hz]
            for part in parts:
                self._known.remove(part)
                if any(cut):
                    whole.absorb(part, slack_hz)
                    whole.since_ns = min(whole.since_ns, part.since_ns)
            self._known += [whole] * (any(cut) or bool(parts))
            if any(cut):
                width_hz = whole.high_hz - whole.low_hz
                if one.level_dbfs is not None:
                    one.level_dbfs += round(10 * log10(width_hz / one.bandwidth_hz), 1)
                one.frequency_hz = round((whole.low_hz + whole.high_hz) / 2, 1)
                one.bandwidth_hz = round(width_hz, 1)
                one.flags += [PARTIAL] * (whole.low_open or whole.high_open)
