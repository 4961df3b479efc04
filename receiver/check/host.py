"""Readies this machine for the DSP, and measures what it can hold."""

import time

import numpy as np

from receiver.config import Config
from receiver.model.block import Block

_SIGNALS, _TRIAL_S, _BLOCK = 16, 0.6, 1 << 16
_SPARE = 0.7
"""Of one core. The rest is for bursts, echoes and moving the samples."""


def highest_rate_hz(config: Config, center_hz: float, rate_hz: float) -> float:
    """Return the sample rate that one core can hold with 16 signals, from a trial at this one."""
    from dsp.geometry import steering
    from receiver.pipeline.offline import Pipeline

    rng, pipeline = np.random.default_rng(0), Pipeline(config.undecoded, config.load_calibrations())
    length = max(_BLOCK * 5 // config.channels, 1 << 14) * 4
    spectra = rng.standard_normal((config.channels, 2 * length), np.float32).view(np.complex64)
    for index, first in enumerate(np.linspace(0.05, 0.95, _SIGNALS) * length):
        wave = steering(config.array.positions, center_hz, np.array([137.5 * index]))[0]
        signal = rng.standard_normal(length // 100 * 2).view(complex)
        spectra[:, int(first) : int(first) + len(signal)] += 5 * np.outer(wave, signal)
    samples = np.fft.ifft(spectra).astype(np.complex64)
    count = int(min(_TRIAL_S * rate_hz / length, 50)) + 2
    for index in range(2 * count):  # The first half makes the plans and learns the noise.
        if index == count:
            start_s = time.thread_time()
        first = index * length
        list(pipeline.feed(Block(first, round(first * 1e9 / rate_hz), center_hz, rate_hz, samples)))
    return _SPARE * count * length / (time.thread_time() - start_s)
