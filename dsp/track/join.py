"""Joins an integration's pieces into signals, by the evidence in `together`."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from dsp.channelise.integrator import GOOD_FRAMES
from dsp.detect.band import Band
from dsp.doa.separate import Pieces
from dsp.doa.subspace import Sources
from dsp.thresholds import (
    BOUND,
    CHANNEL_BINS,
    PAUSE_FRAMES,
    SAME_RESPONSE,
    SKIRT,
    TAIL_FRAMES,
    VALLEY,
)
from dsp.track.together import Piece, envelopes, is_carrier, is_splatter, keying, runs_on, too_near
from dsp.types import Complexes, Integers, Kind, Mask, Reals

_REACH_BINS = 256  # The furthest apart that the tones of one signal are looked for.
_MOST_CELLS = 4096
_FADING = 0.9  # What is left of the evidence about two steady signals after an integration.


class _Signal:
    """Pieces that are one signal. Its body spans those that are no mere skirts.

    `alike` are the rows of the pieces that its loudest one might belong with.
    """

    def __init__(self, piece: Piece, alike: list[int]) -> None:
        self.body, self.peak, self.alike = Piece(**vars(piece)), piece.density, alike
        self.pieces: list[Piece] = [piece]
        self.skirts: list[Piece] = []

    def absorb(self, other: "_Signal") -> None:
        body, more = self.body, other.body
        self.skirts += other.skirts
        if other.peak < SKIRT * self.peak:
            self.skirts += other.pieces
            return
        self.pieces, self.peak = self.pieces + other.pieces, max(self.peak, other.peak)
        body.low, body.high = min(body.low, more.low), max(body.high, more.high)
        if VALLEY * more.energy > body.energy:
            body.start, body.end = min(body.start, more.start), max(body.end, more.end)
        body.energy += more.energy

    def nearest(self, weak: "_Signal") -> tuple[Piece, Piece]:
        """Return a piece of each that face one another. A faint skirt links no two signals."""
        own = [one for one in self.skirts if one.density > SKIRT * weak.peak] + self.pieces
        piece = min(own, key=weak.body.gap)
        return piece, min(weak.pieces, key=piece.gap)


def _merged(signals: list[_Signal], belongs: Callable[[_Signal, _Signal], bool]) -> list[_Signal]:
    """Let each signal join the louder one that reaches it best, until none does."""
    kept: list[_Signal] = []
    owners: dict[int, _Signal] = {}
    for weak in sorted(signals, key=lambda one: -one.body.energy):
        louder = list({owners[row]: None for row in weak.alike if row in owners})
        louder.sort(key=lambda one: (max(one.body.gap(weak.body), 0) + 1) ** 2 / one.body.energy)
        if loud := next((one for one in louder if belongs(one, weak)), None):
            loud.absorb(weak)
        else:
            kept.append(weak)
        for piece in weak.pieces + weak.skirts:
            owners[piece.row] = loud or weak
    return kept if len(kept) == len(signals) else _merged(kept, belongs)


def _keyed(pieces: Pieces) -> Mask:
    return (pieces.kind == Kind.BURST) | (pieces.frames[:, 1] - pieces.frames[:, 0] < GOOD_FRAMES)


def _pieces(pieces: Pieces, unit: float = 1.0) -> list[Piece]:
    keyed = _keyed(pieces)
    energy, rows = unit * np.maximum(pieces.energy, 1e-30), np.arange(len(keyed))
    columns = *pieces.bins.T, *pieces.frames.T, energy, rows, keyed, pieces.faint
    return list(map(Piece, *(column.tolist() for column in columns)))


def alike(a: Pieces, b: Pieces) -> Mask:
    """Return which pairs have the same response, within their errors, and meet in time."""
    mismatch = 1 - np.abs(a.response @ b.response.conj().T) ** 2
    found = mismatch < np.minimum(SAME_RESPONSE + a.spread[:, None] + b.spread, 0.5)
    found &= np.maximum(a.kind[:, None], b.kind) <= Kind.BURST
    shared = np.minimum(a.frames[:, 1:], b.frames[:, 1]) - np.maximum(
        a.frames[:, :1], b.frames[:, 0]
    )
    return np.asarray(found & (shared > -TAIL_FRAMES))


class Joiner:
    """Remembers the signals of the last integration, and the evidence about its steady pairs."""

    def __init__(self) -> None:
        self._evidence: dict[tuple[int, int], float] = {}
        self._reported: tuple[int, float, Pieces] | None = None

    def groups(self, band: Band, pieces: Pieces) -> Integers:
        """Return for each piece the loudest piece of its signal. It is negative for a skirt."""
        pairs = alike(pieces, pieces) & (pieces.signal[:, None] != pieces.signal)
        # Only splatter reaches further than the tones of one signal.
        (low, high), brief = pieces.bins.T, _keyed(pieces) | pieces.faint
        gap = low[:, None] - high - np.maximum(high - low, _REACH_BINS)
        pairs &= (np.maximum(gap, gap.T) <= 0) | brief | brief[:, None]
        group, rows = np.arange(len(pairs)), np.flatnonzero(pairs.any(axis=1))
        if not len(rows):
            return group
        every = _pieces(pieces)
        excess = band.power - band.floor.level * (band.floor.gain / band.scale)
        known, self._evidence = self._evidence, {}
        tried: set[tuple[int, int]] = set()

        def by_spectrum(loud: _Signal, weak: _Signal) -> bool:
            return (
                too_near(loud.body, weak.body)
                or is_splatter(loud.body, weak.body, len(excess))
                or runs_on(*loud.nearest(weak), excess, min(loud.peak, weak.peak))
            )

        def by_modulation(loud: _Signal, weak: _Signal) -> bool:
            # The pair that tells most is near, and has no weak piece.
            a, b = max(
                product(loud.pieces + loud.skirts, weak.pieces),
                key=lambda two: min(one.energy for one in two) / (abs(Piece.gap(*two)) + 1),
            )
            if a.gap(b) > _REACH_BINS or (a.row, b.row) in tried:
                return False
            tried.add((a.row, b.row))
            # Steady signals carry their evidence on. It fades, and is renewed when it is in doubt.
            key = (
                round(pieces.centre[a.row] / CHANNEL_BINS),
                round(pieces.centre[b.row] / CHANNEL_BINS),
            )
            steady = not (loud.body.keyed or weak.body.keyed)
            evidence = steady * _FADING * known.get(key, 0.0)
            if evidence > -BOUND:
                evidence += _modulation(band, loud.body, weak.body, _beams(band, pieces, a, b))
                if evidence > BOUND:
                    return True
                evidence -= 2 * BOUND
            self._evidence[key] = steady * evidence
            return False

        signals = [_Signal(every[n], pairs[n].nonzero()[0].tolist()) for n in rows.tolist()]
        signals = _merged(signals, by_spectrum)
        for signal in _merged(signals, lambda *two: by_spectrum(*two) or by_modulation(*two)):
            group[[one.row for one in signal.pieces]] = signal.body.row
            group[[one.row for one in signal.skirts]] = -1 - signal.body.row
        return group

    def leftovers(self, band: Band, pieces: Pieces, leader: Integers, held: Mask) -> Mask:
        """Return which signals are only the last splatter of one that has been reported."""
        integration, found = band.integration, np.zeros(len(leader), bool)
        unit, last = band.scale * integration.frames, self._reported
        self._reported = integration.end, unit, pieces.take(leader[~held])
        early = pieces.frames[leader, 0] < integration.first + TAIL_FRAMES
        early &= (pieces.kind[leader] == Kind.BURST) | pieces.faint[leader]
        if early.any() and last and last[0] == integration.first:
            now, rows = pieces.take(leader[early]), np.flatnonzero(early)
            old, new = _pieces(last[2], last[1] / unit), _pieces(now)
            for loud, weak in np.argwhere(alike(last[2], now)).tolist():
                faint = new[weak].faint and new[weak].energy < SKIRT * old[loud].energy
                found[rows[weak]] |= is_splatter(
                    old[loud], replace(new[weak], faint=faint), len(band.hertz)
                )
        return found


def _modulation(band: Band, loud: Piece, weak: Piece, beams: list[Complexes]) -> float:
    """Score two signals as the tones of one."""
    edges = keying(loud, weak, band.integration.first, band.integration.end)
    if not beams:
        return edges
    # Two plain carriers that are keyed at the same moment are two tags, and no FSK.
    if edges and max(loud.width, weak.width) < CHANNEL_BINS and all(map(is_carrier, beams)):
        edges = 0.0
    return edges + envelopes(*beams)


def _beams(band: Band, pieces: Pieces, a: Piece, b: Piece) -> list[Complexes]:
    """Return two pieces' own cells while both are on, or nothing if that is too short."""
    first = max(round(max(a.start, b.start)) + 1, band.origin)
    most = max(int(_MOST_CELLS / max(a.width, b.width)), PAUSE_FRAMES)
    last, cells = min(round(min(a.end, b.end)) - 1, first + most), band.integration.cells
    return [
        cells.beams(first, last, round(one.low), round(one.high), pieces.beam[[one.row]])[0]
        for one in (a, b)
        if last - first > 1 and band.integration.kept
    ]


