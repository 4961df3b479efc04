"""Holds a radio's latest samples, so that they can be cut by the times of its commands."""

from collections import deque

import numpy as np

from dsp.types import Integers, Samples


class Tape:
    """One unbroken run. Times are on the monotonic clock."""

    def __init__(self, rate_hz: float, lags: Integers) -> None:
        self._rate_hz, self._lags = rate_hz, (lags - lags.min()).tolist()
        self.slack_s = max(self._lags) / rate_hz
        """The most by which a time can be too early. It is that of the channel which lags most."""
        self._chunks: deque[tuple[int, Samples]] = deque()
        self._origin_s, self._end = 0.0, 0

    def add(self, index: int, time_s: float, samples: Samples) -> None:
        """Take the next samples."""
        self._chunks.append((index, samples))
        self._origin_s, self._end = time_s - index / self._rate_hz, index + samples.shape[1]

    def has(self, start_s: float, count: int) -> bool:
        """Say whether every channel has come to the end of a stretch."""
        return bool(self._chunks) and self._index(start_s) + count + max(self._lags) <= self._end

    def cut(self, start_s: float, count: int) -> Samples | None:
        """Return a stretch with the channels' lags taken out, or None if its start is gone."""
        first = self._index(start_s)
        if first < self._chunks[0][0]:
            return None
        cut = np.empty((len(self._lags), count), np.complex64)
        for index, samples in self._chunks:
            for row, source, lag in zip(cut, samples, self._lags, strict=True):
                place = index - first - lag
                start, stop = max(place, 0), min(place + len(source), count)
                if start < stop:
                    row[start:stop] = source[start - place : stop - place]
        return cut

    def forget(self, before_s: float) -> None:
        """Drop what ends before a time."""
        while len(self._chunks) > 1 and self._chunks[1][0] < self._index(before_s):
            self._chunks.popleft()

    def _index(self, time_s: float) -> int:
        return round((time_s - self._origin_s) * self._rate_hz)
