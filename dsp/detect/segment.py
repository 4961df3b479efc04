"""Cuts the occupied bins into spans that each hold the same sources throughout.

It cuts freely, since `dsp.track.join` puts the parts of one signal together again. A bin's
signature is its whitened covariance less the part that noise could explain: a traceless matrix,
held as a row of reals whose length is the matrix's Frobenius norm.

The searches here go from bin to bin, so they are plain loops, which Cython compiles.
"""

import numpy as np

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
_TINY = 1e-30


def _dot(rows: Reals, a: int, b: int) -> float:
    total = 0.0
    for n in range(rows.shape[1]):
        total += float(rows[a, n]) * float(rows[b, n])
    return total


def _distance(rows: Reals, a: int, b: int, noise_a: float, noise_b: float) -> float:
    """Return the angle between two signatures, scaled so that 1 is the most within one signal."""
    aa, bb, ab = _dot(rows, a, a) + _TINY, _dot(rows, b, b) + _TINY, max(_dot(rows, a, b), _TINY)
    chance = (1 + SIGMAS * (2.0 / rows.shape[1]) ** 0.5) * (noise_a / aa + noise_b / bb)
    return max(1 - (ab / aa) * (ab / bb), _TINY) / (SIGNATURE_CHANGE + chance)


def _cut(rows: Reals, bins: Integers, power: Reals, snapshots: float, cuts: Integers) -> None:
    """Mark the rows that follow a gap, a valley or a sudden change of signature."""
    count, size = rows.shape[0], rows.shape[1]
    change, sides = np.zeros(count + 1), np.zeros((2, size), np.float32)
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
        sides[:, :] = 0
        for step in range(-before, after):
            for n in range(size):
                sides[0 if step < 0 else 1, n] += rows[k + step, n]
        change[k] = _distance(sides, 0, 1, before / snapshots, after / snapshots)
    for k in range(1, count):
        if change[k] > 1 and change[k] >= change[k - 1] and change[k] > change[k + 1]:
            cuts[k] = max(cuts[k], _TENTATIVE)


def _cut_at_second_sources(
    rows: Reals, power: Reals, snapshots: float, cuts: Integers, several: Mask
) -> None:
    """Mark where a weaker source starts or ends under a louder one, whose signature hides it.

    Also write which rows have a second source.
    """
    channels, shared, near = float(rows.shape[1]) ** 0.5, False, cuts.copy()
    least = max(SECOND_SOURCE, 1 + SIGMAS / ((channels - 1) * snapshots) ** 0.5)
    for k in range(len(rows)):
        # The Frobenius norm is nearly the largest eigenvalue, where that one stands out.
        rest = (1 - (_dot(rows, k, k) + 1 / channels) ** 0.5 - 2 * DYNAMIC_RANGE) * power[k]
        now = rest > (1 - 1 / channels) * (least**0.5 if shared else least)
        crowded = False
        for other in range(max(k - 2, 0), min(k + _WINDOW_BINS, len(rows))):
            crowded = crowded or near[other] > 0
        if now != shared and not crowded:
            cuts[k] = _FINAL
        shared = several[k] = now


def _unlikeness(
    sums: Reals, totals: Reals, spans: Integers, a: int, b: int, final: bool, snapshots: float
) -> float:
    """Score the cut between two neighbouring spans. Below 1, they hold the same sources."""
    score = _distance(sums, a, b, totals[a, 1] / snapshots, totals[b, 1] / snapshots)
    weak, loud = (a, b) if totals[a, 0] < totals[b, 0] else (b, a)
    width_a, width_b = spans[a, 1] - spans[a, 0], spans[b, 1] - spans[b, 0]
    # A signal at the edge of detection has holes. For any other, a gap is a valley.
    faint = _dot(sums, weak, weak) < totals[weak, 0] ** 2 / VALLEY
    widest = max(width_a, width_b, 2 * CHANNEL_BINS)
    if final or spans[b, 0] - spans[a, 1] > widest * faint:
        score = 2.0
    # Where sources share a channel, each of its lines has another mixture of them.
    if (
        spans[b, 0] == spans[a, 1]
        and min(width_a, width_b) < CHANNEL_BINS
        and 2 * totals[loud, 2] > totals[loud, 0]
        and (
            spans[weak, 1] - spans[weak, 0] <= 2
            or totals[weak, 0] > 2 * DYNAMIC_RANGE * totals[loud, 0]
        )
    ):
        score = min(score, 0.99)
    return score


