"""The vices of a cheap radio, added to clean samples in the order in which it adds them."""

from collections.abc import Iterable, Iterator
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct, field

from dsp.simulate.emitter import Decibels
from dsp.simulate.synthesis import NOISE_RMS
from dsp.types import Samples

_ROLL_OFF_ORDER = 8
_SPUR_BANDWIDTH_HZ = 12_500.0


class Spur(Struct, frozen=True):
    """A carrier made inside the radio, which stays where it is when the radio is tuned."""

    offset_hz: float
    snr_db: Decibels = 10.0
    in_phase: bool = False


class Radio(Struct, frozen=True):
    """Each default is that of a perfect radio."""

    bits: Annotated[int, Meta(ge=4, le=16)] | None = None
    dc_offset: Annotated[float, Meta(ge=0, le=1)] = 0.0
    iq_gain_db: Annotated[float, Meta(ge=-3, le=3)] = 0.0
    iq_phase_deg: Annotated[float, Meta(ge=-20, le=20)] = 0.0
    iq_spread: Annotated[float, Meta(ge=0, le=1)] = 0.3
    passband: Annotated[float, Meta(ge=0.1, le=1)] = 1.0
    spurs: list[Spur] = field(default_factory=list, name="spur")


def receive(
    radio: Radio, blocks: Iterable[Samples], channels: int, rate_hz: float, seed: int
) -> Iterator[tuple[Samples, bool]]:
    """Yield each block as the radio gives it, and whether it clipped."""
    if radio == Radio():
        yield from ((samples, False) for samples in blocks)
        return
    from scipy.signal import butter, sosfilt

    rng = np.random.default_rng([seed, 1])
    gain_db, phase_deg = 1 + radio.iq_spread * rng.standard_normal((2, channels, 1))
    skew = 10 ** (radio.iq_gain_db * gain_db / 20)
    skew = skew * np.exp(1j * np.radians(radio.iq_phase_deg * phase_deg))
    leak = ((1 - skew) / (1 + skew)).astype(np.complex64)
    turns = np.exp(2j * np.pi * rng.random((len(radio.spurs) + 1, channels, 1))).astype(
        np.complex64
    )
    sections = butter(_ROLL_OFF_ORDER, min(radio.passband, 0.999), output="sos").astype(np.float32)
    state, first = np.zeros((len(sections), channels, 2), np.complex64), 0
    for samples in blocks:
        time_s = (first + np.arange(samples.shape[1])) / rate_hz
        first += len(time_s)
        for spur, turn in zip(radio.spurs, turns, strict=False):
            level = NOISE_RMS * np.sqrt(10 ** (spur.snr_db / 10) * _SPUR_BANDWIDTH_HZ / rate_hz)
            line = (level * np.exp(2j * np.pi * spur.offset_hz * time_s)).astype(np.complex64)
            samples = samples + (line if spur.in_phase else turn * line)
        if radio.passband < 1:
            samples, state = sosfilt(sections, samples, zi=state)
        samples = samples + leak * samples.conj() + np.float32(radio.dc_offset) * turns[-1]
        clipped = False
        if radio.bits:
            parts, steps = np.ascontiguousarray(samples).view(np.float32), 2 ** (radio.bits - 1)
            clipped = bool(np.abs(parts).max() >= 1)
            parts = (np.clip(np.floor(parts * steps), -steps, steps - 1) + 0.5) / steps
            samples = parts.view(np.complex64)
        yield samples, clipped
