"""Applies an alignment to a stream of samples."""

from collections import deque

import numpy as np

from dsp.align.skew import deskewing
from dsp.types import Integers, Samples

_SIZE, _TAPS = 4096, 256
_HOP = _SIZE - _TAPS
LEAST_SAMPLES = 2048
"""The shifter gives at least this many, or none."""


class Shifter:
    """Takes out each channel's whole samples of delay, with one copy."""

    def __init__(self, lags: Integers) -> None:
        self._counts = lags.min() - lags
        """The samples that each channel holds. Below zero, so many are still to be skipped."""
        self._held: list[deque[Samples]] = [deque() for _ in lags]

    def feed(self, samples: Samples) -> Samples:
        """Take the next samples, and return those that every channel has."""
        for held, row, count in zip(self._held, samples, self._counts.tolist(), strict=True):
            held.append(row[max(-count, 0) :])
        self._counts += samples.shape[1]
        count = int(self._counts.min()) if self._counts.min() >= LEAST_SAMPLES else 0
        shifted = np.empty((len(samples), count), samples.dtype)
        for held, row in zip(self._held, shifted, strict=True):
            filled = 0
            while filled < count:
                piece, rest = held[0][: count - filled], held.popleft()[count - filled :]
                row[filled : filled + len(piece)] = piece
                filled += len(piece)
                held.extendleft([rest] if len(rest) else [])
        self._counts -= count
        return shifted


class Equaliser:
    """Undoes a skew by overlap-save, for whatever needs the samples themselves."""

    def __init__(self, skew: bytes, channels: int) -> None:
        import pyfftw  # A station that only finds bearings never needs it in this process.

        inverse = deskewing(skew, channels, np.fft.fftfreq(_SIZE))
        taps = np.roll(np.fft.ifft(inverse), _TAPS // 2, axis=1)[:, : _TAPS + 1]
        # A window with a flat middle keeps the passband exact, and the ringing at its edges.
        lag = np.abs(np.arange(_TAPS + 1) / (_TAPS / 2) - 1)
        taps *= np.sin(np.pi / 2 * np.minimum(2 * (1 - lag), 1)) ** 2
        self._filter = (np.fft.fft(taps, _SIZE) / _SIZE).astype(np.complex64)
        self.delay = _TAPS // 2
        """The first sample out is this many after the first sample in."""
        self._held = np.empty((channels, 0), np.complex64)
        self._time, self._spectrum = (
            pyfftw.empty_aligned((channels, _SIZE), np.complex64) for _ in range(2)
        )
        flags = ("FFTW_ESTIMATE",)
        self._forward = pyfftw.FFTW(self._time, self._spectrum, flags=flags)
        self._back = pyfftw.FFTW(self._spectrum, self._time, direction="FFTW_BACKWARD", flags=flags)

    def feed(self, samples: Samples) -> Samples:
        """Take the next samples, and return the aligned ones that are ready."""
        held = np.concatenate([self._held, samples], axis=1)
        frames = max(0, (held.shape[1] - _TAPS) // _HOP)
        aligned = np.empty((len(held), frames * _HOP), np.complex64)
        for first in range(0, frames * _HOP, _HOP):
            self._time[:] = held[:, first : first + _SIZE]
            self._forward.execute()
            self._spectrum *= self._filter
            self._back.execute()
            aligned[:, first : first + _HOP] = self._time[:, _TAPS:]
        self._held = held[:, frames * _HOP :]
        return aligned
