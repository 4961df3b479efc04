"""What a simulated transmitter sends. Each waveform has unit power, and is a function of time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsp.simulate.emitter import Emitter
from dsp.types import Complexes, Reals

Waveform = Callable[[Reals], Complexes]

_TONES = np.array([0.171, 0.293, 0.437, 0.659, 1.0])  # Of an `fm` emitter, over the highest.
_PROGRAMME_S = 4.0  # Voice and music repeat after this long.
_PILOT_HZ = 19e3
_PREAMBLE, _SYMBOLS = 8, 64


class Recorded(NamedTuple):
    """One channel of real samples."""

    samples: Complexes
    rate_hz: float


def span_hz(emitter: Emitter, recorded: Recorded | None) -> float:
    """Return a width that holds the waveform and its skirts."""
    if recorded:
        return recorded.rate_hz
    return emitter.bandwidth_hz * {"tone": 0, "noise": 1.1, "fm": 1.6}.get(emitter.kind, 2)


def waveform(
    emitter: Emitter, recorded: Recorded | None, rate_hz: float, phases: Reals
) -> Waveform:
    """Return the waveform, to be read at `rate_hz`. `phases` are six random turns."""
    if recorded:
        return _played(emitter, recorded, rate_hz)
    rng = np.random.default_rng(int(phases[0] * 2**32))
    if emitter.kind in ("voice", "wfm"):
        turns = _programme(emitter, rng)
    elif emitter.kind == "lora":
        turns = _chirps(emitter, rng)
    else:
        turns = _tones(emitter.bandwidth_hz, phases[1:]) if emitter.kind == "fm" else np.zeros_like
    return lambda time_s: np.exp(2j * np.pi * (turns(time_s) + phases[0]))


def _tones(bandwidth_hz: float, phases: Reals) -> Callable[[Reals], Reals]:
    tones_hz = _TONES * bandwidth_hz / 10 * (0.9 + 0.2 * phases)
    index = bandwidth_hz / 10 / tones_hz / (2 * np.pi)
    return lambda time_s: index @ np.sin(2 * np.pi * (tones_hz[:, None] * time_s + phases[:, None]))


def _programme(emitter: Emitter, rng: np.random.Generator) -> Callable[[Reals], Reals]:
    """Return the phase of FM that carries syllables with pauses, or music with a stereo pilot."""
    from scipy.interpolate import CubicSpline

    voice = emitter.kind == "voice"
    count = round(_PROGRAMME_S * (24e3 if voice else 96e3))
    time_s, hertz = (
        np.arange(count + 1) * _PROGRAMME_S / count,
        np.fft.rfftfreq(count, _PROGRAMME_S / count),
    )

    def noise(low_hz: float, high_hz: float) -> Reals:
        lines = rng.standard_normal(2 * len(hertz)).view(complex)
        shaped = np.fft.irfft(
            lines * ((low_hz < hertz) & (hertz < high_hz)) / np.sqrt(hertz + low_hz)
        )
        return shaped / shaped.std()

    if voice:
        pitch = np.cumsum(140 + 25 * noise(0.2, 3)) * _PROGRAMME_S / count
        sound = sum(np.sin(2 * np.pi * n * pitch) * noise(0.5, 8) / n for n in range(2, 19))
        sound = np.tanh(sound * np.maximum(noise(1, 5) + 0.5, 0))
    else:
        sound = np.tanh(0.5 * noise(50, 15e3))
    deviation_hz = emitter.bandwidth_hz * (0.2 if voice else 0.34)
    turns = np.cumsum(np.append(0, sound - sound.mean())) * deviation_hz * _PROGRAMME_S / count
    turns[-1] = turns[0]
    spline = CubicSpline(time_s, turns, bc_type="periodic")
    pilot = 0.0 if voice else 0.1 * deviation_hz / _PILOT_HZ / (2 * np.pi)
    return lambda when_s: spline(when_s) + pilot * np.sin(2 * np.pi * _PILOT_HZ * when_s)


def _chirps(emitter: Emitter, rng: np.random.Generator) -> Callable[[Reals], Reals]:
    """Return the phase of LoRa: rising chirps, each begun at a place that carries a symbol."""
    chips = 2**emitter.spreading_factor
    symbols = np.append(np.zeros(_PREAMBLE), rng.integers(chips, size=_SYMBOLS))

    def turns(time_s: Reals) -> Reals:
        number, chip = np.divmod((time_s - emitter.start_s) * emitter.bandwidth_hz, chips)
        shift = symbols[number.astype(int) % len(symbols)]
        folded = np.maximum(chip - (chips - shift), 0)
        return chip * (chip / (2 * chips) + shift / chips - 0.5) - folded

    return turns


def _played(emitter: Emitter, recorded: Recorded, rate_hz: float) -> Waveform:
    """Resample a recording. Its power is taken over the samples in which it is on."""
    from scipy.signal import resample

    power = np.abs(recorded.samples) ** 2
    length = max(round(len(power) * rate_hz / recorded.rate_hz), 1)
    table = resample(recorded.samples, length) / np.sqrt(power[power > 0.1 * power.mean()].mean())
    table, period = np.append(table, 0), round((emitter.period_s or 0) * rate_hz) or length

    def play(time_s: Reals) -> Complexes:
        place = np.floor((time_s - emitter.start_s) * rate_hz + 0.37).astype(int)
        place = np.where(place >= 0, place % period if emitter.loop else place, length)
        return table[np.minimum(place, length)]

    return play
