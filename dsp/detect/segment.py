"""Cuts the occupied bins into segments that each keep one spatial signature.

A bin's signature is its whitened covariance less the part that noise could explain: a
traceless matrix, held as a row of reals whose length is the matrix's Frobenius norm.
"""

import numpy as np

from dsp.jit import kernel
from dsp.types import Integers, Mask, Planes, Reals

GAP_BINS = 3
"""Segments this close touch. It is also the width of the hole at DC."""

_WINDOW_BINS = 3
_VALLEY = 4.0
_TOLERANCE = 0.12  # Share of a signature's energy that may differ within one signal.
_SKIRT = 30.0
_TINY = np.float32(1e-30)


@kernel("in3 i8[::1] f4[:,::1]")
def _signatures(planes: Planes, bins: Integers, rows: Reals) -> None:
    channels = len(planes)
    for i in range(channels):
        for j in range(channels):
            weight, centre = (1.0, 1 / channels) if i == j else (2**0.5, 0.0)
            for row in range(len(bins)):
                rows[row, i * channels + j] = planes[i, j, bins[row]] * weight - centre


@kernel("in1 in1 f8 f8")
def _distance(a: Reals, b: Reals, noise_a: float, noise_b: float) -> float:
    """Return the angle between two signatures, scaled so that 1 is the most that is chance."""
    aa = bb = ab = np.float32(0)
    for n in range(len(a)):
        aa += a[n] * a[n]
        bb += b[n] * b[n]
        ab += a[n] * b[n]
    aa, bb, ab = aa + _TINY, bb + _TINY, max(ab, _TINY)
    chance = (1 + 7 / np.sqrt(len(a))) * (noise_a / aa + noise_b / bb)
    return float(max(1 - (ab / aa) * (ab / bb), _TINY) / (_TOLERANCE + chance))


@kernel("in2 i8[::1] in1 f8 b1[::1]")
def _cut(rows: Reals, bins: Integers, power: Reals, snapshots: float, cuts: Mask) -> None:
    """Mark the rows that follow a gap, a valley or a sudden change of signature."""
    count, size = rows.shape
    change = np.zeros(count + 1, np.float32)
    left, right = np.zeros(size, np.float32), np.zeros(size, np.float32)
    first, peak, valley, lowest = 0, 0.0, 0.0, 0
    for k in range(count):
        if k == 0 or bins[k] > bins[k - 1] + 1:
            cuts[k], first, peak, valley = True, k, power[k], power[k]
            continue
        if power[k] > _VALLEY * valley and peak > _VALLEY * valley:
            cuts[lowest], peak = True, 0.0
        if power[k] > peak:
            peak = valley = power[k]
        elif power[k] < valley:
            valley, lowest = power[k], k
        before, after = min(_WINDOW_BINS, k - first), 1
        while after < _WINDOW_BINS and k + after < count and bins[k + after] == bins[k] + after:
            after += 1
        for n in range(size):
            left[n], right[n] = rows[k - 1, n], rows[k, n]
        for step in range(1, before):
            for n in range(size):
                left[n] += rows[k - 1 - step, n]
        for step in range(1, after):
            for n in range(size):
                right[n] += rows[k + step, n]
        change[k] = _distance(left, right, before / snapshots, after / snapshots)
    for k in range(1, count):
        if change[k] > 1 and change[k] >= change[k - 1] and change[k] > change[k + 1]:
            cuts[k] = True


