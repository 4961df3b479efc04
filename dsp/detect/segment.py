"""Cuts the occupied bins into spans that each hold the same sources throughout.

It cuts freely, since `dsp.doa.join` puts the parts of one signal together again. A bin's
signature is its whitened covariance less the part that noise could explain: a traceless matrix,
held as a row of reals whose length is the matrix's Frobenius norm.
"""

import numpy as np

from dsp.jit import kernel
from dsp.thresholds import (
    CHANNEL_BINS,
    DYNAMIC_RANGE,
    SECOND_SOURCE,
    SIGMAS,
    SIGNATURE_CHANGE,
    SKIRT,
    VALLEY,
)
from dsp.types import Integers, Mask, Planes, Reals

_WINDOW_BINS = 3
_TENTATIVE, _FINAL = 1, 2
_TINY = np.float32(1e-30)


@kernel("in1 in1 f8 f8")
def _distance(a: Reals, b: Reals, noise_a: float, noise_b: float) -> float:
    """Return the angle between two signatures, scaled so that 1 is the most within one signal."""
    aa = bb = ab = np.float32(0)
    for n in range(len(a)):
        aa, bb, ab = aa + a[n] * a[n], bb + b[n] * b[n], ab + a[n] * b[n]
    aa, bb, ab = aa + _TINY, bb + _TINY, max(ab, _TINY)
    chance = (1 + SIGMAS * np.sqrt(2 / len(a))) * (noise_a / aa + noise_b / bb)
    return float(max(1 - (ab / aa) * (ab / bb), _TINY) / (SIGNATURE_CHANGE + chance))


@kernel("in2 i8[::1] in1 f8 i8[::1]")
def _cut(rows: Reals, bins: Integers, power: Reals, snapshots: float, cuts: Integers) -> None:
    """Mark the rows that follow a gap, a valley or a sudden change of signature."""
    count, size = rows.shape
    change = np.zeros(count + 1, np.float32)
    left, right = np.zeros(size, np.float32), np.zeros(size, np.float32)
    first, peak, valley, lowest = 0, 0.0, 0.0, 0
    for k in range(count):
        if k == 0 or bins[k] > bins[k - 1] + 1:
            cuts[k], first, peak, valley = _TENTATIVE, k, power[k], power[k]
            continue
        if power[k] > VALLEY * valley and peak > VALLEY * valley:
            cuts[lowest], peak = _FINAL, 0.0
        if power[k] > peak:
            peak = valley = power[k]
        elif power[k] < valley:
            valley, lowest = power[k], k
        before, after = min(_WINDOW_BINS, k - first), 1
        while after < _WINDOW_BINS and k + after < count and bins[k + after] == bins[k] + after:
            after += 1
        left[:], right[:] = 0, 0
        for step in range(-before, after):
            side = left if step < 0 else right
            for n in range(size):
                side[n] += rows[k + step, n]
        change[k] = _distance(left, right, before / snapshots, after / snapshots)
    for k in range(1, count):
        if change[k] > 1 and change[k] >= change[k - 1] and change[k] > change[k + 1]:
            cuts[k] = max(cuts[k], _TENTATIVE)


@kernel("in2 in1 f8 i8[::1]")
def _cut_at_second_sources(rows: Reals, power: Reals, snapshots: float, cuts: Integers) -> Mask:
    """Mark where a weaker source starts or ends under a louder one, whose signature hides it.

    Return the rows that have a second source.
    """
    channels, shared, near = np.sqrt(rows.shape[1]), False, cuts.copy()
    several = np.empty(len(rows), np.bool_)
    least = max(SECOND_SOURCE, 1 + SIGMAS / np.sqrt((channels - 1) * snapshots))
    for k in range(len(rows)):
        squares = np.float32(0)
        for value in rows[k]:
            squares += value * value
        # The Frobenius norm is nearly the largest eigenvalue, where that one stands out.
        rest = (1 - np.sqrt(squares + 1 / channels) - 2 * DYNAMIC_RANGE) * power[k]
        now = rest > (1 - 1 / channels) * (np.sqrt(least) if shared else least)
        if now != shared and not near[max(k - 2, 0) : k + _WINDOW_BINS].any():
            cuts[k] = _FINAL
        shared = several[k] = now
    return several


