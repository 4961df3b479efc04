"""Waveforms that carry random data."""

import numpy as np

from dsp.simulate.emitter import Emitter
from dsp.simulate.looped import Waveform, looped
from dsp.types import Complexes, Reals

_SYMBOLS, _OVERSAMPLING = 8192, 8
_ROLL_OFF = 0.35
_CARRIERS, _PREFIX = 64, 0.25


def smoothed(symbols: Reals, width: float, oversampling: int = _OVERSAMPLING) -> Reals:
    """Return held symbols through a Gaussian filter that is 3 dB down at `width` symbol rates."""
    held = np.repeat(symbols, oversampling)
    frequency = np.fft.rfftfreq(len(held), 1 / oversampling)
    return np.fft.irfft(np.fft.rfft(held) * 2 ** (-((frequency / width) ** 2) / 2), len(held))


def _played(table: Complexes | Reals, length_s: float) -> Waveform:
    return looped(table / np.sqrt(np.mean(np.abs(table) ** 2)), length_s)


def on_off(emitter: Emitter, rng: np.random.Generator) -> Waveform:
    """Return Manchester code. Each half of a bit is a symbol."""
    bits = rng.integers(2, size=_SYMBOLS // 2)
    rate_hz = emitter.symbol_rate_hz or emitter.bandwidth_hz / 4
    return _played(smoothed(np.c_[bits, 1.0 - bits].ravel(), 1.0), _SYMBOLS / rate_hz)


def frequency_shift(emitter: Emitter, rng: np.random.Generator) -> Waveform:
    """Return Gaussian FSK. Its outer tones lie half of the bandwidth apart."""
    levels, rate_hz = emitter.levels or 2, emitter.symbol_rate_hz or emitter.bandwidth_hz / 4
    symbols = rng.permutation(np.resize(np.linspace(-1, 1, levels), _SYMBOLS))
    steps = smoothed(symbols, 0.7) * emitter.bandwidth_hz / 4 / (_OVERSAMPLING * rate_hz)
    turns = looped(np.cumsum(steps), _SYMBOLS / rate_hz)
    return lambda time_s: np.exp(2j * np.pi * turns(time_s))


def phase_shift(emitter: Emitter, rng: np.random.Generator) -> Waveform:
    """Return PSK with root-raised-cosine pulses."""
    levels = emitter.levels or 4
    rate_hz = emitter.symbol_rate_hz or emitter.bandwidth_hz / (1 + _ROLL_OFF)
    lines = np.fft.fft(np.exp(2j * np.pi * rng.integers(levels, size=_SYMBOLS) / levels))
    frequency = np.abs(np.fft.fftfreq(_SYMBOLS * _OVERSAMPLING, 1 / _OVERSAMPLING))
    gain = np.cos(np.pi / 2 * np.clip((frequency - 0.5) / _ROLL_OFF + 0.5, 0, 1))
    return _played(np.fft.ifft(np.tile(lines, _OVERSAMPLING) * gain), _SYMBOLS / rate_hz)


def multicarrier(emitter: Emitter, rng: np.random.Generator) -> Waveform:
    """Return OFDM: 64 carriers of QPSK, with a cyclic prefix."""
    size, symbols = 4 * _CARRIERS, 4 * _SYMBOLS // _CARRIERS
    lines = np.zeros((symbols, size), complex)
    lines[:, np.arange(_CARRIERS) - _CARRIERS // 2] = 1j ** rng.integers(4, size=(symbols, 64))
    waves = np.fft.ifft(lines)
    table = np.c_[waves[:, -round(_PREFIX * size) :], waves].ravel()
    inside = np.abs(np.fft.fftfreq(len(table), 1 / size) + 0.5) < 0.55 * _CARRIERS
    table = np.fft.ifft(np.fft.fft(table) * inside)
    return _played(table, len(table) / (4 * emitter.bandwidth_hz))
