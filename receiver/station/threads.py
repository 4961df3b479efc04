"""Chooses how many threads the filter bank gets, by how busy its stage is."""

import os

_PERIOD_S = 0.25
_BUSY, _IDLE = 0.8, 0.3


class Governor:
    """One thread costs least, so more are used only while it would not keep up."""

    def __init__(self, now_s: float) -> None:
        self.threads = 1
        self._most = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 1
        self._since_s, self._busy_s = now_s, 0.0

    def worked(self, start_s: float, end_s: float) -> None:
        """Note a stretch of work."""
        self._busy_s += end_s - start_s
        if end_s - self._since_s >= _PERIOD_S:
            share = self._busy_s / (end_s - self._since_s)
            self.threads = min(max(self.threads + (share > _BUSY) - (share < _IDLE), 1), self._most)
            self._since_s, self._busy_s = end_s, 0.0
