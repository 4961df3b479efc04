"""Cuts short stretches of narrow bands out of the latest samples, as samples again.

The filter bank's cells cannot be put together into a clean waveform, so the samples are kept for
a while. This is a fast-convolution channeliser: all the excerpts share one transform of them.
"""

from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from math import ceil, log2
from typing import NamedTuple

import numpy as np
import pyfftw

from dsp.align.skew import deskewing
from dsp.packed import unpack
from dsp.types import Complexes, Reals, Samples

_MARGINS = 8  # The length of a transform. One margin at each end is spoilt, and thrown away.
_LEAST_MARGIN, _LEAST_BINS = 512, 64
_SLOPE_BINS = 2 * _MARGINS  # Then the filter rings for no longer than a margin.
_MOST_BYTES = 128 << 20


class Cut(NamedTuple):
    """What is wanted. Frequencies are in cycles per sample, and times in the run's samples."""

    centre: float
    low: float
    high: float
    start: int
    end: int
    rate: float = 0.0
    """The least rate that the excerpt is to have, as a share of the run's."""


class Excerpt(NamedTuple):
    """The samples of a cut, with its centre at zero. Excerpts that follow one another join up."""

    samples: Samples
    start: int
    step: int
    """The run's samples to each of these."""
    centre: float
    band: float = 1.0
    """The share of its rate that it fills."""


@lru_cache(1)
def _transform(channels: int, size: int) -> pyfftw.FFTW:
    arrays = (pyfftw.empty_aligned((channels, size), np.complex64) for _ in range(2))
    return pyfftw.FFTW(*arrays, flags=("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"))


class Excerpter:
    """Holds the end of one unbroken run of samples, without copying them."""

    def __init__(self, channels: int, margin: int, kept: int, skew: bytes) -> None:
        """`margin` is a power of two. It sets how sharply bands are cut, as `bins` would."""
        self._channels, self._kept, self._skew = channels, kept, skew
        self._margin = max(margin, _LEAST_MARGIN)
        self._size = _MARGINS * self._margin
        self._blocks: deque[Samples] = deque()
        self.start = self.end = 0
        """The samples that are at hand."""

    def add(self, samples: Samples) -> None:
        """Take the next block. What is `kept` is counted back from its start."""
        kept = min(self._kept + self._margin, _MOST_BYTES // (samples.itemsize * self._channels))
        while self._blocks and self.end - self.start - self._blocks[0].shape[1] >= kept:
            self.start += self._blocks.popleft().shape[1]
        self._blocks.append(samples)
        self.end += samples.shape[1]

    def whole_until(self, *, ended: bool) -> int:
        """Return the sample up to which an excerpt will not change when more samples come."""
        return self.end - self._margin * (not ended)

    def raw(self, start: int, end: int, out: Samples | None = None) -> Samples:
        """Return samples as they came, with zeros for those that are not at hand."""
        out = np.empty((self._channels, end - start), np.complex64) if out is None else out
        if start < self.start or end > self.end:
            out[:] = 0
        first = self.start
        for block in self._blocks:
            low, high = max(start, first), min(end, first + block.shape[1])
            if low < high:
                out[:, low - start : high - start] = unpack(block[:, low - first : high - first])
            first += block.shape[1]
        return out

    def deskewing(self, frequency: Reals) -> Complexes:
        """Return the weights that finish the channels' alignment, at some frequencies."""
        if not self._skew:
            return np.ones((1, len(frequency)), complex)
        return deskewing(self._skew, self._channels, frequency)

    def cut(self, cuts: Sequence[Cut]) -> list[Excerpt]:
        """Return an excerpt for each cut."""
        bands = [self._band(one) for one in cuts]
        fft, hop = _transform(self._channels, self._size), self._size - 2 * self._margin
        stretches = {n for one in cuts for n in range(one.start // hop, ceil(one.end / hop))}
        for first in (hop * n for n in sorted(stretches)):
            self.raw(first - self._margin, first + hop + self._margin, fft.input_array)
            fft.execute()
            for bins, weights, excerpt in bands:
                step, place = excerpt.step, (first - excerpt.start) // excerpt.step
                low, high = max(place, 0), min(place + hop // step, excerpt.samples.shape[1])
                if low < high:
                    turn = np.exp(-2j * np.pi * excerpt.centre * (first - self._margin))
                    wave = np.fft.ifft(fft.output_array[:, bins] * weights)
                    skip = self._margin // step - place
                    excerpt.samples[:, low:high] = wave[:, skip + low : skip + high] * complex(turn)
        return [excerpt for _, _, excerpt in bands]

    def _band(self, cut: Cut) -> tuple[np.ndarray, Samples, Excerpt]:
        """Return the bins that a cut takes, their weights, and room for its excerpt."""
        size, centre = self._size, round(cut.centre * self._size)
        reach = max(cut.high * size - centre, centre - cut.low * size) + _SLOPE_BINS
        length = min(1 << ceil(log2(max(2 * reach, cut.rate * size, _LEAST_BINS))), size)
        bins = centre + np.fft.fftfreq(length, 1 / length).astype(int)
        beyond = np.maximum(max(cut.low, -0.5) * size - bins, bins - min(cut.high, 0.5) * size)
        gain = np.cos(np.pi / 2 * np.clip(beyond / _SLOPE_BINS, 0, 1)) ** 2
        weights = self.deskewing(bins / size) * gain * length / size
        step = size // length
        first, last = ceil(cut.start / step), ceil(cut.end / step)
        room = np.empty((self._channels, max(last - first, 0)), np.complex64)
        excerpt = Excerpt(room, first * step, step, centre / size, float(np.mean(gain**2)))
        return bins % size, weights.astype(np.complex64), excerpt
