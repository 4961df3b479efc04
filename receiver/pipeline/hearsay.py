"""Finds the bursts of senders whose places come from elsewhere: a list, or another receiver."""

from collections import deque
from collections.abc import Iterator, Sequence
from math import inf

import numpy as np

from dsp.frequency import named_reach_hz
from receiver.model.reading import Report
from receiver.model.traffic import AIS_HZ, Known, Told
from receiver.pipeline.heard import Heard
from receiver.pipeline.sight import Viewpoint

_AIS_S, _AIS_REACH_HZ, _MOST_BURSTS = (0.015, 0.06), 8e3, 1000
_EVERY_S, _LATE_S, _KEPT_S, _MOST_TOLD = 10.0, 2.0, 600.0, 500_000

Found = Iterator[tuple[Heard, str, Report]]
"""Bearings, each with its sender and that sender's place."""


class Hearsay:
    """A feed's messages are paired with bursts some seconds later, once there are enough."""

    def __init__(self, viewpoint: Viewpoint, known: Sequence[Known]) -> None:
        self._viewpoint, self._known = viewpoint, known
        self._known_hz = np.array([one.frequency_hz for one in known])
        self._told: deque[Told] = deque(maxlen=_MOST_TOLD)
        self._bursts: deque[tuple[Heard, float]] = deque(maxlen=_MOST_BURSTS)
        self._paired_s = -inf
        self._seen_s: dict[str, float] = {}

    def tell(self, told: Sequence[Told]) -> None:
        """Take a feed's messages, in order of time."""
        self._told.extend(one for one in told if one.frequency_hz)

    def take(self, one: Heard) -> Found:
        """Take a bearing that no decoder has named."""
        bearing = one.bearing
        if self._known:
            away_hz = np.abs(self._known_hz - bearing.frequency_hz)
            near = np.flatnonzero(
                away_hz <= named_reach_hz(bearing.frequency_hz, 0.0) + bearing.bandwidth_hz / 4
            )
            # Where the list has several on one frequency, it cannot say which this is.
            if len(near) == 1 and bearing.sources == 1:
                known, time_s = self._known[near[0]], bearing.time_ns / 1e9
                if abs(time_s - self._seen_s.get(known.name, -inf)) > 1:
                    self._seen_s[known.name] = time_s
                    yield one, known.name, known.report
        if _AIS_S[0] < bearing.duration_s < _AIS_S[1]:
            near_hz = (hz for hz in AIS_HZ if abs(hz - bearing.frequency_hz) < _AIS_REACH_HZ)
            self._bursts.extend((one, hertz) for hertz in near_hz)

    def due(self, now_s: float) -> Found:
        """Yield the bursts that can be paired by now; at infinity, for the last time."""
        if abs(now_s - self._paired_s) < _EVERY_S or not (self._bursts and self._told):
            return
        from dsp.track.pairing import MOST_LAG_S, paired

        self._paired_s = now_s
        ready = [pair for pair in self._bursts if pair[0].bearing.time_ns / 1e9 < now_s - _LATE_S]
        if not ready:
            return
        bursts = np.array([(h.bearing.time_ns / 1e9, hz, h.bearing.bearing_deg) for h, hz in ready])
        first_s, last_s = max(bursts[0, 0], bursts[-1, 0] - _KEPT_S), bursts[-1, 0]
        while self._told and self._told[0].time_s < first_s - MOST_LAG_S:
            self._told.popleft()
        told = [one for one in self._told if one.time_s < last_s + MOST_LAG_S]
        messages = [
            (
                one.time_s,
                one.frequency_hz,
                self._viewpoint.sight(one.sender, one.report).bearing_deg,
            )
            for one in told
        ]
        burst, message = paired(bursts, np.array(messages, float).reshape(-1, 3))
        for _ in ready if len(burst) else ():
            self._bursts.popleft()
        for n, m in zip(burst.tolist(), message.tolist(), strict=True):
            yield ready[n][0], told[m].sender, told[m].report
