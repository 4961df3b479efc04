"""Tones and rhythms that tell what a signal is for."""

import numpy as np

from dsp.classify.measures import clock_of, fast_length, squared
from dsp.types import Reals

_CTCSS_HZ = np.fromstring(
    "67.0 69.3 71.9 74.4 77.0 79.7 82.5 85.4 88.5 91.5 94.8 97.4 100.0 103.5 107.2 110.9 114.8 "
    "118.8 123.0 127.3 131.8 136.5 141.3 146.2 151.4 156.7 159.8 162.2 165.5 167.9 171.3 173.8 "
    "177.3 179.9 183.5 186.2 189.9 192.8 196.6 199.5 203.5 206.5 210.7 218.1 225.7 229.1 233.6 "
    "241.8 250.3 254.1 ",
    sep=" ",
)
_BELOW_VOICE_HZ, _CTCSS_ERROR_HZ, _LEAST_CTCSS_S = (55.0, 270.0), 0.5, 0.07
# A beacon's tone sweeps over 700 Hz or more between 300 and 1600 Hz, two to four times a second.
_WAIL_HZ, _WAIL_HZ_PER_S, _WAIL_WINDOW_S = (270.0, 1700.0), (1100.0, 6500.0), 0.016
_MAINS_HZ, _MAINS_ERROR = np.array([50.0, 60.0, 100.0, 120.0]), 0.03


def ctcss_hz(sound: Reals, rate_hz: float) -> float | None:
    """Return the standard tone that lies under the voice, if one does."""
    if len(sound) < _LEAST_CTCSS_S * rate_hz:
        return None
    step = max(int(rate_hz / (8 * _BELOW_VOICE_HZ[1])), 1)
    sound = sound[: len(sound) // step * step].reshape(-1, step).mean(axis=1)
    size = fast_length(round(4 * rate_hz / step))
    power = squared(np.fft.rfft((sound - sound.mean()) * np.hanning(len(sound)), size))
    hertz = np.fft.rfftfreq(size, step / rate_hz)
    power *= (hertz > _BELOW_VOICE_HZ[0]) & (hertz < _BELOW_VOICE_HZ[1])
    found_hz = hertz[power.argmax()]
    # Under a Hann window, a steady tone's peak is as if it were one and a half bins wide.
    pure = 1.5 * power.max() * size / len(sound) > 0.92 * power.sum()
    nearest_hz = float(_CTCSS_HZ[np.abs(_CTCSS_HZ - found_hz).argmin()])
    loud = power.max() > 1e-3 * sound.var() * len(sound) ** 2 / 8
    return nearest_hz if pure and loud and abs(nearest_hz - found_hz) < _CTCSS_ERROR_HZ else None


def swept_tone(envelope: Reals, rate_hz: float) -> bool:
    """Say whether an envelope carries the wail of a distress beacon (ICAO Annex 10, volume III)."""
    length = round(_WAIL_WINDOW_S * rate_hz)
    if rate_hz < 2 * _WAIL_HZ[1] or len(envelope) < 4 * length:
        return False
    windows = np.lib.stride_tricks.sliding_window_view(envelope, length)[:: length // 2][:16]
    windows = (windows - windows.mean(axis=1, keepdims=True)) * np.hanning(length)
    power = squared(np.fft.rfft(windows, size := fast_length(8 * length)))
    tone_hz = power.argmax(axis=1) * rate_hz / size
    share = 3 * power.max(axis=1) / (length * squared(windows).sum(axis=1) + 1e-30)
    heard = (share > 0.5) & (tone_hz > _WAIL_HZ[0]) & (tone_hz < _WAIL_HZ[1])
    slopes = np.diff(tone_hz) * rate_hz / (length // 2)
    usual = float(np.median(slopes))
    steady = heard[1:] & (np.abs(slopes - usual) < 0.6 * abs(usual))
    return _WAIL_HZ_PER_S[0] < abs(usual) < _WAIL_HZ_PER_S[1] and steady.mean() > 0.65


def mains_keyed(power: Reals, rate_hz: float) -> bool:
    """Say whether a power rises and falls with the mains, once or twice in each of its cycles."""
    if len(power) < 3 * rate_hz / _MAINS_HZ[0]:
        return False
    clock = clock_of(power, 0.6 * _MAINS_HZ[0] / rate_hz, 2.2 * _MAINS_HZ[-1] / rate_hz)
    near = np.abs(clock.rate * rate_hz / _MAINS_HZ - 1).min() < _MAINS_ERROR
    return bool(clock.clear and clock.depth > 0.3 and near)
