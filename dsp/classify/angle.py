"""Tells apart the signals whose envelope is constant, by their instantaneous frequency."""

from itertools import chain

import numpy as np

from dsp.classify.channel import OVERSAMPLING
from dsp.classify.measures import at_symbols, clock_of, line_share, quantiles, running_mean, runs
from dsp.classify.tones import ctcss_hz
from dsp.classify.traits import Traits
from dsp.types import Reals

_LEAST_SYMBOLS, _LEAST_CROSSINGS = 20, 8
_CLEAR_SNR = 150.0
_SWEPT = 0.03, 0.15  # The share of a sweep over which its slope is measured.
_ONE_TONE = 0.6  # The share of a line from which it is a tone, which any clock may seem to fit.
# Smooth pulses leave too faint a clock in a short burst, so the usual rates are tried as well.
_USUAL_RATES_HZ = 2400.0, 4800.0, 6000.0, 9600.0


def angle_modulation(frequency: Reals, rate_hz: float, snr: float) -> Traits:
    """Return `chirp`, `fsk` or `fm`, if it is one. The frequency is in cycles per sample."""
    smooth = running_mean(frequency, 3)
    low, high = quantiles(smooth, 0.02, 0.98)
    if high - low > 0.4 / OVERSAMPLING and _sweeps(frequency, high - low):
        return Traits("chirp")
    if not (tone := line_share(frequency[:2048]) > _ONE_TONE):
        usual = [hertz / rate_hz for hertz in _USUAL_RATES_HZ if 0.08 < hertz / rate_hz < 0.28]
        for rate in chain((_symbol_rate(frequency, lag) for lag in (3, 13)), usual):
            if rate and (deviation := _open_eye(frequency, rate)):
                return Traits("fsk", None, round(deviation * rate_hz), round(rate * rate_hz))
    if deviation := _two_tones(smooth) or _two_tones(running_mean(frequency, 13)):
        return Traits("fsk", deviation_hz=round(deviation * rate_hz))
    smooth -= smooth.mean()
    # Data and sweeps fill their span more evenly than sound does, and noise may have hidden them.
    even = np.mean(smooth**4) < 2.6 * smooth.var() ** 2 and not tone and snr < _CLEAR_SNR
    if even or 2 * len(runs(running_mean(smooth, 5) > 0)) < _LEAST_CROSSINGS:
        return Traits()
    (peak,) = quantiles(np.abs(frequency - frequency.mean()), 0.99)
    return Traits("fm", deviation_hz=round(peak * rate_hz), ctcss_hz=ctcss_hz(frequency, rate_hz))


def _sweeps(frequency: Reals, span: float) -> bool:
    """Say whether the frequency mostly changes at one rate, up or down."""
    phase, lag = np.cumsum(frequency), 4
    while lag < len(phase) / 6:
        change = np.abs(phase[2 * lag :] - 2 * phase[lag:-lag] + phase[: -2 * lag]) / lag
        (usual,) = quantiles(change, 0.5)
        if _SWEPT[0] < usual / span < _SWEPT[1] and np.mean(abs(change / usual - 1) < 0.15) > 0.55:
            return True
        lag *= 4
    return False


def _symbol_rate(frequency: Reals, lag: int) -> float:
    """Return the rate at which the frequency steps, if it has one."""
    smooth = running_mean(frequency, lag)
    steps = (smooth[lag:] - smooth[:-lag]) ** 2
    clock = clock_of(steps, _LEAST_SYMBOLS / len(steps), 0.9 / lag)
    return clock.rate * clock.clear


def _open_eye(frequency: Reals, rate: float) -> float | None:
    """Return the deviation, if the symbols lie on two or four levels and look like data."""
    if len(frequency) * rate < _LEAST_SYMBOLS:
        return None
    symbols = at_symbols(running_mean(frequency, round(0.3 / rate)), rate)
    tenth = symbols.shape[1] // 10
    low, high = np.sort(symbols)[:, [tenth, -1 - tenth]].T[..., None]
    for steps in 1, 3:
        places = (symbols - low) / (high - low + 1e-30) * steps
        levels = np.rint(places).clip(0, steps)
        centred = levels - levels.mean(axis=1, keepdims=True)
        spacing = np.sum(centred * symbols, axis=1) / (np.sum(centred**2, axis=1) + 1e-30)
        spread = np.std(symbols - spacing[:, None] * levels, axis=1) / (spacing + 1e-30)
        best = int(spread.argmin())
        changes = np.mean(np.diff(2 * levels[best] > steps))  # A tone would change at every symbol.
        if spread[best] < _open(steps, symbols.shape[1]) and 0.2 < changes < 0.9:
            # Smooth pulses reach their two levels only in a run of equal symbols.
            return float(high[best, 0] - low[best, 0] if steps == 1 else steps * spacing[best]) / 2
    return None


def _open(steps: int, symbols: int) -> float:
    """Return the most spread of an open eye. Values without levels have 0.29 of the spacing."""
    return (0.2 if steps == 1 else 0.27) * (1 - 2 / symbols**0.5)


def _two_tones(frequency: Reals) -> float | None:
    """Return the deviation, if nearly all the time is spent at two frequencies."""
    upper = frequency > sum(quantiles(frequency, 0.03, 0.97)) / 2
    if not 0.05 < upper.mean() < 0.95 or len(runs(upper)) < 2:
        return None
    (low,), (high,) = quantiles(frequency[~upper], 0.5), quantiles(frequency[upper], 0.5)
    near = np.abs(frequency - np.where(upper, high, low)) < 0.1 * (high - low)
    return (high - low) / 2 if near.mean() > 0.6 else None  # A sine has 0.26.
