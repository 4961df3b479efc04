"""Finds in the spectrogram when each span of bins is on.

The searches here go from frame to frame, so they are plain loops, which Cython compiles.
"""

from math import log1p

import numpy as np

from dsp.channelise.filterbank import OVERLAP
from dsp.detect.segment import extent
from dsp.thresholds import (
    CHANNEL_BINS,
    FLOOR_ERROR,
    PAUSE_FRAMES,
    SIGMAS,
    SKIRT,
    TAIL_FRAMES,
    VALLEY,
)
from dsp.types import Integers, Mask, Reals

_SWITCH = 10.0  # The log-likelihood that keying on or off must gain.
_REACH_BINS = 32
_MOST_BURSTS = 32


def _series(power: Reals, first: int, low: int, high: int, weights: Reals, snr: Reals) -> None:
    """Write some bins' SNR in each frame from `first` on. `weights` are one over the noise."""
    count = 1e-30
    for k in range(low, high):
        count += 1.0 if weights[k] > 0 else 0.0
    for frame in range(len(snr)):
        at, total = (first + frame) % len(power), 0.0
        for k in range(low, high):
            total += power[at, k] * weights[k]
        snr[frame] = total / count - 1


def _always_on(snr: Reals, sigma: float) -> bool:
    for frame in range(len(snr)):  # noqa: SIM110  A generator would not compile to a plain loop.
        if snr[frame] <= 3 * sigma + FLOOR_ERROR:
            return False
    return True


def _level(snr: Reals, sigma: float) -> float:
    """Return the level of the pulse, of any length, that matches best; zero if none is clear."""
    best, level, width = SIGMAS * sigma, 0.0, 1
    while width < len(snr):
        width, total = min(2 * width, len(snr)), 0.0
        root = float(width) ** 0.5
        for frame in range(len(snr)):
            total += snr[frame] - (snr[frame - width] if frame >= width else 0)
            if frame >= width - 1 and total > best * root:
                best, level = total / root, total / width
    return level


