"""Finds a signal's own band and time in a beam, and measures its occupied bandwidth."""

from math import ceil
from typing import NamedTuple

import numpy as np

from dsp.classify.measures import fast_length, running_mean, squared
from dsp.thresholds import SIGMAS
from dsp.types import Reals, Samples

OVERSAMPLING = 4
"""A channel's samples in the time that is one over its width."""
_OCCUPIED = 0.99
_GROUPS = 128
_FAINTEST_SIDEBANDS = 1e-3
_LEAST_SAMPLES, _MOST_SAMPLES, _LONGEST_PAUSE = 48, 8192, 1024
_ROOM = 1.3


class Channel(NamedTuple):
    """A signal, filtered to its own band, from where it first is on to where it last is."""

    wave: Samples
    rate_hz: float
    noise: float
    obw_hz: float
    whole: bool
    """Whether the beam was wide enough for it."""

    @property
    def width_hz(self) -> float:
        """The width of its band, which unlike `obw_hz` has a strong carrier's faint sidebands."""
        return self.rate_hz / OVERSAMPLING


def _edges(power: Reals, share: float) -> tuple[int, int]:
    total = np.maximum.accumulate(np.cumsum(power))
    low, high = np.searchsorted(total, total[-1] * np.array([1 - share, 1 + share]) / 2).tolist()
    return low, high + 1


def channel_of(wave: Samples, rate_hz: float, noise: float, band: float) -> Channel | None:
    """Return the channel, unless there is only noise. That fills the share `band` of the rate."""
    power = running_mean(squared(wave), 16)
    on = power > min(max(3 * noise, 0.05 * power.max()), power.max() / 2)
    first, last = on.argmax(), len(on) - on[::-1].argmax()
    near = running_mean(on, _LONGEST_PAUSE) > 0
    wave = wave[max(first - 16, 0) : last + 16][near[max(first - 16, 0) : last + 16]]
    if len(wave) < _LEAST_SAMPLES:
        return None
    count, size = len(wave), fast_length(len(wave) + 16)
    # The ends are tapered, since a cut would spread a carrier over the band.
    taper, edge = np.ones(count, np.float32), min(count // 10, _LONGEST_PAUSE // 2)
    taper[:edge] = taper[: -edge - 1 : -1] = np.sin(np.pi / 2 * np.arange(edge) / edge) ** 2
    spectrum = squared(np.fft.fftshift(np.fft.fft(wave * taper, size)))
    floor, group = noise / band * (taper**2).sum(), max(size // _GROUPS, 4)
    heard = running_mean(spectrum, group) > floor * (1 + SIGMAS * 0.7 / np.sqrt(group))
    excess = (spectrum - floor) * heard
    if not excess.sum() > 0:
        return None
    low, high = _edges(excess, _OCCUPIED)
    obw_hz, sidebands, peak = (high - low) * rate_hz / size, excess.copy(), int(excess.argmax())
    sidebands[max(peak - 16, 0) : peak + 17] = 0
    if _FAINTEST_SIDEBANDS < sidebands.sum() / excess.sum() < 0.2:
        wider = _edges(sidebands, 0.95)
        low, high = min(low, wider[0]), max(high, wider[1])
    middle, width = (low + high) // 2, max(high - low, 32)
    length, half = fast_length(OVERSAMPLING * width), min(ceil(_ROOM * width / 2), size // 2)
    offsets, lines = np.arange(-half, half), np.zeros(length, np.complex64)
    gain = np.sin(np.pi / 2 * np.clip((half - np.abs(offsets)) / (0.12 * width), 0, 1)) ** 2
    lines[offsets] = np.fft.fft(wave, size)[(offsets + middle - size // 2) % size] * gain
    narrow = np.fft.ifft(lines)[: count * length // size] * np.float32(length / size)
    energy = np.cumsum(squared(narrow))
    start = int(np.append(0, energy[_MOST_SAMPLES:] - energy[:-_MOST_SAMPLES]).argmax())
    return Channel(
        np.asarray(narrow[start : start + _MOST_SAMPLES], np.complex64),
        rate_hz * length / size,
        noise * min((gain**2).sum() / size / band, 1),
        obw_hz,
        high - low < 0.9 * band * size,
    )
