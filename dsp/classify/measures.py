"""Measures of a waveform that several of the tests for a modulation need."""

from math import log
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp.types import Integers, Mask, Reals

_BACKGROUND_BINS = 48
_LINE_ALARM = 1e-4
_HARMONICS = 16


def fast_length(count: int) -> int:
    """Return the shortest length from `count` on that transforms quickly."""
    return min(odd << max(-(-count // odd) - 1, 0).bit_length() for odd in (1, 3, 5, 9, 15))


def squared(values: NDArray[Any]) -> Reals:
    """Return the power of each sample."""
    return np.asarray(values.real**2 + values.imag**2)


def running_mean(values: NDArray[Any], length: int) -> NDArray[Any]:
    """Return the mean over about `length` samples around each."""
    half = min(length // 2, len(values) - 1)
    mirrored = np.concatenate([values[half::-1], values, values[: -half - 1 : -1]])
    total = np.cumsum(mirrored, dtype=np.result_type(values, float))
    return np.asarray(total[2 * half + 1 :] - total[: -2 * half - 1]) / (2 * half + 1)


def quantiles(values: Reals, *shares: float) -> list[float]:
    """Return quantiles of up to about a thousand of the values."""
    some = np.sort(values[:: 1 + len(values) // 1024 | 1])
    return [float(some[int(share * len(some))]) for share in shares]


def runs(on: Mask) -> Integers:
    """Return (runs, 2): where each run of marked samples starts and ends."""
    return np.flatnonzero(np.diff(on, prepend=False, append=False)).reshape(-1, 2)


def stands_out(values: Reals, place: int, trials: int) -> bool:
    """Say whether a value is more than chance, among others that are exponentially distributed."""
    around = values[max(place - _BACKGROUND_BINS, 0) : place + _BACKGROUND_BINS]
    return bool(values[place] > quantiles(around, 0.5)[0] / log(2) * log(trials / _LINE_ALARM))


def line_share(values: NDArray[Any]) -> float:
    """Return the share of the power that is in the strongest line. A real mean is left out."""
    size = fast_length(3 * len(values))
    if values.dtype.kind == "f":
        power = 2 * squared(np.fft.rfft(values := values - values.mean(), size))
    else:
        power = squared(np.fft.fft(values, size))
    return float(power.max() / (len(values) * squared(values).sum() + 1e-30))


class Clock(NamedTuple):
    """A rhythm, in cycles per sample."""

    rate: float
    clear: bool
    """Whether its line stands out by more than chance."""
    depth: float
    """The line's amplitude, over the mean of the marks."""


def clock_of(marks: Reals, low: float, high: float) -> Clock:
    """Return the fundamental of the line that stands highest over its surroundings."""
    size, mean = fast_length(2 * len(marks)), float(marks.mean())
    power = squared(np.fft.rfft(marks - mean, size)) + 1e-30
    first, last = max(round(low * size), 2), min(round(high * size), len(power) - 2)
    if last <= first:
        return Clock(0.0, False, 0.0)
    height = power / (running_mean(power, 2 * _BACKGROUND_BINS) + 0.003 * power[first:last].max())
    best = peak = first + int(height[first:last].argmax())
    for number in range(2, min(_HARMONICS, best // first) + 1):
        place = round(best / number) - 1
        place += int(power[place : place + 3].argmax())
        peak = place if power[place] > 0.1 * power[best] and stands_out(power, place, 3) else peak
    left, top, right = np.log(power[best - 1 : best + 2]).tolist()
    exact = best + min(max((left - right) / (2 * (left - 2 * top + right) - 1e-30), -0.5), 0.5)
    depth = 2 * float(power[peak]) ** 0.5 / (len(marks) * mean + 1e-30)
    return Clock(exact / round(best / peak) / size, stands_out(power, best, last - first), depth)


def at_symbols(values: NDArray[Any], rate: float, phases: int = 8) -> NDArray[Any]:
    """Return (phases, symbols): a value for each symbol, at each of some places within it."""
    places = np.arange(int(len(values) * rate) - 1)[:256] + np.arange(phases)[:, None] / phases
    return np.interp(places / rate, np.arange(len(values)), values)
