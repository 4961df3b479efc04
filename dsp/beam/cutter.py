"""Cuts one signal out of a beam, and may move it to zero at a lower rate."""

from collections.abc import Iterator
from math import ceil, log2

import numpy as np

from dsp.beam.convolver import Convolver, smooth_window
from dsp.types import Samples

_EDGE = 0.1  # Of the bandwidth, on each side: from the passband to 80 dB down.
_MOST_TAPS = 1 << 16


def edge_hz(bandwidth_hz: float, rate_hz: float) -> float:
    """Return the width of the filter's slope."""
    return max(_EDGE * bandwidth_hz, 6 * rate_hz / _MOST_TAPS)


def decimation(bandwidth_hz: float, rate_hz: float) -> int:
    """Return the largest factor that folds nothing, and keeps a whole rate whole."""
    most = max(1, int(rate_hz / (bandwidth_hz + 2 * edge_hz(bandwidth_hz, rate_hz))))
    return next((n for n in range(most, most // 2, -1) if not rate_hz % (1000 * n)), most)


class Cutter:
    """For one unbroken run of samples."""

    def __init__(
        self, offset_hz: float, bandwidth_hz: float, rate_hz: float, factor: int | None
    ) -> None:
        """Without a factor, the signal stays where it is."""
        slope_hz = edge_hz(bandwidth_hz, rate_hz)
        taps = 1 << ceil(log2(max(6 * rate_hz / slope_hz, 256)) - 1e-9)
        self._filter, self._factor = Convolver(1, taps), factor
        apart_hz = (
            np.fft.fftfreq(taps, 1 / rate_hz) - offset_hz + rate_hz / 2
        ) % rate_hz - rate_hz / 2
        inside = ((bandwidth_hz + slope_hz) / 2 - np.abs(apart_hz)) * taps / rate_hz + 0.5
        self._filter.use(np.clip(inside, 0, 1)[None] + 0j, smooth_window(taps))
        self._turn, self._count = offset_hz / rate_hz, 0

    def feed(self, samples: Samples) -> Iterator[Samples]:
        """Yield what is ready."""
        return (self._lowered() for _ in self._filter.feed(samples[None]))

    def flush(self) -> Iterator[Samples]:
        """Yield the rest."""
        return (self._lowered() for _ in self._filter.flush())

    def _lowered(self) -> Samples:
        wave = self._filter.output()
        first, self._count = self._count, self._count + len(wave)
        if not self._factor:
            return wave
        kept = np.arange(-first % self._factor, len(wave), self._factor)
        turns = first * self._turn % 1 + kept * self._turn
        return wave[kept] * np.exp(-2j * np.pi * turns).astype(np.complex64)
