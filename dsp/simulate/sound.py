"""Waveforms that carry sound: speech and music by FM, AM and SSB, and a distress beacon's wail."""

import numpy as np

from dsp.simulate.emitter import Emitter
from dsp.simulate.looped import Waveform, looped
from dsp.types import Reals

_PROGRAMME_S = 4.0  # Voice and music repeat after this long.
_VOICE_HZ, _MUSIC_HZ = 24e3, 96e3
_PILOT_HZ = 19e3
_AM_DEPTH, _CTCSS_SHARE = 0.85, 0.2
_WAIL_HZ, _WAILS_A_SECOND = (1500.0, 500.0), 3.0
_LOWEST_SPEECH_HZ = 300.0


def _programme(rng: np.random.Generator, *, voice: bool) -> Reals:
    """Return syllables with pauses, or music, between -1 and 1."""
    count = round(_PROGRAMME_S * (_VOICE_HZ if voice else _MUSIC_HZ))
    hertz = np.fft.rfftfreq(count, _PROGRAMME_S / count)

    def noise(low_hz: float, high_hz: float) -> Reals:
        lines = rng.standard_normal(2 * len(hertz)).view(complex)
        shaped = np.fft.irfft(
            lines * ((low_hz < hertz) & (hertz < high_hz)) / np.sqrt(hertz + low_hz)
        )
        return shaped / shaped.std()

    if not voice:
        return np.tanh(0.5 * noise(50, 15e3))
    pitch = np.cumsum(140 + 25 * noise(0.2, 3)) * _PROGRAMME_S / count
    sound = sum(np.sin(2 * np.pi * n * pitch) * noise(0.5, 8) / n for n in range(2, 19))
    return np.asarray(np.tanh(sound * np.maximum(noise(1, 5) + 0.5, 0)))


def frequency_modulated(emitter: Emitter, rng: np.random.Generator) -> Waveform:
    """Return narrow FM with speech and perhaps a CTCSS tone, or broadcast FM with its pilot."""
    voice = emitter.kind == "voice"
    sound, deviation_hz = _programme(rng, voice=voice), emitter.bandwidth_hz * 0.2
    deviation_hz = deviation_hz if voice else emitter.bandwidth_hz * 0.34
    if emitter.ctcss_hz:  # Such a radio keeps speech out of its tone's band.
        above = np.arange(len(sound) // 2 + 1) > _LOWEST_SPEECH_HZ * _PROGRAMME_S
        sound = np.fft.irfft(np.fft.rfft(sound) * above)
    steps = np.cumsum(np.append(0, sound - sound.mean()))[:-1]
    turns = looped(steps * deviation_hz * _PROGRAMME_S / len(sound), _PROGRAMME_S)
    tone_hz, share = (emitter.ctcss_hz, _CTCSS_SHARE) if voice else (_PILOT_HZ, 0.1)
    index = share * deviation_hz / tone_hz if tone_hz else 0.0
    return lambda time_s: np.exp(
        1j * (2 * np.pi * turns(time_s) + index * np.sin(2 * np.pi * (tone_hz or 0) * time_s))
    )


def amplitude_modulated(emitter: Emitter, rng: np.random.Generator) -> Waveform:
    """Return speech on a carrier, or as an upper sideband that is centred on the frequency."""
    lines = np.fft.fft(_programme(rng, voice=True))
    hertz = np.fft.fftfreq(len(lines), 1 / _VOICE_HZ)
    if emitter.kind == "am":
        sound = np.fft.ifft(lines * (np.abs(hertz) < emitter.bandwidth_hz / 2)).real
        table = 1 + _AM_DEPTH * sound / np.abs(sound).max() + 0j
    else:
        width_hz = min(emitter.bandwidth_hz, 2700.0)
        kept = lines * (hertz > 300) * (hertz < 300 + width_hz)
        table = np.fft.ifft(np.roll(kept, -round((300 + width_hz / 2) * _PROGRAMME_S)))
    return looped(table / np.sqrt(np.mean(np.abs(table) ** 2)), _PROGRAMME_S)


def distress(emitter: Emitter, rng: np.random.Generator) -> Waveform:
    """Return AM by a tone that sweeps down again and again, as ICAO's Annex 10 prescribes."""
    (high_hz, low_hz), begin = _WAIL_HZ, rng.random()

    def wave(time_s: Reals) -> Reals:
        part = (time_s * _WAILS_A_SECOND + begin) % 1
        turns = part * (high_hz + (low_hz - high_hz) * part / 2) / _WAILS_A_SECOND
        return (1 + np.tanh(2 * np.sin(2 * np.pi * turns))) / 1.29  # A square wave, rounded off.

    return wave
