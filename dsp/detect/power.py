"""Reads the map of power over time and frequency: where it flashes, and when a signal is on.

The map is a ring, so frame `n` is its row `n % len(power)`.
"""

import numpy as np

from dsp.channelise.filterbank import OVERLAP
from dsp.channelise.kernels import BATCH_FRAMES
from dsp.jit import kernel
from dsp.types import Integers, Mask, Reals

GAP_FRAMES = 4
"""The shortest pause that ends a burst."""

_FLASH_SIGMAS = 5.5  # Lenient: the coherence of a flash's own cells confirms it.
_POOL, _SCALES = 4, 3
_SEEN_SIGMAS = 6.0
_SWITCH = 10.0  # The log-likelihood that keying on or off must gain.
_FLOOR_ERROR = 0.1
_FADING_BINS = 3  # A signal this narrow fades for many frames.


@kernel("in2 i8 i8 in1 f8 b1[::1]")
def flashes(power: Reals, first: int, end: int, weights: Reals, channels: float, hit: Mask) -> None:
    """Mark groups of 4, 16 or 64 bins that two batches in a row make much brighter than usual.

    `weights` are one over each bin's mean power, or zero where it is to be left out.
    """
    groups = len(weights) // _POOL
    row, count = np.empty(len(weights), np.float32), np.zeros(2 * groups, np.float32)
    sums, before = np.zeros(2 * groups, np.float32), np.zeros(2 * groups, np.float32)
    peak = np.zeros(2 * groups, np.float32)
    used = groups + groups // _POOL + groups // _POOL**2
    for frame in range(first - BATCH_FRAMES, end, BATCH_FRAMES):
        if frame < first:  # Count the bins of each group first.
            for k in range(len(row)):
                row[k] = weights[k] > 0
        else:
            at = frame % len(power)
            a, b, c, d = power[at], power[at + 1], power[at + 2], power[at + 3]
            for k in range(len(row)):
                row[k] = (a[k] + b[k] + c[k] + d[k]) * weights[k]
        for n in range(groups):
            sums[n] = row[4 * n] + row[4 * n + 1] + row[4 * n + 2] + row[4 * n + 3]
        for n in range(used - groups):
            sums[groups + n] = sums[4 * n] + sums[4 * n + 1] + sums[4 * n + 2] + sums[4 * n + 3]
        for n in range(used):
            if frame < first:
                count[n] = sums[n]
            else:
                peak[n], before[n] = max(peak[n], sums[n] + before[n]), sums[n]
    n = 0
    for scale in range(1, _SCALES + 1):
        size = _POOL**scale
        for start in range(0, len(hit) - size + 1, size):
            cells = 2 * BATCH_FRAMES * count[n]
            # The cube root of a Gamma variable is normal (Wilson and Hilferty, 1931).
            root = 1 + _FLASH_SIGMAS * np.sqrt(OVERLAP / (9 * channels * cells + 1e-9))
            if peak[n] > cells * root * root * root and cells:
                fresh = True
                for k in range(start, start + size):
                    fresh &= not hit[k]
                for k in range(start, start + size * fresh):
                    hit[k] = True
            n += 1


@kernel("in2 i8 i8 i8 in1 f4[::1] f4")
def series(
    power: Reals, first: int, low: int, high: int, weights: Reals, out: Reals, less: float
) -> None:
    """Write each frame's weighted mean over some bins. Over the noise and less one, it is SNR."""
    used, count = weights[low:high], np.float32(1e-30)
    for weight in used:
        count += np.float32(weight > 0)
    at = first % len(power)
    for frame in range(len(out)):
        row, total = power[at, low:high], np.float32(0)
        for k in range(len(used)):
            total += row[k] * used[k]
        out[frame] = total / count - less
        at = at + 1 if at + 1 < len(power) else 0