@kernel("f4[:,::1] f8[:,::1] i8[:,::1] b1[::1] f8")
def _mend(sums: Reals, totals: Reals, spans: Integers, final: Mask, snapshots: float) -> None:
    """Undo tentative cuts between like signatures, the most alike first. A span is emptied.

    `totals` holds each span's power, the sum of its bins' squared powers, and its power in bins
    with a second source.
    """
    count = len(spans)
    following, score = np.arange(1, count + 1), np.full(count, -1.0)
    while True:
        best, before_best, before, a = -1, -1, -1, 0
        while following[a] < count:
            b = following[a]
            if score[a] < 0:
                noise_a, noise_b = totals[a, 1] / snapshots, totals[b, 1] / snapshots
                score[a] = _distance(sums[a], sums[b], noise_a, noise_b)
                # A signal at the edge of detection has holes. For any other, a gap is a valley.
                weak = a if totals[a, 0] < totals[b, 0] else b
                faint = np.sum(sums[weak] ** 2) < totals[weak, 0] ** 2 / VALLEY
                widest = max(spans[a, 1] - spans[a, 0], spans[b, 1] - spans[b, 0], 12)
                if final[b] or spans[b, 0] - spans[a, 1] > widest * faint:
                    score[a] = 2.0
                # Where sources share a channel, each of its lines has another mixture of them.
                narrow = a if spans[a, 1] - spans[a, 0] < spans[b, 1] - spans[b, 0] else b
                if (
                    spans[b, 0] == spans[a, 1]
                    and spans[narrow, 1] - spans[narrow, 0] < CHANNEL_BINS
                    and 2 * totals[a + b - weak, 2] > totals[a + b - weak, 0]
                    and (
                        spans[weak, 1] - spans[weak, 0] <= 2
                        or totals[weak, 0] > 2 * DYNAMIC_RANGE * totals[a + b - weak, 0]
                    )
                ):
                    score[a] = min(score[a], 0.99)
            if score[a] < 1 and (best < 0 or score[a] < score[best]):
                best, before_best = a, before
            before, a = a, b
        if best < 0:
            return
        b = following[best]
        for n in range(sums.shape[1]):
            sums[best, n] += sums[b, n]
        totals[best] += totals[b]
        spans[best, 1], spans[b, 1] = spans[b, 1], spans[b, 0]
        following[best] = following[b]
        score[best] = score[before_best] = -1.0


@kernel("f8[::1] f8")
def extent(excess: Reals, sigma: float) -> tuple[int, int]:
    """Return the stretch most likely to hold a signal, from its power over noise of this sigma."""
    first, last = 0, len(excess)
    for _ in range(2):
        mean = excess[first:last].mean()
        cost = max(SKIRT * mean, min(0.4 * mean, 3 * sigma))
        best, running, start = 0.0, 0.0, 0
        for k in range(len(excess)):
            if running <= 0:
                running, start = 0.0, k
            running += excess[k] - cost
            if running > best:
                best, first, last = running, start, k + 1
    return first, last


@kernel("in3 in1 b1[::1] f8")
def segment(planes: Planes, power: Reals, found: Mask, snapshots: float) -> tuple[Integers, Reals]:
    """Return (spans, 2) ranges of bins, and a measure of the signal's power in every bin.

    `planes` are white with unit trace, and `power` is the trace that they had, over the noise's.
    """
    channels, bins = len(planes), np.flatnonzero(found)
    rows, own = np.empty((len(bins), channels**2), np.float32), power[bins]
    for i in range(channels):
        for j in range(channels):
            weight, centre = (1.0, 1 / channels) if i == j else (np.sqrt(2), 0.0)
            for row in range(len(bins)):
                rows[row, i * channels + j] = planes[i, j, bins[row]] * weight - centre
    cuts = np.zeros(len(bins), np.int64)
    _cut(rows, bins, own, snapshots, cuts)
    several = _cut_at_second_sources(rows, own, snapshots, cuts)
    starts, pieces = np.flatnonzero(cuts), np.cumsum(cuts > 0) - 1
    sums, totals = np.zeros((len(starts), channels**2), np.float32), np.zeros((len(starts), 3))
    spans = np.empty((len(starts), 2), np.int64)
    for row in range(len(bins)):
        piece = pieces[row]
        spans[piece, 0], spans[piece, 1] = bins[starts[piece]], bins[row] + 1
        totals[piece, 0] += own[row]
        totals[piece, 1] += np.float64(own[row]) ** 2
        totals[piece, 2] += own[row] * several[row]
        for n in range(channels**2):
            sums[piece, n] += rows[row, n] * own[row]
    _mend(sums, totals, spans, cuts[starts] == _FINAL, snapshots)
    kept, excess = np.flatnonzero(spans[:, 1] > spans[:, 0]), np.full(len(found), 1e-30)
    for piece in kept:
        start = starts[piece]
        end = np.searchsorted(bins, spans[piece, 1])
        along, norm = np.zeros(end - start), np.sqrt(np.sum(sums[piece] ** 2) + _TINY)
        for row in range(start, end):
            for n in range(channels**2):
                along[row - start] += rows[row, n] * sums[piece, n]
            along[row - start] *= own[row] / norm
            excess[bins[row]] = max(along[row - start], 1e-30)
        first, last = extent(along, own[start:end].min() / (channels * np.sqrt(snapshots)))
        spans[piece, 0], spans[piece, 1] = bins[start + first], bins[start + last - 1] + 1
    return spans[kept], excess
