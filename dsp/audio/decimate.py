"""Moves a narrow band to zero and lowers its rate, by polyphase filters."""

from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.types import Reals, Samples

_ROOM = 4  # A first, short filter folds nothing if its rate is this many bandwidths.
_ROW = 64
_KAISER_BETA, _KAISER_WIDTH = 7.0, 4.4  # 70 dB, and the slope's width in rates over the length.


def low_pass(cutoff: float, slope: float) -> Reals:
    """Return a filter with a gain of one. Both arguments are shares of the sample rate."""
    count = ceil(_KAISER_WIDTH / slope) | 1
    taps = np.sinc(2 * min(cutoff, 0.5) * (np.arange(count) - count // 2))
    taps *= np.kaiser(count, _KAISER_BETA)
    return taps / taps.sum()


class Decimator:
    """Filters one unbroken run of (channels, samples), and keeps one sample in `factor`.

    The samples are cut into rows, and one matrix product gives each row's part in the outputs that
    it reaches. Short rows make a slow product, so each holds the samples of several outputs.
    """

    def __init__(self, taps: Reals, factor: int, turns: float = 0.0, *, real: bool = False) -> None:
        """It first moves `turns` cycles a sample to zero. The taps run forwards in time."""
        outputs = ceil(_ROW / factor)
        shifted = taps if real else taps * np.exp(-2j * np.pi * turns * np.arange(len(taps)))
        depth = ceil((len(taps) + (outputs - 1) * factor) / (outputs * factor))
        matrix = np.zeros((outputs, depth * outputs * factor), "f4" if real else "c8")
        for output, row in enumerate(matrix):
            row[output * factor :][: len(taps)] = shifted
        self._parts = matrix.reshape(outputs, depth, -1).transpose(1, 2, 0).copy()
        self._length, self._factor = len(taps), factor
        self._turns, self._start = turns * factor % 1, 0.0
        self._held: NDArray[Any] | None = None

    def feed(self, samples: NDArray[Any]) -> NDArray[Any]:
        """Return the samples that are ready."""
        (depth, width, outputs), kind = self._parts.shape, self._parts.dtype
        if self._held is None:  # Half a filter of silence, so that the output is not early.
            self._held = np.zeros((len(samples), self._length // 2), kind)
        total = self._held.shape[1] + samples.shape[1]
        ready = max((total - self._length) // self._factor + 1, 0)
        count = ceil(ready / outputs)
        size = (count + depth - 1) * width
        padding = np.zeros((len(samples), max(size - total, 0)), kind)
        held = np.concatenate([self._held, samples, padding], axis=1, dtype=kind)
        self._held = held[:, ready * self._factor : total].copy()
        if not ready:
            return held[:, :0]
        rows = held[:, :size].reshape(len(held), -1, width)
        result = rows[:, :count] @ self._parts[0]
        for step in range(1, depth):
            result += rows[:, step : step + count] @ self._parts[step]
        result = result.reshape(len(held), -1)[:, :ready]
        if self._turns:
            result *= oscillator(self._start, -self._turns, result.shape[1])
            self._start = (self._start - self._turns * result.shape[1]) % 1
        return result


def oscillator(start: float, turns: float, count: int) -> Samples:
    """Return a tone of `turns` cycles a sample, as the product of a coarse one and a fine one."""
    coarse = np.exp(2j * np.pi * (start + turns * np.arange(0, count, _ROW))).astype(np.complex64)
    fine = np.exp(2j * np.pi * turns * np.arange(_ROW)).astype(np.complex64)
    return np.outer(coarse, fine).ravel()[:count]


class Downconverter:
    """For one unbroken run of (channels, samples)."""

    def __init__(
        self, offset_hz: float, width_hz: float, slope_hz: float, rate_hz: float, least_hz: float
    ) -> None:
        """It passes nothing `slope_hz` beyond the band. The rate stays over `least_hz`."""
        least_hz, turns = max(least_hz, width_hz + slope_hz), offset_hz / rate_hz
        self._stages = []
        if (first := int(rate_hz / max(_ROOM * (width_hz + slope_hz), 2 * least_hz))) > 3:
            window = np.kaiser(4 * first, 8.0)
            self._stages.append(Decimator(window / window.sum(), first, turns))
            rate_hz, turns = rate_hz / first, 0.0
        taps = low_pass((width_hz + slope_hz) / 2 / rate_hz, slope_hz / rate_hz)
        factor = max(int(rate_hz / least_hz), 1)
        self._stages.append(Decimator(taps, factor, turns))
        self.rate_hz = rate_hz / factor

    def feed(self, samples: Samples) -> Samples:
        """Return the samples that are ready."""
        for stage in self._stages:
            samples = stage.feed(samples)
        return samples
