"""A decision tree on textbook features (Azzouz and Nandi, 1996; Dobre and others, 2007).

The first question is whether the bandwidth comes from the amplitude or from the phase (Cohen,
1995). Each answer then needs evidence of its own, and without that the result is `unknown`.
"""

import numpy as np
from msgspec.structs import replace

from dsp.classify.angle import angle_modulation
from dsp.classify.channel import OVERSAMPLING, Channel, channel_of
from dsp.classify.measures import (
    at_symbols,
    clock_of,
    fast_length,
    line_share,
    running_mean,
    runs,
    squared,
)
from dsp.classify.tones import swept_tone
from dsp.classify.traits import SWEPT_TONE, Traits
from dsp.types import Reals, Samples

_LEAST_SNR = 8.0  # Of the beam, in the signal's own band.
_LONG = 24 * OVERSAMPLING  # A run of this many samples can hold a modulation of its own.
_NOISE_STEP = 0.15  # Of the noise: what it adds to the square of a step in amplitude, or in phase.
_CARRIER_CYCLES = 6.0  # A carrier's spread in frequency, times its length.
_VOICE_HZ, _WIDEST_AM_HZ = (1800.0, 3600.0), 40e3
_SHORTEST_SOUND_S = 0.02
_LEAST_CARRIERS, _MOST_PREFIX = 16, 0.3


def classify(wave: Samples, rate_hz: float, noise: float, band: float = 1.0) -> Traits:
    """Return a beam's traits. Its noise has this power, and fills the share `band` of the rate."""
    if not (channel := channel_of(wave, rate_hz, noise, band)):
        return Traits()
    obw_hz = round(channel.obw_hz) if channel.whole else None
    return replace(_decide(channel, wave), obw_hz=obw_hz)


