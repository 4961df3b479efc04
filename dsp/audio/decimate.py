"""Moves a narrow band to zero and lowers its rate, by polyphase filters."""

from math import ceil

import numpy as np

from dsp.types import Reals, Samples

_ROOM = 4  # A first, short filter folds nothing if its rate is this many bandwidths.
_KAISER_BETA, _KAISER_WIDTH = 7.0, 4.4  # 70 dB, and the slope's width in rates over the length.


def low_pass(cutoff: float, slope: float) -> Reals:
    """Return a filter with a gain of one. Both arguments are shares of the sample rate."""
    count = ceil(_KAISER_WIDTH / slope) | 1
    taps = np.sinc(2 * min(cutoff, 0.5) * (np.arange(count) - count // 2))
    taps *= np.kaiser(count, _KAISER_BETA)
    return taps / taps.sum()


class _Stage:
    """Keeps one sample in `factor`. Each phase of the filter is a column of one matrix product."""

    def __init__(self, taps: Reals, factor: int, turns: float) -> None:
        taps = np.pad(taps, (0, -len(taps) % factor))
        shifted = taps * np.exp(-2j * np.pi * turns * np.arange(len(taps)))
        self._phases = shifted.reshape(-1, factor).astype(np.complex64)
        self._turns, self._start = turns * factor % 1, 0.0
        self._held: Samples | None = None

    def feed(self, samples: Samples) -> Samples:
        depth, factor = self._phases.shape
        if self._held is None:  # Half a filter of silence, so that the output is not early.
            self._held = np.zeros((len(samples), self._phases.size // 2), np.complex64)
        held = np.concatenate([self._held, samples], axis=1)
        count = max(held.shape[1] // factor - depth + 1, 0)
        self._held = held[:, count * factor :].copy()
        if not count:
            return held[:, :0]
        rows = held[:, : (count + depth - 1) * factor].reshape(len(held), -1, factor)
        parts = self._phases @ rows.swapaxes(1, 2)
        channel, phase, step = parts.strides
        shape, strides = (len(held), depth, count), (channel, phase + step, step)
        result = np.lib.stride_tricks.as_strided(parts, shape, strides).sum(axis=1)
        if self._turns:
            angle = (-2 * np.pi * ((self._start + self._turns * np.arange(count)) % 1)).astype("f4")
            result *= np.cos(angle) + 1j * np.sin(angle)
            self._start = (self._start + self._turns * count) % 1
        return result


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
            self._stages.append(_Stage(window / window.sum(), first, turns))
            rate_hz, turns = rate_hz / first, 0.0
        taps = low_pass((width_hz + slope_hz) / 2 / rate_hz, slope_hz / rate_hz)
        factor = max(int(rate_hz / least_hz), 1)
        self._stages.append(_Stage(taps, factor, turns))
        self.rate_hz = rate_hz / factor

    def feed(self, samples: Samples) -> Samples:
        """Return the samples that are ready."""
        for stage in self._stages:
            samples = stage.feed(samples)
        return samples
