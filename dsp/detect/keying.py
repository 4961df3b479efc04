"""Finds in the spectrogram when each span of bins is on."""

import numpy as np

from dsp.channelise.filterbank import OVERLAP
from dsp.detect.segment import extent
from dsp.jit import kernel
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


@kernel("in2 i8 i8 i8 i8 in1")
def series(power: Reals, first: int, end: int, low: int, high: int, weights: Reals) -> Reals:
    """Return each frame's weighted mean over some bins. With one over the noise, it is SNR + 1."""
    used, count, out = weights[low:high], np.float32(1e-30), np.empty(end - first)
    for weight in used:
        count += np.float32(weight > 0)
    at = first % len(power)
    for frame in range(len(out)):
        row, total = power[at, low:high], np.float32(0)
        for k in range(len(used)):
            total += row[k] * used[k]
        out[frame], at = total / count, at + 1 if at + 1 < len(power) else 0
    return out


@kernel("f8[::1] f8 f8")
def keying(snr: Reals, bins: float, channels: float) -> Mask:
    """Return the likeliest frames to be on, by Viterbi's method. A faint signal is always on."""
    sigma, on = np.sqrt(OVERLAP / (bins * channels)), np.ones(len(snr), np.bool_)
    highest_off = 3 * sigma + FLOOR_ERROR
    if snr.min() > highest_off:
        return on
    best, level, width = SIGMAS * sigma, 0.0, 1
    while width < len(snr):  # The best match to a pulse of any length gives the level when on.
        width, total = min(2 * width, len(snr)), 0.0
        for frame in range(len(snr)):
            total += snr[frame] - (snr[frame - width] if frame >= width else 0)
            if frame >= width - 1 and total > best * np.sqrt(width):
                best, level = total / np.sqrt(width), total / width
    quartile = np.sort(snr)[len(snr) // 4]
    if not level or (quartile > sigma and level < 2 * highest_off):
        return on
    between = min(level / 2, highest_off + 2 * max(quartile, 0) * (quartile < SKIRT * level))
    between = max(between, SKIRT * level / VALLEY)  # Another channel's clicks are no burst.
    slope = min(level / sigma, 4.0) / sigma
    # A narrow signal fades, so one frame at the noise says little, unless the signal is loud.
    fade = min(_SWITCH - 2, 1 + (bins + np.log1p(level)) / 2)
    switched = np.empty((len(snr), 2), np.bool_)
    lead = 0.0  # Of the best path that ends on, over the best that ends off.
    for frame in range(len(snr)):
        switched[frame, 0], switched[frame, 1] = lead > _SWITCH, lead < -_SWITCH
        lead = min(max(lead, -_SWITCH), _SWITCH)
        lead += min(max((snr[frame] - between) * slope, -fade), 2.5 * _SWITCH)
    state = lead > 0
    for frame in range(len(snr) - 1, -1, -1):
        on[frame] = state
        state ^= switched[frame, np.int64(state)]
    return on


@kernel("b1[::1] b1")
def bursts(on: Mask, fading: bool) -> Integers:
    """Return where bursts start and end. A pause that is short beside them does not count."""
    found, count, start = np.empty((len(on), 2), np.int64), 0, -1
    for frame in range(len(on) + 1):
        if frame < len(on) and on[frame]:
            start = frame if start < 0 else start
        elif start >= 0:
            before, now = found[count - 1, 1] - found[count - 1, 0], frame - start
            pause = max(before + now if fading else min(before, now) // 2, PAUSE_FRAMES)
            if count == _MOST_BURSTS or (count and start - found[count - 1, 1] < pause):
                found[count - 1, 1] = frame
            else:
                found[count, 0], found[count, 1], count = start, frame, count + 1
            start = -1
    return found[:count]


@kernel("in2 i8 i8 i8 i8 in1 f8 f8[::1]")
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
    spectrum = np.zeros(high - low)
    for frame in range(first, last):
        cells, used = power[frame % len(power), low:high], weights[low:high]
        for k in range(len(used)):
            spectrum[k] += (cells[k] * used[k] - (used[k] > 0)) / (last - first)
    start, end = extent(spectrum, np.sqrt(OVERLAP / ((last - first) * channels)))
    inside = np.maximum(spectrum[start:end], 1e-9)
    row[0], row[1] = low + start, low + end
    row[4] = low + np.sum(inside * np.arange(start, end)) / inside.sum()
    snr = np.maximum(series(power, first, last, low + start, low + end, weights) - 1, 1e-9)
    loud = np.flatnonzero(snr > SKIRT * snr.mean())
    start, end = min(loud[0], TAIL_FRAMES), max(loud[-1] + 1, len(snr) - TAIL_FRAMES)
    # A frame that the burst only partly fills has that part of its power.
    level = snr[start + 1 : end - 1].mean() if end - start > 2 else snr.max()
    row[2] = first + start + 1 - min(snr[start] / level, 1)
    row[3] = first + end - 1 + min(snr[end - 1] / level, 1)


@kernel("in2 i8[:,::1] i8[::1] i8 i8 i8 in1 f8")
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
    table, steady = np.empty((len(spans) * (_MOST_BURSTS + 1), 5)), np.zeros(len(spans), np.bool_)
    frames, count = np.empty((len(table), end - origin), np.bool_), 0
    for index in range(len(spans)):
        low, high, start = spans[index, 0], spans[index, 1], since[index]
        bins = max(np.count_nonzero(weights[low:high]), 1)
        snr = series(power, start, end, low, high, weights) - 1
        on = keying(snr, bins, channels)
        if not on.any() or (on.all() and start >= first - 2 * PAUSE_FRAMES):
            steady[index] = True
            continue
        # A faint burst may be wider than the span in which it showed, up to its neighbours.
        reach = max(high - low, _REACH_BINS)
        below = min(max(low - reach, spans[index - 1, 1] + 1 if index else 0), low)
        above = spans[index + 1, 0] - 1 if index + 1 < len(spans) else len(weights)
        above = max(min(high + reach, above), high)
        rest = np.ones(len(on), np.bool_)
        # A weak line sinks into the noise for many frames at a time.
        for a, b in bursts(on, 2 * (high - low) <= CHANNEL_BINS and snr[on].mean() < VALLEY**2):
            row, rest[max(a - 1, 0) : b + 1] = table[count], False
            _fit(power, start + a, start + b, below, above, weights, channels, row)
            frames[count] = False
            frames[count, start + a - origin : start + b - origin] = on[a:b]
            frames[count, : int(row[2]) - origin] = False
            frames[count, int(np.ceil(row[3])) - origin :] = False
            count += frames[count].any()
        rest[: max(first - start, 0)] = False
        left = np.flatnonzero(rest)
        if len(left) >= 2 * PAUSE_FRAMES and snr[left].mean() > FLOOR_ERROR:
            row = table[count]
            row[0], row[1], row[4] = low, high, (low + high - 1) / 2
            row[2], row[3] = start + left[0], start + left[-1] + 1
            frames[count] = False
            frames[count, start - origin :] = rest
            count += 1
    return table[:count], frames[:count], steady
