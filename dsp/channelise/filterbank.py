"""A critically sampled polyphase filter bank."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
import pyfftw

from dsp.align.skew import deskewing
from dsp.kernels import BUILD, loops
from dsp.kernels.layout import BATCH_FRAMES, TAPS, factors, padded, twiddles
from dsp.types import Reals, Samples

OVERLAP = 1.15
"""Cells that hold as much as one independent sample: neighbouring frames and bins overlap."""

_LONG = 8192  # From here on, FFTW's estimated plans fight over the cache. Four quarters do not.


@cache
def prototype(bins: int) -> Reals:
    """Return the low-pass filter, scaled so that a bin's mean power is the input's power.

    Neighbouring bins cross at -3 dB, so no frequency is lost between them, and a tone is
    90 dB down from the second bin away.
    """
    time = (np.arange(TAPS * bins) + 0.5) / bins - TAPS / 2
    taps = np.sinc(1.26 * time) * np.kaiser(TAPS * bins, 9.0)
    return taps / np.linalg.norm(taps)


@lru_cache(1)
def _weights(skew: bytes, channels: int, bins: int) -> Reals:
    return factors(deskewing(skew, channels, np.arange(bins) / bins - 0.5))


class FilterBank:
    """Turns frames into spectra. Bin `k` lies `k / bins - 0.5` sample rates off centre."""

    def __init__(self, channels: int, bins: int) -> None:
        shifted = prototype(bins) * (-1.0) ** np.arange(TAPS * bins)
        self._ways = 4 if bins >= _LONG and BUILD else 1
        self._twiddles = twiddles(bins) if self._ways > 1 else None
        dealt = shifted.reshape(TAPS, -1, self._ways).swapaxes(1, 2)
        self._taps = padded(TAPS, 2 * bins)
        self._taps[:, : 2 * bins] = np.repeat(dealt, 2).reshape(TAPS, -1)
        # Each channel's spectra take the place of the channel before, which is still in the cache.
        room = padded(channels + 1, BATCH_FRAMES, 2 * bins)
        self._folded, self._spectra = room[1:], room[:-1]
        rows = room.view(np.complex64)[..., :bins].reshape(*room.shape[:2], self._ways, -1)
        # An estimated plan needs no wisdom file, and rounds alike in every run.
        flags = "FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"
        self._ffts = [pyfftw.FFTW(rows[n + 1], rows[n], flags=flags) for n in range(channels)]

    def transform(self, frames: Sequence[Samples], skew: bytes = b"") -> Reals:
        """Return a batch's padded (channels, frames, 2 * bins), which the next one overwrites."""
        loops.fold(self._taps, self._folded, self._ways, *frames)
        for channel, fft in enumerate(self._ffts):
            fft.execute()
            if self._twiddles is not None:
                loops.butterflies(self._spectra[channel], self._twiddles)
        if skew:
            loops.weigh(self._spectra, _weights(skew, *frames[0].shape))
        return self._spectra


class Framer:
    """Cuts blocks of any size into frames, and copies only a frame that lies in two of them."""

    def __init__(self, bins: int) -> None:
        self._bins = bins
        self._rest: Samples | None = None

    def cut(self, samples: Samples) -> list[Samples]:
        """Return the frames that these samples complete."""
        frames, start, bins = [], 0, self._bins
        if self._rest is not None:
            start = bins - self._rest.shape[1]
            self._rest = np.concatenate([self._rest, samples[:, :start]], axis=1)
            if self._rest.shape[1] < bins:
                return []
            frames.append(self._rest)
        count, left = divmod(samples.shape[1] - start, bins)
        self._rest = samples[:, -left:] if left else None
        return frames + [samples[:, n : n + bins] for n in range(start, start + count * bins, bins)]
