"""Parts transmitters that follow one another on a channel with no pause to speak of.

In their joint covariance they are several sources at once. But the response jumps from one to the
next, and each stretch between two jumps holds a single source.
"""

from itertools import pairwise

import numpy as np

from dsp.detect.band import Band
from dsp.thresholds import PAUSE_FRAMES, SAME_RESPONSE, SIGMAS, TAIL_FRAMES
from dsp.types import Detections, Kind, Reals

_BINS = 8  # At a signal's centre. They show its response in each frame well enough.


def in_turns(band: Band, detections: Detections) -> Detections:
    """Return the detections, with a burst for each turn in place of those that are several."""
    rows = np.flatnonzero((detections.sources > 1) & (detections.kind <= Kind.BURST))
    if not len(rows) or not band.integration.kept:
        return detections
    kept, parts = np.ones(len(detections.kind), bool), []
    spans = np.clip(band.frames(detections.samples[rows]), band.origin, band.integration.end)
    for row, span, jumps in zip(rows.tolist(), spans, _jumps(band, detections, rows), strict=True):
        first, last = (span - band.origin).round().astype(int).tolist()
        cuts = _peaks(jumps[first + TAIL_FRAMES : max(last - TAIL_FRAMES + 1, 0)])
        cuts = [cut + band.origin + first + TAIL_FRAMES for cut in cuts]
        if cuts and (turns := _turns(band, detections, row, [span[0], *cuts, span[1]])):
            kept[row] = False
            parts.append(turns)
    return sum(parts, detections.take(np.flatnonzero(kept))) if parts else detections


def _jumps(band: Band, detections: Detections, rows: np.ndarray) -> Reals:
    """Return (rows, frames): the share by which the response changes across each frame's start."""
    frames, top = np.arange(band.origin, band.integration.end), len(band.hertz) - _BINS
    lows = np.clip(band.bins(detections.frequency_hz[rows]) - _BINS / 2, 0, top).round().astype(int)
    cells = np.array([band.integration.cells.values(frames, low, low + _BINS) for low in lows])
    cells /= np.abs(cells).max(axis=(2, 3), keepdims=True) + 1e-30
    sums = (cells @ cells.conj().swapaxes(2, 3)).view(np.float32).reshape(*cells.shape[:2], -1)
    sums /= np.sqrt(np.einsum("rfi,rfi->rf", sums, sums))[..., None] + 1e-30
    reach = 2 * TAIL_FRAMES - 1
    alike = np.einsum("rfi,rfi->rf", sums[:, :-reach], sums[:, reach:])
    return np.pad(1 - alike, ((0, 0), (TAIL_FRAMES, TAIL_FRAMES)))


def _peaks(jumps: Reals) -> list[float]:
    """Return the middle of each run of changes that are far more than the usual."""
    if len(jumps) < 2 * PAUSE_FRAMES:
        return []
    high = jumps > max(SAME_RESPONSE / 2, SIGMAS * np.sort(jumps)[len(jumps) // 3])
    runs = np.flatnonzero(np.diff(high, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [float(np.average(np.arange(a, b), weights=jumps[a:b])) for a, b in runs]


def _turns(band: Band, detections: Detections, row: int, edges: list[float]) -> Detections | None:
    """Return the stretches between some frames, if most of them hold one source each."""
    # A fade looks like a jump too. But then the stretches on both sides hold one source together.
    while len(edges) > 2:
        joined = _stretches(band, detections, row, np.transpose([edges[:-2], edges[2:]]))
        if not len(same := np.flatnonzero(joined.sources == 1)):
            break
        del edges[same[0] + 1]
    # A sliver at either end belongs to the turn in the integration before, or to that in the next.
    frames = np.array([(a, b) for a, b in pairwise(edges) if b - a > PAUSE_FRAMES])
    if not len(frames):
        return None
    turns = _stretches(band, detections, row, frames)
    single = turns.sources == 1
    follow = len(frames) == 1 or (single[1:] & single[:-1]).any()
    mostly = np.ptp(frames, axis=1) @ single > (edges[-1] - edges[0]) / 2
    return turns.where(turns.sources > 0) if follow and mostly else None


def _stretches(band: Band, detections: Detections, row: int, frames: Reals) -> Detections:
    """Return a detection's band as bursts, each from one frame to another."""
    table = np.empty((len(frames), 5))
    table[:, :2], table[:, 2:4] = band.bins(detections.edges_hz[row]).round(), frames
    table[:, 4] = band.bins(detections.frequency_hz[row]) - 0.5
    middles, guard = np.arange(band.origin, band.integration.end) + 0.5, 0.75 * TAIL_FRAMES
    return band.bursts(table, (middles > frames[:, :1] + guard) & (middles < frames[:, 1:] - guard))
