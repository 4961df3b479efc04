"""Decides which detections are one transmitter's.

Two parts are one signal if they have the same response at the same time, and either the
spectrum runs on between them or they come and go together. The same response alone is no proof:
one tower sends many channels.
"""

from dataclasses import replace

import numpy as np
from scipy.fft import ifft, next_fast_len

from dsp.channelise.integrator import GOOD_FRAMES
from dsp.detect.band import Band
from dsp.doa.separate import Parts
from dsp.doa.sighting import Sources
from dsp.jit import kernel
from dsp.thresholds import (
    CHANNEL_BINS,
    CORRELATION,
    PAUSE_FRAMES,
    REACH_BINS,
    SAME_RESPONSE,
    SIGMAS,
    SKIRT,
    SPLATTER,
    TAIL_FRAMES,
    VALLEY,
)
from dsp.types import Complexes, Integers, Kind, Mask, Reals

_MOST_CELLS = 4096
_BURST = int(Kind.BURST)


@kernel("c16[:,::1] f8[::1] f8[:,::1] i8[::1] i8[::1]")
def _candidates(
    response: Complexes, spread: Reals, frames: Reals, signal: Integers, kind: Integers
) -> Integers:
    """Return the pairs that have the same response, and overlap in time."""
    pairs, count = np.empty((len(signal) * len(signal) // 2 + 1, 2), np.int64), 0
    for a in range(len(signal)):
        for b in range(a):
            alike = max(kind[a], kind[b]) <= _BURST and signal[a] != signal[b]
            shared = min(frames[a, 1], frames[b, 1]) - max(frames[a, 0], frames[b, 0])
            if alike and shared > -TAIL_FRAMES:
                overlap = 0j
                for i in range(response.shape[1]):
                    overlap += response[a, i] * np.conj(response[b, i])
                if 1 - abs(overlap) ** 2 < min(SAME_RESPONSE + spread[a] + spread[b], 0.5):
                    pairs[count, 0], pairs[count, 1], count = a, b, count + 1
    return pairs[:count]


@kernel("f8[::1] f8[::1]")
def too_near(a: Reals, b: Reals) -> bool:
    """Say whether two ranges of bins are nearer than two channels of their width could be."""
    return bool(abs(a.mean() - b.mean()) < max(CHANNEL_BINS, 0.8 * max(a[1] - a[0], b[1] - b[0])))


@kernel("f8[::1] f8[::1] f8 f8[::1]")
def runs_on(a: Reals, b: Reals, density: float, excess: Reals) -> bool:
    """Say whether two ranges of bins touch, with no valley below the weaker one's density."""
    wider, gap = max(a[1] - a[0], b[1] - b[0]), max(a[0], b[0]) - min(a[1], b[1])
    if max(wider, gap) < CHANNEL_BINS and too_near(a, b):  # Two lines of one spectrum.
        return True
    if gap > max(2, wider / VALLEY):
        return False
    low, high = round(min(a[1], b[1])), round(max(a[0], b[0]))
    between = excess[max(min(low, high) - 1, 0) : max(low, high) + 1]
    return bool(VALLEY * between.min() > density)


@kernel("i8 i8 f8[:,::1] f8[:,::1] f8[::1] i8[::1] b1 f8 f8 i8")
def _keyed_together(
    loud: int,
    weak: int,
    bins: Reals,
    frames: Reals,
    energy: Reals,
    kind: Integers,
    faint: bool,
    first: float,
    end: float,
    size: int,
) -> bool:
    """Say whether two bursts start and end as one, or one is the splatter of the other's keying."""
    starts, ends = frames[weak, 0] - frames[loud, 0], frames[weak, 1] - frames[loud, 1]
    length, weak_length = frames[loud, 1] - frames[loud, 0], frames[weak, 1] - frames[weak, 0]
    # What the border cut starts in the first frame. An earlier start is a burst's own.
    whole = not first - 1e-6 <= frames[loud, 0] <= first + 1 and frames[loud, 1] < end - 1
    gap = max(max(bins[weak, 0], bins[loud, 0]) - min(bins[weak, 1], bins[loud, 1]), 0)
    if whole and gap < REACH_BINS and max(abs(starts), abs(ends)) < TAIL_FRAMES:
        return True
    # What is long and clear is left to its envelope, since it may be the next channel.
    within = kind[weak] == _BURST and starts > -PAUSE_FRAMES and ends < PAUSE_FRAMES
    within &= faint or weak_length < 4 * PAUSE_FRAMES
    keyed = kind[loud] == _BURST or length < GOOD_FRAMES  # A run's last few frames may not show it.
    if not (within or (faint and keyed)):  # What is faint cannot be timed.
        return False
    around = size - (max(bins[weak, 1], bins[loud, 1]) - min(bins[weak, 0], bins[loud, 0]))
    # A keyed signal has any number of edges. One that is on throughout has at most a glitch.
    density = energy[weak] / (bins[weak, 1] - bins[weak, 0])
    density /= max(min(weak_length, length), 1) if keyed else 1
    bound = SPLATTER * energy[loud] / max(length, 1) / (min(gap, around) + 1) ** 2
    return bool(density < bound and energy[weak] < energy[loud] / VALLEY)


@kernel("i8[::1] f8[::1] f8[:,::1] i8 i8")
def _may_unite(group: Integers, density: Reals, frames: Reals, a: int, b: int) -> bool:
    """Say whether two parts can link their groups. Skirts join no two signals, nor two bursts."""
    one, other = group[a], group[b]
    lower, higher = min(density[one], density[other]), max(density[one], density[other])
    pause = max(frames[one, 0], frames[other, 0]) - min(frames[one, 1], frames[other, 1])
    in_turn = pause > PAUSE_FRAMES and lower > SKIRT * higher
    return bool(one != other and not in_turn and min(density[a], density[b]) >= SKIRT * lower)


@kernel("i8[::1] f8[::1] i8 i8")
def _unite(group: Integers, density: Reals, a: int, b: int) -> tuple[int, int]:
    """Return the group that ends and the one that stays, which is that of the densest part."""
    old, new = group[a], group[b]
    old, new = (old, new) if density[new] > density[old] else (new, old)
    for n in range(len(group)):
        group[n] = new if group[n] == old else group[n]
    return old, new


@kernel("i8[:,::1] f8[:,::1] f8[:,::1] f8[::1] i8[::1] f8[::1] b1[::1] f8[::1] f8 f8")
def _link(
    pairs: Integers,
    bins: Reals,
    frames: Reals,
    energy: Reals,
    kind: Integers,
    density: Reals,
    faint: Mask,
    excess: Reals,
    first: float,
    end: float,
) -> Integers:
    """Return a number for each part, which those share that spectrum or timing shows to be one."""
    group, size, body = np.arange(len(bins)), len(excess), bins.copy()
    for a, b in np.concatenate((pairs, pairs)):  # The second time, the signals' widths are known.
        if not _may_unite(group, density, frames, a, b):
            continue
        loud, weak = (a, b) if energy[a] > energy[b] else (b, a)
        first_body, second_body = body[group[a]], body[group[b]]
        during = min(frames[a, 1], frames[b, 1]) > max(frames[a, 0], frames[b, 0])
        lower = min(density[a], density[b])
        if (
            during
            and (too_near(first_body, second_body) or runs_on(bins[a], bins[b], lower, excess))
        ) or _keyed_together(loud, weak, bins, frames, energy, kind, faint[weak], first, end, size):
            old, new = _unite(group, density, a, b)
            if density[old] > SKIRT * density[new]:
                body[new] = min(body[old, 0], body[new, 0]), max(body[old, 1], body[new, 1])
    return group


def envelopes_correlate(a: Complexes, b: Complexes) -> bool:
    """Say whether the powers of two beams, each (frames, bins), depend on one another.

    The tones of FSK or FM take turns, and the sidebands of keying rise together. Channels that
    share a tower do neither, apart from slow fading, which is divided out.
    """
    size, powers = next_fast_len(max(a.shape[1], b.shape[1])), []
    for cells in a, b:
        # A transform across the bins gives each frame's samples back, under its window.
        power = np.abs(ifft(cells, size)) ** 2 + 1e-30
        each, window = power.mean(axis=1), np.ones(min(4 * PAUSE_FRAMES + 1, len(power)))
        slow = np.convolve(each, window, "same") / np.convolve(0 * each + 1, window, "same")
        power /= slow[:, None]
        powers.append((power / power.mean(axis=0) - 1).ravel())
    x, y = powers
    correlation = abs(x @ y) / np.sqrt((x @ x) * (y @ y) + 1e-30)
    return bool(correlation > max(CORRELATION, SIGMAS / np.sqrt(len(x))))


class Joiner:
    """Remembers for a while which steady pairs were independent, because that test is costly."""

    def __init__(self) -> None:
        self._independent: dict[tuple[int, ...], int] = {}
        self._reported: tuple[int, float, Parts] | None = None

    def leftovers(self, band: Band, parts: Parts, leader: Integers, held: Mask) -> Mask:
        """Return which signals are only the last splatter of one that has been reported."""
        integration, found = band.integration, np.zeros(len(leader), bool)
        unit, last = band.scale * integration.frames, self._reported
        self._reported = integration.end, unit, parts.take(leader[~held])
        early = parts.frames[leader, 0] < integration.first + TAIL_FRAMES
        early &= (parts.kind[leader] == Kind.BURST) | parts.faint[leader]
        if not (early.any() and last and last[0] == integration.first):
            return found
        old, rows = last[2], np.flatnonzero(early)
        both = replace(old, energy=old.energy * last[1] / unit) + parts.take(leader[rows])
        count, columns = len(old.kind), (both.bins, both.frames, both.energy, both.kind)
        pairs = _candidates(
            both.response, both.spread, both.frames, np.arange(len(both.kind)), both.kind
        )
        for weak, loud in pairs[(pairs[:, 0] >= count) & (pairs[:, 1] < count)].tolist():
            faint = both.faint[weak] and both.energy[weak] < SKIRT * both.energy[loud]
            found[rows[weak - count]] |= _keyed_together(
                loud, weak, *columns, faint, 0, 0, len(band.hertz)
            )
        return found

    def groups(self, band: Band, parts: Parts) -> Integers:
        """Return a number for each part, which the parts of one signal share."""
        pairs = _candidates(parts.response, parts.spread, parts.frames, parts.signal, parts.kind)
        if not len(pairs):
            return np.arange(len(parts.signal))
        integration = band.integration
        excess = band.power - band.floor.level * (band.floor.gain / band.scale)
        columns = parts.bins, parts.frames, parts.energy, parts.kind
        density = parts.energy / (parts.bins[:, 1] - parts.bins[:, 0])
        pairs = pairs[np.lexsort((-density[pairs].max(axis=1), -density[pairs].min(axis=1)))]
        times = integration.first, integration.end
        group = _link(pairs, *columns, density, parts.faint, excess, *times)
        gap = parts.bins[pairs, 0].max(axis=1) - parts.bins[pairs, 1].min(axis=1)
        doubtful = (group[pairs[:, 0]] != group[pairs[:, 1]]) & (gap < REACH_BINS)
        known, self._independent = self._independent, {}
        tried: set[tuple[int, int]] = set()
        # Of two groups, the pair that tells most is near, and has no weak part.
        doubtful = np.flatnonzero(doubtful & integration.kept)
        merit = parts.energy[pairs[doubtful]].min(axis=1) / (np.abs(gap[doubtful]) + 1)
        for a, b in pairs[doubtful[np.argsort(-merit)]].tolist():
            both = min(group[a], group[b]), max(group[a], group[b])
            if both in tried or not _may_unite(group, density, parts.frames, a, b):
                continue
            tried.add(both)
            key = round(parts.centre[a] / CHANNEL_BINS), round(parts.centre[b] / CHANNEL_BINS)
            steady = parts.kind[a] == parts.kind[b] == Kind.STEADY
            if steady and known.get(key):
                self._independent[key] = known[key] - 1
            elif self._depend(band, parts, a, b):
                _unite(group, density, a, b)
            elif steady:
                self._independent[key] = 10
        return group

    @staticmethod
    def _depend(band: Band, parts: Parts, a: int, b: int) -> bool:
        start, end = parts.frames[[a, b], 0].max(), parts.frames[[a, b], 1].min()
        spans, cells = parts.bins[[a, b]].round().astype(int), band.integration.cells
        first = max(round(start) + 1, band.origin)
        last = min(round(end) - 1, first + max(_MOST_CELLS // np.ptp(spans, axis=1).max(), 4))
        return last - first > 1 and envelopes_correlate(
            cells.beams(first, last, spans[0, 0], spans[0, 1], parts.beam[[a]])[0],
            cells.beams(first, last, spans[1, 0], spans[1, 1], parts.beam[[b]])[0],
        )


@kernel("i8[::1] i8[::1] f8[:,::1] f8[:,::1] f8[::1] f8[::1] i8[::1]")
def _bodies(
    group: Integers,
    leader: Integers,
    bins: Reals,
    frames: Reals,
    centre: Reals,
    energy: Reals,
    owner: Integers,
) -> Reals:
    """Return each group's bins, frames, centre and energy, and mark the parts that count."""
    table = np.zeros((len(leader), 6))
    density = energy / (bins[:, 1] - bins[:, 0])
    for n, best in enumerate(leader):
        row = table[n]
        row[:2], start, end, timed = bins[best], np.inf, -np.inf, 1e-30
        for part in range(len(group)):
            if group[part] != group[best] or density[part] < SKIRT * density[best]:
                continue
            owner[part], (first, last), weight = n, frames[part], energy[part]
            row[0], row[1] = min(row[0], bins[part, 0]), max(row[1], bins[part, 1])
            row[4], row[5] = row[4] + weight * centre[part], row[5] + weight
            # The parts of one burst each measure its time. Those of a train extend it.
            if max(abs(first - frames[best, 0]), abs(last - frames[best, 1])) < PAUSE_FRAMES:
                weight *= bins[part, 1] - bins[part, 0]
                row[2], row[3], timed = (
                    row[2] + weight * first,
                    row[3] + weight * last,
                    timed + weight,
                )
            elif VALLEY * weight > energy[best]:
                start, end = min(start, first), max(end, last)
        row[2], row[3] = min(row[2] / timed, start), max(row[3] / timed, end)
        row[4] /= row[5] + 1e-30
    return table


def leaders(parts: Parts, group: Integers) -> Integers:
    """Return the strongest part of each group, in order of frequency and then of time."""
    order = np.argsort(-parts.energy, kind="stable")
    best = np.sort(order[np.unique(group[order], return_index=True)[1]])
    return best[np.lexsort((parts.frames[best, 0], parts.centre[best] // CHANNEL_BINS))]


def unfinished(band: Band, parts: Parts, leader: Integers) -> Mask:
    """Return which signals began late and are still on, and so are better seen whole."""
    integration, (start, end) = band.integration, parts.frames[leader].T
    late = (parts.kind[leader] == Kind.BURST) & (start > integration.end - integration.frames / 2)
    return late & (end > integration.end - TAIL_FRAMES)


def describe(band: Band, parts: Parts, group: Integers, leader: Integers) -> Sources:
    """Return the sources of some leaders."""
    owner = np.full(len(group), -1)
    table = _bodies(group, leader, parts.bins, parts.frames, parts.centre, parts.energy, owner)
    width = table[:, 1] - table[:, 0]
    length = np.maximum(table[:, 3] - table[:, 2], 1)
    unit = band.scale * band.integration.frames / (len(band.hertz) * len(band.planes))
    number = np.full(len(group) + 1, -1)  # The last is for no group.
    number[group[leader]] = np.arange(len(leader))
    direct = number[np.append(group, -1)[parts.direct[leader]]]
    direct[(direct == np.arange(len(leader))) | (direct[direct] >= 0)] = -1
    return Sources(
        direct=direct,
        owner=owner,
        share=parts.area / (width * length)[owner],
        leader=leader,
        frequency_hz=band.frequency_hz(table[:, 4]),
        bandwidth_hz=width * band.step_hz,
        samples=band.integration.cells.sample(table[:, 2:4]),
        power=table[:, 5] * unit / length,
        response=parts.response[leader],
        kind=parts.kind[leader],
    )
