"""Demodulation, de-emphasis and automatic gain."""

from math import exp
from typing import Literal, NamedTuple

import numpy as np

from dsp.audio.decimate import Decimator, Downconverter, low_pass, oscillator
from dsp.types import Reals, Samples

Mode = Literal["nfm", "wfm", "am", "usb", "lsb", "cw"]


class Channel(NamedTuple):
    """What a mode takes from the air, and gives to the ear."""

    middle_hz: float
    """From the carrier."""
    width_hz: float
    slope_hz: float
    audio_hz: float
    audio_rate_hz: int = 16_000
    emphasis_s: float = 0.0
    tones_below_hz: float = 0.0
    """Signalling under the voice, such as CTCSS at 67 to 254 Hz, is taken out."""


CHANNELS: dict[Mode, Channel] = {
    # Narrow FM is emphasised by anything from 0 to 750 us. This is between those, to the ear.
    "nfm": Channel(0, 12_500, 3_500, 3_400, emphasis_s=200e-6, tones_below_hz=255),
    "wfm": Channel(0, 180_000, 80_000, 15_000, 48_000, 50e-6),
    "am": Channel(0, 8_000, 2_000, 4_000),
    "usb": Channel(1_600, 2_600, 400, 3_400),
    "lsb": Channel(-1_600, 2_600, 400, 3_400),
    "cw": Channel(0, 800, 400, 1_500),
}
_CW_TONE_HZ, _TONE_SLOPE_HZ = 700.0, 100.0
_OVERSAMPLING = 8  # Then straight lines between samples are good enough to change the rate.
_LEVEL, _RELEASE_S, _OFFSET_S = 0.5, 2.0, 0.1
_LEAST_DEVIATION = 0.08  # Of the width, so that a silent FM carrier's hiss is not turned up.


def guess_mode(frequency_hz: float, bandwidth_hz: float, modulation: str = "unknown") -> Mode:
    """Return the mode for a modulation; or, where that does not tell, the usual one in the band."""
    if modulation in ("am", "ook"):
        return "am"
    if modulation == "ssb":
        return "lsb" if frequency_hz < 10e6 else "usb"
    if modulation in ("fm", "fsk"):
        return "wfm" if bandwidth_hz > 70e3 or 87.5e6 < frequency_hz < 108e6 else "nfm"
    if bandwidth_hz > 70e3 or 87.5e6 < frequency_hz < 108e6:
        return "wfm"
    if 108e6 <= frequency_hz < 137e6 or 225e6 < frequency_hz < 380e6 or frequency_hz < 1.7e6:
        return "am"
    if frequency_hz >= 30e6:
        return "nfm"
    if bandwidth_hz > 5e3:
        return "am"
    return "cw" if bandwidth_hz < 600 else "lsb" if frequency_hz < 10e6 else "usb"


class Demodulator:
    """One unbroken run of a beam in, sound between -1 and 1 out."""

    def __init__(
        self, mode: Mode, offset_hz: float, rate_hz: float, broadcast_emphasis_s: float = 50e-6
    ) -> None:
        self._mode, self._channel = mode, (spec := CHANNELS[mode])
        band = offset_hz + spec.middle_hz, spec.width_hz, spec.slope_hz
        self._down = Downconverter(*band, rate_hz, _OVERSAMPLING * spec.audio_hz)
        self._rate_hz = rate_hz = self._down.rate_hz
        taps = low_pass(1.13 * spec.audio_hz / rate_hz, 0.26 * spec.audio_hz / rate_hz)
        if steps := (broadcast_emphasis_s if mode == "wfm" else spec.emphasis_s) * rate_hz:
            decay = np.exp(-np.arange(8 * steps) / steps)
            taps = np.convolve(taps, decay / decay.sum())
        factor = max(int(rate_hz / (_OVERSAMPLING * spec.audio_hz)), 1)
        self._smoother = Decimator(taps[::-1], factor, real=True)
        self._step = rate_hz / factor / spec.audio_rate_hz
        self._last, self._count = np.complex64(0), 0
        self._tail, self._smoothed, self._given = np.zeros(1, np.float32), 0, 0
        self._offset: float | None = None
        self._peak = 0.0
        self._high_pass = None
        if spec.tones_below_hz:
            edge_hz = spec.tones_below_hz + _TONE_SLOPE_HZ / 2
            taps = -low_pass(edge_hz / spec.audio_rate_hz, _TONE_SLOPE_HZ / spec.audio_rate_hz)
            taps[len(taps) // 2] += 1
            self._high_pass = Decimator(taps, 1, real=True)

    def feed(self, beam: Samples) -> Reals:
        """Return the sound that is ready."""
        if not len(narrow := self._down.feed(beam[None])[0]):
            return np.zeros(0)
        smooth = np.append(self._tail, self._smoother.feed(self._detect(narrow)[None]))
        self._count += len(narrow)
        self._tail, start = smooth[-1:], self._smoothed - 1
        self._smoothed += len(smooth) - 1
        first, self._given = self._given, int((self._smoothed - 1) // self._step) + 1
        places = np.arange(first, self._given) * self._step - start
        sound = np.interp(places, np.arange(len(smooth)), smooth)
        if self._high_pass:
            sound = self._high_pass.feed(sound.astype(np.float32)[None])[0]
        return self._level(sound)

    def _detect(self, narrow: Samples) -> Reals:
        if self._mode == "am":
            return np.abs(narrow)
        if self._mode in ("nfm", "wfm"):
            before, self._last = np.append(self._last, narrow[:-1]), narrow[-1]
            return np.angle(narrow * before.conj()) * (self._rate_hz / (2 * np.pi))
        turns = (self._channel.middle_hz or _CW_TONE_HZ) / self._rate_hz
        return (narrow * oscillator(turns * self._count, turns, len(narrow))).real

    def _level(self, sound: Reals) -> Reals:
        """Take the carrier's offset away, and follow the peaks: at once up, and slowly down."""
        if not len(sound):
            return sound
        length_s, mean = len(sound) / self._channel.audio_rate_hz, float(sound.mean())
        before = mean if self._offset is None else self._offset
        self._offset = mean + (before - mean) * exp(-length_s / _OFFSET_S)
        sound = sound - np.linspace(before, self._offset, len(sound))
        least = _LEAST_DEVIATION * self._channel.width_hz if self._channel.emphasis_s else 1e-20
        peak = max(float(np.abs(sound).max()), self._peak * exp(-length_s / _RELEASE_S), least)
        peaks = np.linspace(max(self._peak, _LEVEL * peak), peak, len(sound))
        self._peak = peak
        return np.clip(_LEVEL * sound / peaks, -1, 1)