def _decide(channel: Channel, beam: Samples) -> Traits:
    power = squared(channel.wave)
    ordered = np.sort(power)
    total = np.cumsum(ordered)
    top = float(ordered[np.searchsorted(total, total[-1] / 2)])  # The level of most of the energy.
    if top < _LEAST_SNR * channel.noise:
        return Traits()
    envelope = np.sqrt(power / top)
    smooth = running_mean(envelope, 3)
    off, between = np.mean(smooth < 0.33), np.mean((smooth > 0.33) & (smooth < 0.67))
    keyed = off > 0.12 and between < 0.65 * min(off, 1 - off - between)
    keyed &= power[smooth > 1.3].sum() < 0.12 * total[-1]
    if off + between > 0.25 and swept_tone(envelope, channel.rate_hz):
        return Traits("am", flag=SWEPT_TONE)
    active = running_mean(power, 3 if keyed else _LONG) > top * (0.25 if keyed else 0.08)
    if not len(spans := runs(active)):  # It is no more than a click.
        return Traits()
    start, end = spans[np.diff(np.append(0, np.cumsum(power))[spans]).argmax()].tolist()
    edge = min((end - start) // 8, 2 * OVERSAMPLING if keyed else _LONG // 2)
    wave = channel.wave[start + edge : end - edge]
    pulsed = keyed and len(spans) > 2
    inside = Traits()
    if len(wave) > _LONG * (1 if pulsed else 0.5):
        inside = _of_run(channel._replace(wave=wave), beam, paused=len(spans) > 1)
    if pulsed and inside.modulation not in ("fsk", "psk", "chirp"):
        return _on_off(envelope, channel.rate_hz)
    return inside


def _frequency(wave: Samples) -> Reals:
    steps = wave[1:] * wave[:-1].conj()
    return np.angle(steps) / (2 * np.pi)


def _on_off(envelope: Reals, rate_hz: float) -> Traits:
    if line_share(envelope) > 0.9:  # A square wave's fundamental has 0.81.
        return Traits("am")
    edges = np.diff(running_mean(envelope, 3)) ** 2
    shortest = float(np.quantile(np.diff(runs(envelope > 0.5).ravel()), 0.15))
    clock = clock_of(edges, 0.7 / shortest, 1.3 / shortest)
    return Traits("ook", symbol_rate_hz=round(clock.rate * rate_hz) if clock.clear else None)


def _of_run(channel: Channel, beam: Samples, *, paused: bool) -> Traits:
    """Classify a signal that is on throughout."""
    wave, noise = channel.wave, channel.noise
    power, frequency = squared(wave), _frequency(wave)
    signal, envelope = float(power.mean()) - noise, np.sqrt(power)
    if signal < _LEAST_SNR / 2 * noise:
        return Traits()
    kurtosis = (float(np.mean(power**2)) - 4 * signal * noise - 2 * noise**2) / signal**2
    weight = envelope[1:] * envelope[:-1]
    turning = 2 * np.pi * (frequency - weight @ frequency / weight.sum())
    by_amplitude = max(float(np.mean(np.diff(envelope) ** 2)) - _NOISE_STEP * noise, 0)
    by_phase = max(float(np.mean(weight * turning**2)) - _NOISE_STEP * noise, 0)
    plain = kurtosis < 1.05
    if plain and by_amplitude + by_phase < signal * (2 * np.pi * _CARRIER_CYCLES / len(wave)) ** 2:
        return Traits("carrier")
    if by_amplitude + by_phase < _NOISE_STEP * noise:
        return Traits("carrier" if plain and line_share(wave) > 0.8 else "unknown")
    share = by_amplitude / (by_amplitude + by_phase)
    if share < 0.15:
        return angle_modulation(frequency, channel.rate_hz, signal / (noise + 1e-30))
    line = line_share(wave[: max(len(wave) // 4, 4 * _LONG)])  # A short stretch allows for drift.
    if line > 0.45 and len(wave) < _SHORTEST_SOUND_S * channel.rate_hz:
        return Traits("ook" if kurtosis > 1.25 else "unknown")
    if line > 0.45 and share > 0.8:
        return Traits("am" if channel.whole and channel.width_hz < _WIDEST_AM_HZ else "unknown")
    if kurtosis < 1.7 and (rate := _phase_shifts(wave)) and line_share(wave) < 0.2:
        return Traits("psk", symbol_rate_hz=round(rate * channel.rate_hz))
    if channel.obw_hz < _VOICE_HZ[1]:
        speaks = paused or kurtosis > 2.3 or line_share(wave) > 0.15
        speaks |= kurtosis > 1.7 and channel.obw_hz > _VOICE_HZ[0]
        return Traits("ssb" if speaks and kurtosis > 1.25 else "unknown")
    if kurtosis > 1.7 and _has_cyclic_prefix(beam):
        return Traits("ofdm")
    gaussian = abs(kurtosis - 2) < 0.1 + 4 * (OVERSAMPLING / len(wave)) ** 0.5
    return Traits("noise" if gaussian and len(wave) > 4 * _LONG and line < 0.15 else "unknown")


def _phase_shifts(wave: Samples) -> float | None:
    """Return the symbol rate, if there is a clock at which the symbols lie around a circle."""
    clock = clock_of(squared(wave[2:] - wave[:-2]), 20 / len(wave), 1.25 / OVERSAMPLING)
    if not clock.clear:
        return None
    symbols = at_symbols(wave, clock.rate)
    level = squared(symbols)
    best = int((kurtosis := np.mean(level**2, axis=1) / level.mean(axis=1) ** 2).argmin())
    turns = np.exp(1j * np.diff(np.angle(symbols[best])))
    return clock.rate if kurtosis[best] < 1.15 and abs(turns.mean()) < 0.7 else None


def _has_cyclic_prefix(beam: Samples) -> bool:
    """Say whether a small part of the signal comes again, always after the same time."""
    spectrum = squared(np.fft.fft(beam, fast_length(len(beam) * 9 // 8)))
    alike = squared(np.fft.ifft(spectrum)[: len(beam) // 8])
    first = _LEAST_CARRIERS * len(spectrum) * np.sum(spectrum**2.0) / np.sum(spectrum) ** 2 / 2
    later = alike[round(first) :] / alike[0]
    if len(later) < _LONG:
        return False
    peak = int(later.argmax())
    before = alike[max(round(first) + peak - _LONG, round(first) // 2) : round(first) + peak - 4]
    chance = max(before.mean() / alike[0], later.mean())
    return bool(chance * np.log(len(later) / 1e-4) < later[peak] < _MOST_PREFIX**2)
