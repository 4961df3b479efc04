"""Finds Mode S replies in the samples themselves, since each is shorter than one frame.

A reply is four pulses of half a microsecond, and then 56 or 112 bits. Each bit is a pulse in the
first or the second half of its microsecond (ICAO Annex 10, volume IV).
"""

from collections.abc import Iterator
from math import ceil
from typing import NamedTuple

import numpy as np

from dsp.linalg import eigen
from dsp.types import Integers, Reals, Samples

LEAST_RATE_HZ, LONGEST_S = 2e6, 128e-6
_PULSES_US = np.array([0.25, 1.25, 3.75, 4.75])  # Their middles.
_QUIET_US = np.array([2.25, 2.75, 5.75, 6.25, 6.75])
_DATA_US, _FINE_HZ, _MARGIN_S = 8.0, 12e6, 4e-6
_FORMATS = 0, 4, 5, 11, 16, 17, 18, 20, 21
_MOST_TRIES = 500


class Reply(NamedTuple):
    """One reply. Its start and its end are samples."""

    start: float
    end: float
    bits: bytes
    sure: bool
    """Whether most bits are plain, so that it is a reply even if its parity is not known."""


def find_replies(samples: Samples, rate_hz: float, first: int, last: int) -> Iterator[Reply]:
    """Yield the likely replies that start between two samples. Unsure ones may overlap."""
    parts = samples.view(np.float32)
    power = np.einsum("ci,ci->i", parts, parts)
    power = power[::2] + power[1::2]
    free = 0.0
    for start in _preambles(power, rate_hz, first, last)[:_MOST_TRIES].tolist():
        low, high = max(start - ceil(_MARGIN_S * rate_hz), 0), start + ceil(LONGEST_S * rate_hz)
        if start >= free and (reply := _sliced(samples[:, low:high], rate_hz, start - low)):
            free = low + reply.end if reply.sure else free
            yield reply._replace(start=low + reply.start, end=low + reply.end)


def _preambles(power: Reals, rate_hz: float, first: int, last: int) -> Integers:
    """Return the samples at which the four pulses stand out, with data after them."""
    per_us = rate_hz / 1e6
    last = min(last, len(power) - ceil(LONGEST_S * rate_hz / 2))
    total = np.append(0, np.cumsum(power, dtype=float))
    noise, data = float(np.median(power[::37])), round(24 * per_us)
    places = first + np.flatnonzero(
        total[first + data : last + data] - total[first:last] > 1.6 * noise * data
    )

    def around(middles_us: Reals, width_us: float) -> Reals:
        starts = np.rint((middles_us - width_us / 2) * per_us).astype(int)[:, None] + places
        width = max(round(width_us * per_us), 1)
        return np.asarray(total[starts + width] - total[np.maximum(starts, 0)]) / width

    pulses, quiet = around(_PULSES_US + 0.2, 0.85), around(_QUIET_US + 0.2, 0.4)
    level = pulses.mean(axis=0)
    good = (pulses.min(axis=0) > 0.4 * level) & (quiet.mean(axis=0) < 0.4 * level)
    good &= (quiet.max(axis=0) < 0.8 * level) & (level > 1.8 * noise)
    places, score = places[good], (level - 2 * quiet.mean(axis=0))[good]
    groups = np.cumsum(np.diff(places, prepend=-10 * per_us) > per_us)
    order = np.lexsort((-score, groups))
    return np.asarray(places[order[np.unique(groups[order], return_index=True)[1]]])


def _sliced(samples: Samples, rate_hz: float, start: int) -> Reply | None:
    """Read the bits from a beam, at the timing that parts them best."""
    early = samples[:, start : start + round(64e-6 * rate_hz)]
    beam = eigen(early @ early.conj().T)[1][:, 0].conj() @ samples
    factor, half = ceil(_FINE_HZ / rate_hz), len(beam) // 2
    lines = np.fft.fft(beam)
    fine = np.abs(np.fft.ifft(np.insert(lines, half, np.zeros((factor - 1) * len(beam)))))
    per_us = factor * rate_hz / 1e6
    starts = start * factor + np.arange(-round(0.6 * per_us), round(0.6 * per_us) + 1)[:, None]

    def at(middles_us: Reals) -> Reals:
        return np.interp(starts + middles_us * per_us, np.arange(len(fine)), fine, right=0)

    bits_us = _DATA_US + np.arange(112)
    early_half, late_half = at(bits_us + 0.25), at(bits_us + 0.75)
    pulses, between = at(_PULSES_US).mean(axis=1), at(_PULSES_US + 0.5).mean(axis=1)
    best = int((np.abs(early_half - late_half)[:, :56].mean(axis=1) + pulses - between).argmax())
    bits = early_half[best] > late_half[best]
    count = 112 if bits[0] else 56
    higher, lower = (pick(early_half, late_half)[best, :count] for pick in (np.maximum, np.minimum))
    packed = np.packbits(bits[:count]).tobytes()
    if packed[0] >> 3 not in _FORMATS or np.mean(higher > 0.4 * pulses[best]) < 0.85:
        return None
    plain = (higher > 0.5 * pulses[best]) & (higher < 2 * pulses[best]) & (lower < 0.85 * higher)
    begin = float(starts[best, 0]) / factor
    end = begin + (_DATA_US + count) * rate_hz / 1e6
    return Reply(begin, end, packed, bool(plain.mean() > 0.85))