@kernel("in1 f8 f8 b1[::1]")
def _decode(snr: Reals, bins: float, channels: float, on: Mask) -> None:
    """Find the likeliest keying by Viterbi's method. A faint signal is taken as always on."""
    sigma = np.sqrt(OVERLAP / (bins * channels))
    on[:] = True
    least, most, total = snr[0], snr[0], 0.0
    for value in snr:
        least, most, total = min(least, value), max(most, value), total + value
    if least > 3 * sigma + _FLOOR_ERROR and most < 4 * total / len(snr):
        return
    below, step, base = least, most - least, 0.0
    for _ in range(24):  # Find the lower quartile by halving.
        step, count = step / 2, 0
        for value in snr:
            count += value < below + step
        below += step * (4 * count <= len(snr))
    if below > sigma and most > 6 * (below + 2 * sigma):  # Bursts on top of a steady signal.
        base = below + sigma
        sigma *= np.sqrt(1 + base * (2 + channels * base))
    elif sigma < below < 6 * sigma + _FLOOR_ERROR:
        return
    best, level, width = _SEEN_SIGMAS * sigma, 0.0, 1
    while width < len(snr):
        width, total = min(2 * width, len(snr)), 0.0
        for frame in range(len(snr)):
            total += snr[frame] - (snr[frame - width] if frame >= width else base)
            if frame >= width - 1 and total > best * np.sqrt(width):
                best, level = total / np.sqrt(width), total / width
    if not level:
        return
    between = base + min(level / 2, 3 * sigma + _FLOOR_ERROR)
    slope = min(level / sigma, 4.0) / sigma
    fade = min(8.0, 1 + bins / 2)  # A narrow signal fades by itself, so one frame says little.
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


@kernel("in2 i8[:,::1] i8[::1] i8 in1 f8")
def bursts(
    power: Reals, spans: Integers, since: Integers, end: int, weights: Reals, channels: float
) -> Integers:
    """Return rows of a span's index, and the frames at which a burst in it starts and ends.

    Each span is read from its frame in `since`. A pause that is short beside the bursts either
    side of it is part of one transmission.
    """
    found = np.empty((len(spans) * (len(power) // GAP_FRAMES + 1), 3), np.int64)
    count = 0
    for index in range(len(spans)):
        low, high, first = spans[index, 0], spans[index, 1], since[index]
        snr, on = np.empty(end - first, np.float32), np.zeros(end - first + 1, np.bool_)
        series(power, first, low, high, weights, snr, 1)
        bins = 0
        for k in range(low, high):
            bins += weights[k] > 0
        _decode(snr, max(bins, 1), channels, on[:-1])
        start = -1
        for frame in range(first, end + 1):
            if on[frame - first]:
                start = frame if start < 0 else start
            elif start >= 0:
                last = found[count - 1]
                before, now = last[2] - last[1], frame - start
                pause = before + now if high - low <= _FADING_BINS else min(before, now) // 2
                if count and last[0] == index and start - last[2] < max(pause, GAP_FRAMES):
                    last[2] = frame
                else:
                    found[count, 0], found[count, 1], found[count, 2] = index, start, frame
                    count += 1
                start = -1
    return found[:count]


@kernel("in2 i8[::1] i8 i8 in1 f8")
def extent(
    power: Reals, frames: Integers, low: int, high: int, weights: Reals, channels: float
) -> tuple[int, int, float]:
    """Return the best stretch of these bins in these frames, and the bin at its centre of power."""
    snr = np.zeros(high - low, np.float32)
    for frame in frames:
        row, used = power[frame % len(power), low:high], weights[low:high]
        for k in range(len(snr)):
            snr[k] += row[k] * used[k] - np.float32(used[k] > 0)
    snr /= len(frames)
    sigma = np.sqrt(OVERLAP / (len(frames) * channels))
    cost, first, last = sigma, 0, len(snr)
    for _ in range(3):
        best, running, start = 0.0, 0.0, 0
        for k in range(len(snr)):
            if running <= 0:
                running, start = 0.0, k
            running += snr[k] - cost * (weights[low + k] > 0)
            if running > best:
                best, first, last = running, start, k + 1
        mean = snr[first:last].mean()
        cost = max(0.05 * mean, min(0.4 * mean, 3 * sigma))
    total = moment = 0.0
    for k in range(first, last):
        weight = max(snr[k], 1e-9)
        total, moment = total + weight, moment + weight * k
    return low + first, low + last, low + moment / total
