"""Filters each channel and adds them, by overlap-save, so the output has no seams or delay."""

from collections.abc import Iterator
from math import erfc

import numpy as np
import pyfftw

from dsp.kernels import loops
from dsp.kernels.layout import BATCH_FRAMES, factors, padded
from dsp.types import Complexes, Reals, Samples

_FRAME_TAPS = 4


def flat_window(taps: int) -> Reals:
    """Return a window, centred on index 0, that leaves a smooth response exactly as it is."""
    return np.vectorize(erfc)(16 * (np.abs(np.fft.fftfreq(taps)) - 0.26)) / 2


def smooth_window(taps: int) -> Reals:
    """Return one that blends a stepped response over three points either way, 80 dB down."""
    return np.fft.ifftshift(np.kaiser(taps + 1, 8.0)[:-1])


class Convolver:
    """Sample `n` of the output belongs to sample `n` of the input."""

    def __init__(self, channels: int, taps: int) -> None:
        self.taps, self.bins = taps, _FRAME_TAPS * taps
        self._hop = hop = self.bins - taps
        self._size = BATCH_FRAMES * hop + taps
        self._buffer = padded(channels, 2 * self._size).view(np.complex64)
        shape = channels, BATCH_FRAMES, self.bins
        frames = np.lib.stride_tricks.as_strided(
            self._buffer, shape, (self._buffer.strides[0], 8 * hop, 8)
        )
        self.spectra = padded(channels, BATCH_FRAMES, 2 * self.bins)
        """Those of the batch last taken in, as pairs of floats."""
        self._total, self._wave = (
            pyfftw.empty_aligned(shape[1:], np.complex64, n=64) for _ in range(2)
        )
        # At 4096 points a measured plan is a quarter faster. Larger ones take too long to measure.
        flags = ("FFTW_MEASURE" if self.bins == 4096 else "FFTW_ESTIMATE",)
        self._forward = pyfftw.FFTW(
            frames, self.spectra.view(np.complex64)[..., : self.bins], flags=flags
        )
        self._back = pyfftw.FFTW(self._total, self._wave, direction="FFTW_BACKWARD", flags=flags)
        self._fade = (np.sin(np.linspace(0, np.pi / 2, hop)) ** 2).astype(np.float32)
        self._weights: Reals | None = None
        self._fading: Reals | None = None
        self.restart()

    def restart(self) -> None:
        """Begin a new run, with silence before it."""
        self._buffer[:] = 0
        self._held, self._owed, self._weights, self._fading = self.taps // 2, 0, None, None

    def use(self, response: Complexes, window: Reals) -> None:
        """Take (channels, taps) values in the FFT's order. The next frame fades over to them."""
        half = self.taps // 2
        impulse = np.fft.ifft(response) * window
        long = np.zeros((len(response), self.bins), np.complex64)
        long[:, :half], long[:, -half:] = impulse[:, :half], impulse[:, half:]
        self._fading = self._weights if self._fading is None else self._fading
        self._weights = factors(np.fft.fft(long, norm="forward"))

    def feed(self, samples: Samples, *, real: bool = True) -> Iterator[None]:
        """Take samples, and pause whenever `spectra` holds a new batch."""
        samples = np.asarray(samples, np.complex64)
        done, total, size = 0, samples.shape[1], self._size
        while done < total:
            count = min(total - done, size - self._held)
            loops.copy(samples[:, done : done + count], self._buffer, self._held)
            done += count
            self._held += count
            self._owed += count * real
            if self._held == size:
                self._forward.execute()
                self._buffer[:, : self.taps] = self._buffer[:, size - self.taps : size]
                self._held = self.taps
                yield

    def flush(self) -> Iterator[None]:
        """As `feed`, with silence, until `output` has given every sample."""
        while self._owed:
            channels, size = len(self._buffer), self._size
            yield from self.feed(np.zeros((channels, size - self._held), np.complex64), real=False)

    def output(self) -> Samples:
        """Return the batch's samples."""
        assert self._weights is not None
        wave = self._filtered(self._weights)
        if self._fading is not None:
            wave[0] += (self._filtered(self._fading)[0] - wave[0]) * self._fade[::-1]
            self._fading = None
        return wave.ravel()[: self.skip()]

    def skip(self) -> int:
        """Do without the batch's samples, and return how many they are."""
        count = min(self._owed, BATCH_FRAMES * self._hop)
        self._owed -= count
        return count

    def _filtered(self, weights: Reals) -> Samples:
        loops.combine(self.spectra, weights, self._total.view(np.float32))
        self._back.execute()
        return self._wave[:, self.taps // 2 : -self.taps // 2].copy()
