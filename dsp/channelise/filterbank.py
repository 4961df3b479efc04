"""A critically sampled polyphase filter bank, fed with blocks of any size."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pyfftw

from dsp.channelise.kernels import BATCH_FRAMES, TAPS, deinterleaver, fold
from dsp.types import Reals, Samples

OVERLAP = 1.15
"""Cells that hold as much as one independent sample: neighbouring frames and bins overlap."""

_DEPTH = TAPS + BATCH_FRAMES - 1


@cache
def prototype(bins: int) -> Reals:
    """Return the low-pass filter, scaled so that a bin's mean power is the input's power.

    Neighbouring bins cross at -3 dB, so no frequency is lost between them, and a tone is
    90 dB down from the second bin away.
    """
    time = (np.arange(TAPS * bins) + 0.5) / bins - TAPS / 2
    taps = np.sinc(1.26 * time) * np.kaiser(TAPS * bins, 9.0)
    return taps / np.linalg.norm(taps)


class FilterBank:
    """Turns samples into spectra. Bin `k` lies `k / bins - 0.5` sample rates off centre."""

    def __init__(self, channels: int, bins: int) -> None:
        self.bins = bins
        shifted = prototype(bins) * (-1.0) ** np.arange(TAPS * bins)
        self._taps = np.repeat(shifted, 2).reshape(TAPS, 2 * bins).astype(np.float32)
        self._ring = pyfftw.zeros_aligned((channels, _DEPTH * bins), np.complex64, n=64)
        folded = pyfftw.empty_aligned((channels, BATCH_FRAMES, bins), np.complex64, n=64)
        spectra = pyfftw.empty_aligned(folded.shape, np.complex64, n=64)
        # An estimated plan is within a tenth of a measured one, and needs no wisdom file.
        self._fft = pyfftw.FFTW(folded, spectra, flags=("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"))
        self._frames = self._ring.view(np.float32).reshape(channels, _DEPTH, 2 * bins)
        self._words = self._ring.view(np.uint64)
        self._folded, self._spectra = folded.view(np.float32), spectra.view(np.float32)
        self.reset()

    def reset(self) -> None:
        """Forget the samples held, so that no frame spans a gap."""
        self._oldest = self._held = 0

    def feed(self, samples: Samples) -> Iterator[Reals]:
        """Yield (channels, frames, 2 * bins) spectra; each is overwritten by the next."""
        channels, size = self._ring.shape
        words = samples.ravel("F").view(np.uint64) if samples.flags.f_contiguous else None
        done, total = 0, samples.shape[1]
        while done < total:
            start = (self._oldest * self.bins + self._held) % size
            count = min(total - done, size - self._held, size - start)
            if words is None or total == 1:
                self._ring[:, start : start + count] = samples[:, done : done + count]
            else:
                part = words[done * channels : (done + count) * channels]
                deinterleaver(channels)(part, self._words, start)
            done += count
            self._held += count
            if self._held == size:
                fold(self._frames, self._oldest, self._taps, self._folded)
                self._fft.execute()
                self._oldest = (self._oldest + BATCH_FRAMES) % _DEPTH
                self._held -= BATCH_FRAMES * self.bins
                yield self._spectra
