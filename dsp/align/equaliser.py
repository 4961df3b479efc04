"""Applies an alignment to a stream of samples."""

import numpy as np
import pyfftw

from dsp.align.measure import Alignment
from dsp.types import Samples

_SIZE, _TAPS = 4096, 256
_HOP = _SIZE - _TAPS
_MOST_BOOST = 10.0


class Equaliser:
    """Shifts each channel by whole samples, and filters it by overlap-save."""

    def __init__(self, alignment: Alignment) -> None:
        lags = alignment.lags
        inverse = 1 / alignment.response(np.fft.fftfreq(_SIZE))
        inverse /= np.maximum(np.abs(inverse) / _MOST_BOOST, 1)
        taps = np.roll(np.fft.ifft(inverse), _TAPS // 2, axis=1)[:, : _TAPS + 1]
        # A window with a flat middle keeps the passband exact, and the ringing at its edges.
        lag = np.abs(np.arange(_TAPS + 1) / (_TAPS / 2) - 1)
        taps *= np.sin(np.pi / 2 * np.minimum(2 * (1 - lag), 1)) ** 2
        self._filter = (np.fft.fft(taps, _SIZE) / _SIZE).astype(np.complex64)
        self._starts = lags - lags.min()
        self.delay = _TAPS // 2
        """The first sample out is this many after the first sample in, on the earliest channel."""
        self._held = np.empty((len(lags), 0), np.complex64)
        self._time, self._spectrum = (
            pyfftw.empty_aligned((len(lags), _SIZE), np.complex64) for _ in range(2)
        )
        flags = ("FFTW_ESTIMATE",)
        self._forward = pyfftw.FFTW(self._time, self._spectrum, flags=flags)
        self._back = pyfftw.FFTW(self._spectrum, self._time, direction="FFTW_BACKWARD", flags=flags)

    def feed(self, samples: Samples) -> Samples:
        """Take the next samples, and return the aligned ones that are ready."""
        held = np.concatenate([self._held, samples], axis=1)
        frames = max(0, (held.shape[1] - int(self._starts.max()) - _TAPS) // _HOP)
        aligned = np.empty((len(held), frames * _HOP), np.complex64)
        for first in range(0, frames * _HOP, _HOP):
            for channel, start in enumerate((self._starts + first).tolist()):
                self._time[channel] = held[channel, start : start + _SIZE]
            self._forward.execute()
            self._spectrum *= self._filter
            self._back.execute()
            aligned[:, first : first + _HOP] = self._time[:, _TAPS:]
        self._held = held[:, frames * _HOP :]
        return aligned