@kernel("f4[:,::1] f8[:,::1] i8[:,::1] f8")
def _join(sums: Reals, totals: Reals, spans: Integers, snapshots: float) -> None:
    """Join neighbours of like signature, the most alike first; a joined span is emptied.

    `totals` holds each piece's power and the sum of its bins' squared powers.
    """
    count = len(spans)
    following = np.arange(1, count + 1)
    score = np.full(count, -1.0)
    while True:
        best, before_best, before, a = -1, -1, -1, 0
        while following[a] < count:
            b = following[a]
            if score[a] < 0:
                score[a] = _distance(
                    sums[a], sums[b], totals[a, 1] / snapshots, totals[b, 1] / snapshots
                )
                weak = a if totals[a, 0] < totals[b, 0] else b
                energy = 0.0
                for value in sums[weak]:
                    energy += value * value
                # A skirt, or a signal at the edge of detection, comes in pieces.
                faint = energy < 0.35 * totals[weak, 0] ** 2
                skirt = totals[a + b - weak, 0] > _SKIRT * totals[weak, 0]
                widest = max(spans[a, 1] - spans[a, 0], spans[b, 1] - spans[b, 0], 12)
                if spans[b, 0] - spans[a, 1] > (widest if faint or skirt else GAP_BINS):
                    score[a] = 2.0
            if score[a] < 1 and (best < 0 or score[a] < score[best]):
                best, before_best = a, before
            before, a = a, b
        if best < 0:
            return
        b = following[best]
        for n in range(sums.shape[1]):
            sums[best, n] += sums[b, n]
        totals[best, 0] += totals[b, 0]
        totals[best, 1] += totals[b, 1]
        spans[best, 1], spans[b, 1] = spans[b, 1], spans[b, 0]
        following[best] = following[b]
        score[best] = score[before_best] = -1.0


@kernel("in2 i8[::1] in1 in2 i8[:,::1] f8 f8[::1]")
def _trim(
    rows: Reals,
    bins: Integers,
    power: Reals,
    sums: Reals,
    spans: Integers,
    snapshots: float,
    excess: Reals,
) -> None:
    """Shrink each span to its best stretch, and note each bin's power along the signature."""
    size = rows.shape[1]
    k = 0
    for index in range(len(spans)):
        norm = 1e-30
        for n in range(size):
            norm += sums[index, n] * sums[index, n]
        first, total, least = k, 0.0, np.inf
        while k < len(bins) and bins[k] < spans[index, 1]:
            along = np.float32(0)
            for n in range(size):
                along += rows[k, n] * sums[index, n]
            excess[bins[k]] = along * power[k] / np.sqrt(norm)
            total, least = total + excess[bins[k]], min(least, power[k])
            k += 1
        mean = total / (k - first)
        cost = max(0.02 * mean, min(0.4 * mean, 3 * least / np.sqrt(size * snapshots)))
        best, running, start = 0.0, 0.0, first
        for row in range(first, k):
            if running <= 0:
                running, start = 0.0, row
            running += excess[bins[row]] - cost
            if running > best:
                best, spans[index, 0], spans[index, 1] = running, bins[start], bins[row] + 1


@kernel("in3 in1 b1[::1] f8")
def segment(planes: Planes, power: Reals, found: Mask, snapshots: float) -> tuple[Integers, Reals]:
    """Return (segments, 2) ranges of bins, and a measure of the signal power in every bin.

    `planes` are white with unit trace, and `power` is the trace that they had.
    """
    bins, size = np.flatnonzero(found), len(planes) ** 2
    rows, own = np.empty((len(bins), size), np.float32), np.empty(len(bins), np.float32)
    _signatures(planes, bins, rows)
    for row in range(len(bins)):
        own[row] = power[bins[row]]
    cuts = np.zeros(len(bins), np.bool_)
    _cut(rows, bins, own, snapshots, cuts)
    count, piece = len(np.flatnonzero(cuts)), -1
    sums, totals = np.zeros((count, size), np.float32), np.zeros((count, 2))
    spans = np.empty((count, 2), np.int64)
    for row in range(len(bins)):
        if cuts[row]:
            piece += 1
            spans[piece, 0] = bins[row]
        spans[piece, 1] = bins[row] + 1
        totals[piece, 0] += own[row]
        totals[piece, 1] += np.float64(own[row]) ** 2
        for n in range(size):
            sums[piece, n] += rows[row, n] * own[row]
    _join(sums, totals, spans, snapshots)
    count, excess = 0, np.zeros(len(found))
    for piece in range(len(spans)):
        if spans[piece, 1] > spans[piece, 0]:
            spans[count, 0], spans[count, 1] = spans[piece, 0], spans[piece, 1]
            for n in range(size):
                sums[count, n] = sums[piece, n]
            count += 1
    _trim(rows, bins, own, sums[:count], spans[:count], snapshots, excess)
    for k in range(len(excess)):
        excess[k] = max(excess[k], 1e-30)
    return spans[:count], excess