def _mend(sums: Reals, totals: Reals, spans: Integers, final: Mask, snapshots: float) -> None:
    """Undo tentative cuts between like signatures, the most alike first. A span is emptied."""
    count = len(spans)
    following, score = np.arange(1, count + 1, dtype=np.int64), np.full(count, -1.0)
    while True:
        best, before_best, before, a = -1, 0, 0, 0
        while following[a] < count:
            b = following[a]
            if score[a] < 0:
                score[a] = _unlikeness(sums, totals, spans, a, b, final[b], snapshots)
            if score[a] < 1 and (best < 0 or score[a] < score[best]):
                best, before_best = a, before
            before, a = a, b
        if best < 0:
            return
        b = following[best]
        for n in range(sums.shape[1]):
            sums[best, n] += sums[b, n]
        for n in range(totals.shape[1]):
            totals[best, n] += totals[b, n]
        spans[best, 1], spans[b, 1] = spans[b, 1], spans[b, 0]
        following[best] = following[b]
        score[best] = score[before_best] = -1.0


def extent(excess: Reals, sigma: float) -> tuple[int, int]:
    """Return the stretch most likely to hold a signal, from its power over noise of this sigma."""
    first, last = 0, len(excess)
    for _ in range(2):
        mean = 0.0
        for k in range(first, last):
            mean += excess[k] / (last - first)
        cost = max(SKIRT * mean, min(0.4 * mean, 3 * sigma))
        best, running, start = 0.0, 0.0, 0
        for k in range(len(excess)):
            if running <= 0:
                running, start = 0.0, k
            running += excess[k] - cost
            if running > best:
                best, first, last = running, start, k + 1
    return first, last


def _signatures(planes: Planes, bins: Integers, rows: Reals) -> None:
    channels = len(planes)
    for i in range(channels):
        for j in range(channels):
            weight, centre = (1.0, 1.0 / channels) if i == j else (2.0**0.5, 0.0)
            for row in range(len(bins)):
                rows[row, i * channels + j] = planes[i, j, bins[row]] * weight - centre


def _add_up(
    rows: Reals,
    bins: Integers,
    power: Reals,
    cuts: Integers,
    several: Mask,
    sums: Reals,
    totals: Reals,
    spans: Integers,
) -> None:
    """Write each span's bins, its signature and its totals.

    Those are its power, the sum of its bins' squared powers, and its power with a second source.
    """
    piece = -1
    for row in range(len(bins)):
        if cuts[row]:
            piece += 1
            spans[piece, 0] = bins[row]
        spans[piece, 1], own = bins[row] + 1, float(power[row])
        totals[piece, 0] += own
        totals[piece, 1] += own * own
        totals[piece, 2] += own * several[row]
        for n in range(rows.shape[1]):
            sums[piece, n] += rows[row, n] * own


def _trim(
    rows: Reals,
    bins: Integers,
    power: Reals,
    sums: Reals,
    starts: Integers,
    spans: Integers,
    spread: float,
    excess: Reals,
) -> None:
    """Write each bin's power along its span's signature, and trim the spans to their signals."""
    along = np.empty(len(bins))
    for piece in range(len(spans)):
        start, end, least = starts[piece], starts[piece], power[starts[piece]]
        norm = (_dot(sums, piece, piece) + _TINY) ** 0.5
        while end < len(bins) and bins[end] < spans[piece, 1]:
            total = 0.0
            for n in range(rows.shape[1]):
                total += rows[end, n] * sums[piece, n]
            along[end], least = total * power[end] / norm, min(least, power[end])
            excess[bins[end]] = max(along[end], _TINY)
            end += 1
        if end > start:
            first, last = extent(along[start:end], least * spread)
            spans[piece, 0], spans[piece, 1] = bins[start + first], bins[start + last - 1] + 1


def segment(planes: Planes, power: Reals, found: Mask, snapshots: float) -> tuple[Integers, Reals]:
    """Return (spans, 2) ranges of bins, and a measure of the signal's power in every bin.

    `planes` are white with unit trace, and `power` is the trace that they had, over the noise's.
    """
    channels, bins = len(planes), found.nonzero()[0]
    rows, own = np.empty((len(bins), channels * channels), np.float32), power[bins]
    cuts, several = np.zeros(len(bins), np.int64), np.empty(len(bins), bool)
    _signatures(planes, bins, rows)
    _cut(rows, bins, own, snapshots, cuts)
    _cut_at_second_sources(rows, own, snapshots, cuts, several)
    starts = cuts.nonzero()[0]
    sums, totals = np.zeros((len(starts), rows.shape[1]), np.float32), np.zeros((len(starts), 3))
    spans, excess = np.empty((len(starts), 2), np.int64), np.full(len(found), _TINY)
    _add_up(rows, bins, own, cuts, several, sums, totals, spans)
    _mend(sums, totals, spans, cuts[starts] == _FINAL, snapshots)
    _trim(rows, bins, own, sums, starts, spans, 1 / (channels * snapshots**0.5), excess)
    return spans[spans[:, 1] > spans[:, 0]], excess
