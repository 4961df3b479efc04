"""Turns the times at which a span is on into patches that hold a source."""

import numpy as np

from dsp.detect import power as power_map
from dsp.detect.band import Band, Patch
from dsp.detect.power import GAP_FRAMES
from dsp.detect.turns import turns
from dsp.types import Integers, Signals

REACH_BINS = 32
"""How far apart the parts of one burst may lie."""
TAIL_FRAMES = 2
"""How far the filter bank draws a burst out."""

_MOST_BURSTS = 32  # In one span. More are summed, and reported as one.
_SKIRT = 0.03
_ALIKE = 0.8


def fit_patches(
    band: Band, spans: Integers, runs: Integers, steady: Signals | None, several: Integers
) -> list[Patch]:
    """Return the patches that replace whole spans.

    `runs` are the bursts that the power map shows, and `several` the spans with several sources.
    """
    integration = band.integration
    patches, rests = [], []
    for column in np.unique(runs[:, 0]).tolist():
        own = runs[runs[:, 0] == column, 1:]
        groups = [np.arange(*run) for run in own]
        groups = [np.concatenate(groups)] if len(groups) > _MOST_BURSTS else groups
        patches += [_burst(band, spans, column, frames) for frames in groups]
        frames = np.arange(integration.first, integration.end)
        frames = frames[((frames < own[:, :1] - 1) | (frames > own[:, 1:])).all(axis=0)]
        if steady and column in steady.column and len(frames) >= 2 * GAP_FRAMES:
            rests.append(_whole(band, spans, column, frames, steady))
    found: list[Patch] = []
    if patches:
        patches += rests
        seen = band.patches(patches)
        kept = seen.sources > 0
        for row in range(len(patches) - len(rests), len(patches)):
            # If the same source is there between the bursts, it only fades.
            rows = (kept & (seen.column == seen.column[row])).nonzero()[0]
            shares = np.abs(seen.basis[rows, 0] @ np.linalg.inv(seen.basis[row])[:, 0]) ** 2
            kept[rows] = not (kept[row] and (shares > _ALIKE).all())
        for row in kept.nonzero()[0].tolist():
            found += turns(band, patches[row]) if seen.sources[row] > 1 else [patches[row]]
    frames = np.arange(integration.first, integration.end)
    for column in np.setdiff1d(several, [one.column for one in found]).tolist():
        assert steady
        parts = turns(band, _whole(band, spans, column, frames, steady))
        found += parts if len(parts) > 1 else []
    return found


def _whole(band: Band, spans: Integers, column: int, frames: Integers, steady: Signals) -> Patch:
    """Return some frames of a span, as wide as it was found."""
    low, high = spans[column]
    offset_hz = steady.frequency_hz[steady.column == column][0] - band.hertz[0]
    centre = offset_hz / (band.hertz[1] - band.hertz[0])
    planes = band.by_frame(frames, low, high)
    return Patch(column, low, high, centre, frames, frames[0], frames[-1] + 1, planes)


def _burst(band: Band, spans: Integers, column: int, frames: Integers) -> Patch:
    """Fit a burst's band and time. A faint one may be wider than the span in which it showed."""
    power, (low, high) = band.integration.cells.power, spans[column]
    reach = max(high - low, REACH_BINS)
    low = max(low - reach, spans[column - 1, 1] + 1 if column else 0) if low else 0
    high = min(high + reach, spans[column + 1, 0] - 1 if column + 1 < len(spans) else len(power[0]))
    low, high = min(low, spans[column, 0]), max(high, spans[column, 1])
    low, high, centre = power_map.extent(power, frames, low, high, band.weights, len(band.planes))
    snr = np.empty(frames[-1] + 1 - frames[0], np.float32)
    power_map.series(power, frames[0], low, high, band.weights, snr, 1)
    snr = np.maximum(snr[frames - frames[0]], 1e-9)
    loud = (snr > _SKIRT * snr.mean()).nonzero()[0]
    first = min(loud[0], TAIL_FRAMES)
    last = max(loud[-1] + 1, len(snr) - TAIL_FRAMES)
    frames, snr = frames[first:last], snr[first:last]
    # A frame that the burst only partly fills has that part of its power.
    level = snr[1:-1].mean() if len(snr) > 2 else snr.max()
    head, tail = np.minimum(snr[[0, -1]] / level, 1)
    start, end = frames[0] + 1 - head, frames[-1] + tail
    return Patch(column, low, high, centre, frames, start, end, band.by_frame(frames, low, high))
