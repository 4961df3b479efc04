"""The period and the length of a transmitter's pulses."""

from itertools import pairwise
from statistics import median, median_low

Pulses = tuple[tuple[float, float], ...]
"""When each of the latest pulses started and ended, in seconds."""

JITTER = 0.02
"""The standard deviation of a pulse's start, as a share of the period."""
_KEPT = 9


def with_pulse(pulses: Pulses, start_s: float, end_s: float, *, goes_on: bool) -> Pulses:
    """Return the pulses with a further one, or with the last one drawn out."""
    if goes_on and pulses:
        return (*pulses[:-1], (pulses[-1][0], max(end_s, pulses[-1][1])))
    return (*pulses[1 - _KEPT :], (start_s, end_s))


def off_beat(interval_s: float, period_s: float) -> float:
    """Return how many periods an interval is from a whole number of them. Pulses get missed."""
    beats = interval_s / period_s
    return beats - max(round(beats), 1)


def usual_interval_s(pulses: Pulses) -> float:
    """Return the median time from one start to the next, or zero for a single pulse."""
    return max(median_low([b[0] - a[0] for a, b in pairwise(pulses)] or [0.0]), 0.0)


def rhythm(pulses: Pulses) -> tuple[float, float] | None:
    """Return the period and the pulses' length, if most of two or more intervals keep to it."""
    if not (usual_s := usual_interval_s(pulses)):
        return None
    intervals = [b[0] - a[0] for a, b in pairwise(pulses)]
    kept = [one for one in intervals if abs(off_beat(one, usual_s)) < 2 * JITTER]
    if 2 * len(kept) <= max(len(intervals), 2):
        return None
    period_s = sum(kept) / sum(round(one / usual_s) for one in kept)
    return period_s, median(end - start for start, end in pulses)