def keying(snr: Reals, bins: float, channels: float) -> Mask:
    """Return the likeliest frames to be on, by Viterbi's method. A faint signal is always on."""
    sigma, result = (OVERLAP / (bins * channels)) ** 0.5, np.ones(len(snr), bool)
    level, highest_off = _level(snr, sigma), 3 * sigma + FLOOR_ERROR
    if not level or _always_on(snr, sigma):
        return result
    quartile = np.sort(snr)[len(snr) // 4]
    if quartile > sigma and level < 2 * highest_off:
        return result
    between = min(level / 2, highest_off + 2 * max(quartile, 0) * (quartile < SKIRT * level))
    between = max(between, SKIRT * level / VALLEY)  # Another channel's clicks are no burst.
    slope = min(level / sigma, 4.0) / sigma
    # A narrow signal fades, so one frame at the noise says little, unless the signal is loud.
    fade = min(_SWITCH - 2, 1 + (bins + log1p(level)) / 2)
    # This is how far the best path that ends on is ahead of the best that ends off.
    lead, leads = 0.0, np.empty(len(snr))
    for frame in range(len(snr)):
        leads[frame], lead = lead, min(max(lead, -_SWITCH), _SWITCH)
        lead += min(max((snr[frame] - between) * slope, -fade), 2.5 * _SWITCH)
    on, state = result, lead > 0
    for frame in range(len(snr) - 1, -1, -1):
        on[frame] = state
        state = leads[frame] >= -_SWITCH if state else leads[frame] > _SWITCH
    return result


def bursts(on: Mask, fading: bool) -> Integers:
    """Return where bursts start and end. A pause that is short beside them does not count."""
    result = np.zeros((_MOST_BURSTS, 2), np.int64)
    found, count, start = result, 0, -1
    for frame in range(len(on) + 1):
        if frame < len(on) and on[frame]:
            start = frame if start < 0 else start
        elif start >= 0:
            before, now = found[max(count - 1, 0), 1] - found[max(count - 1, 0), 0], frame - start
            pause = max(before + now if fading else min(before, now) // 2, PAUSE_FRAMES)
            if count == _MOST_BURSTS or (count and start - found[count - 1, 1] < pause):
                found[count - 1, 1] = frame
            else:
                found[count, 0], found[count, 1], count = start, frame, count + 1
            start = -1
    return result[:count]


def _fit(
    power: Reals,
    first: int,
    last: int,
    low: int,
    high: int,
    weights: Reals,
    channels: float,
    row: Reals,
) -> None:
    """Write a burst's own bins, its start and end to a part of a frame, and its centre."""
    spectrum, snr, length = np.zeros(high - low), np.empty(last - first), last - first
    for frame in range(first, last):
        at = frame % len(power)
        for k in range(low, high):
            if weights[k] > 0:
                spectrum[k - low] += (power[at, k] * weights[k] - 1) / length
    start, end = extent(spectrum, (OVERLAP / (length * channels)) ** 0.5)
    total = moment = 0.0
    for k in range(start, end):
        total, moment = total + max(spectrum[k], 1e-9), moment + k * max(spectrum[k], 1e-9)
    row[0], row[1], row[4] = low + start, low + end, low + moment / total
    _series(power, first, low + start, low + end, weights, snr)
    total = level = 0.0
    for frame in range(length):
        snr[frame] = max(snr[frame], 1e-9)
        total, level = total + snr[frame], max(level, snr[frame])
    start, end = 0, length
    while start < TAIL_FRAMES and snr[start] <= SKIRT * total / length:
        start += 1
    while end > length - TAIL_FRAMES and snr[end - 1] <= SKIRT * total / length:
        end -= 1
    # A frame that the burst only partly fills has that part of its power.
    if end - start > 2:
        level = 0.0
        for frame in range(start + 1, end - 1):
            level += snr[frame] / (end - start - 2)
    row[2] = first + start + 1 - min(snr[start] / level, 1)
    row[3] = first + end - 1 + min(snr[end - 1] / level, 1)


def _marked(snr: Reals, marks: Mask) -> tuple[int, float, int, int]:
    """Return how many frames are marked, their mean SNR, and where they start and end."""
    count, total, first, last = 0, 0.0, 0, 0
    for frame in range(len(snr)):
        if marks[frame]:
            first, last = first if count else frame, frame + 1
            count, total = count + 1, total + snr[frame]
    return count, total / max(count, 1), first, last


def tiles(
    power: Reals,
    spans: Integers,
    since: Integers,
    origin: int,
    first: int,
    end: int,
    weights: Reals,
    channels: float,
) -> tuple[Reals, Mask, Mask]:
    """Return the bursts in spans that are not on from `first` to `end`, and which spans are.

    Each span is read from its frame in `since`. A burst has a row of bins, frames and centre,
    and a row of the frames from `origin` that are on. So has what is left between a span's
    bursts, if that is more than noise.
    """
    most, count, room = len(spans) * (_MOST_BURSTS + 1), 0, np.empty(end - origin)
    results = np.empty((most, 5)), np.empty((most, end - origin), bool), np.ones(len(spans), bool)
    table, frames, steady = results
    for index in range(len(spans)):
        low, high, start, bins = spans[index, 0], spans[index, 1], since[index], 0
        for k in range(low, high):
            bins += 1 if weights[k] > 0 else 0
        snr, bins, recent = room[: end - start], max(bins, 1), start >= first - 2 * PAUSE_FRAMES
        _series(power, start, low, high, weights, snr)
        if recent and _always_on(snr, (OVERLAP / (bins * channels)) ** 0.5):
            continue
        on = keying(snr, bins, channels)
        length, mean, a, b = _marked(snr, on)
        if not length or (length == len(on) and recent):
            continue
        # A faint burst may be wider than the span in which it showed, up to its neighbours.
        # One that was held back gets only its skirts, since its earlier neighbours are not here.
        steady[index], reach = False, max(high - low, _REACH_BINS) if recent else CHANNEL_BINS
        below = min(max(low - reach, spans[index - 1, 1] + 1 if index else 0), low)
        above = spans[index + 1, 0] - 1 if index + 1 < len(spans) else len(weights)
        above = max(min(high + reach, above), high)
        rest = np.ones(len(on), bool)
        # A weak line sinks into the noise for many frames at a time.
        found = bursts(on, 2 * (high - low) <= CHANNEL_BINS and mean < VALLEY**2)
        for k in range(len(found)):
            a, b, used = found[k, 0], found[k, 1], False
            _fit(power, start + a, start + b, below, above, weights, channels, table[count])
            rest[max(a - 1, 0) : b + 1] = False
            frames[count, :] = False
            for frame in range(start + a, start + b):
                if on[frame - start] and table[count, 2] - 1 < frame < table[count, 3]:
                    frames[count, frame - origin] = used = True
            count += used
        rest[: max(first - start, 0)] = False
        length, mean, a, b = _marked(snr, rest)
        if length >= 2 * PAUSE_FRAMES and mean > FLOOR_ERROR:
            table[count, 0], table[count, 1], table[count, 4] = low, high, (low + high - 1) / 2
            table[count, 2], table[count, 3] = start + a, start + b
            frames[count, :] = False
            frames[count, start - origin :] = rest
            count += 1
    return results[0][:count], results[1][:count], results[2]