def leaders(pieces: Pieces, group: Integers) -> Integers:
    """Return the loudest piece of each signal, in order of frequency and then of time."""
    best = np.flatnonzero(group == np.arange(len(group)))
    return best[np.lexsort((pieces.frames[best, 0], pieces.centre[best] // CHANNEL_BINS))]


def unfinished(band: Band, pieces: Pieces, leader: Integers) -> Mask:
    """Return which signals began late and are still on, and so are better seen whole."""
    integration, (start, end) = band.integration, pieces.frames[leader].T
    late = (pieces.kind[leader] == Kind.BURST) & (start > integration.end - integration.frames / 2)
    return late & (end > integration.end - TAIL_FRAMES)


def describe(band: Band, pieces: Pieces, group: Integers, leader: Integers) -> Sources:
    """Return the sources of some leaders."""
    count, number = len(leader), np.full(len(group) + 1, -1)  # The last is for no signal.
    number[leader] = np.arange(count)
    owner = number[np.maximum(group, -1)]
    rows = np.flatnonzero(owner >= 0)
    own, energy, frames = owner[rows], pieces.energy[rows] + 1e-30, pieces.frames[rows]
    bins, total = pieces.bins[leader], np.bincount(own, energy, count)
    np.minimum.at(bins[:, 0], own, pieces.bins[rows, 0])
    np.maximum.at(bins[:, 1], own, pieces.bins[rows, 1])
    # The pieces of one burst each measure its time. Those of a train extend it.
    same = np.abs(frames - pieces.frames[leader[own]]).max(axis=1) < PAUSE_FRAMES
    weight = energy * np.ptp(pieces.bins[rows], axis=1) * same
    weight /= np.bincount(own, weight, count)[own]
    times: Reals = (
        np.column_stack([np.bincount(own, weight * one, count) for one in frames.T]) * 1.0
    )
    further = ~same & (VALLEY * energy > pieces.energy[leader[own]])
    np.minimum.at(times[:, 0], own[further], frames[further, 0])
    np.maximum.at(times[:, 1], own[further], frames[further, 1])
    width, length = np.ptp(bins, axis=1), np.maximum(np.ptp(times, axis=1), 1)
    unit = band.scale * band.integration.frames / (len(band.hertz) * len(band.planes))
    direct = number[np.append(np.maximum(group, -1 - group), -1)[pieces.direct[leader]]]
    direct[(direct == np.arange(count)) | (direct[direct] >= 0)] = -1
    return Sources(
        direct=direct,
        owner=owner,
        share=pieces.area / (width * length)[owner],
        leader=leader,
        frequency_hz=band.frequency_hz(
            np.bincount(own, energy * pieces.centre[rows], count) / total
        ),
        bandwidth_hz=width * band.step_hz,
        samples=band.integration.cells.sample(times),
        power=total * unit / length,
        response=pieces.response[leader],
        kind=pieces.kind[leader],
    )
