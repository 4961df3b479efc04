"""What a simulated transmitter sends. Each waveform has unit power, and is a function of time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsp.simulate import keyed, sound
from dsp.simulate.emitter import Emitter
from dsp.simulate.looped import Waveform
from dsp.types import Complexes, Reals

_TONES = np.array([0.171, 0.293, 0.437, 0.659, 1.0])  # Of an `fm` emitter, over the highest.
_PREAMBLE, _SYMBOLS = 8, 64
_SWEEP_CHIPS = 200  # A `chirp` takes this long, over its bandwidth.
_MAKERS = {
    "voice": sound.frequency_modulated,
    "wfm": sound.frequency_modulated,
    "am": sound.amplitude_modulated,
    "ssb": sound.amplitude_modulated,
    "distress": sound.distress,
    "ook": keyed.on_off,
    "fsk": keyed.frequency_shift,
    "psk": keyed.phase_shift,
    "ofdm": keyed.multicarrier,
}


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
    if emitter.kind in _MAKERS:
        wave, carrier = _MAKERS[emitter.kind](emitter, rng), np.exp(2j * np.pi * phases[0])
        return lambda time_s: wave(time_s) * carrier
    if emitter.kind in ("lora", "chirp"):
        turns = _chirps(emitter, rng)
    else:
        turns = _tones(emitter.bandwidth_hz, phases[1:]) if emitter.kind == "fm" else np.zeros_like
    return lambda time_s: np.exp(2j * np.pi * (turns(time_s) + phases[0]))


def _tones(bandwidth_hz: float, phases: Reals) -> Callable[[Reals], Reals]:
    tones_hz = _TONES * bandwidth_hz / 10 * (0.9 + 0.2 * phases)
    index = bandwidth_hz / 10 / tones_hz / (2 * np.pi)
    return lambda time_s: index @ np.sin(2 * np.pi * (tones_hz[:, None] * time_s + phases[:, None]))


def _chirps(emitter: Emitter, rng: np.random.Generator) -> Callable[[Reals], Reals]:
    """Return the phase of rising chirps. LoRa begins each at a place that carries a symbol."""
    lora = emitter.kind == "lora"
    chips = 2**emitter.spreading_factor if lora else _SWEEP_CHIPS
    symbols = np.append(np.zeros(_PREAMBLE), rng.integers(chips, size=_SYMBOLS * lora))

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
