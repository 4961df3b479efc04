"""Gives a signal that is not always on its own time, and a covariance from that time alone."""

from dataclasses import replace

import numpy as np

from dsp.detect import power as power_map
from dsp.detect.band import Band, Patch, clusters
from dsp.detect.clicks import clicks
from dsp.detect.images import Images
from dsp.detect.patches import REACH_BINS, TAIL_FRAMES, fit_patches
from dsp.detect.power import GAP_FRAMES
from dsp.jit import kernel
from dsp.types import Integers, Mask, Reals, Signals

_LOOK_BACK = 8  # Frames: a burst may have begun with a sliver too short to notice.
_STOP_BAND = 0.1  # Of the typical floor. Where the floor is lower, any glitch would flash.


@kernel("in1 b1[::1] f8 f8")
def _free(power: Reals, occupied: Mask, scale: float, least: float) -> Reals:
    """Return one over the mean power, and zero in unusable bins and those near a signal."""
    weights = np.empty(len(power), np.float32)
    for k in range(len(power)):
        weights[k] = (power[k] > 0) / max(power[k] * scale, least, 1e-30)
    for k in range(len(power)):
        if occupied[k]:
            for near in range(max(k - 2, 0), min(k + 3, len(power))):
                weights[near] = 0
    return weights


@kernel("i8[:,::1] i8[:,::1] i8[:,::1] i8 i8")
def _since(
    spans: Integers, reported: Integers, resumed: Integers, usual: int, oldest: int
) -> tuple[Integers, Mask]:
    """Return the frame from which to read each span, and whether it was held back.

    What was reported, or held back, is in rows of two bins and the frame to go on from.
    """
    since, waited = np.full(len(spans), max(usual, oldest)), np.zeros(len(spans), np.bool_)
    for n in range(len(spans)):
        for row in range(len(reported)):
            if reported[row, 0] < spans[n, 1] and spans[n, 0] < reported[row, 1]:
                since[n] = max(since[n], reported[row, 2])
        for row in range(len(resumed)):
            if resumed[row, 0] < spans[n, 1] and spans[n, 0] < resumed[row, 1]:
                since[n], waited[n] = max(min(since[n], resumed[row, 2]), oldest), True
    return since, waited


class Bursts:
    """A burst that is on when an integration ends is held back, and seen whole in the next."""

    def __init__(self, images: Images) -> None:
        self._images, self._end = images, -1
        self._reported = self._open = np.empty((0, 3), np.int64)
        self._held: Signals | None = None

    def finish(self) -> Signals | None:
        """End a run, and return what was held back."""
        held, self._held, self._end = self._held, None, -1
        return held

    def find(
        self, band: Band, spans: Integers, steady: Signals | None, occupied: Mask
    ) -> Signals | None:
        """Return the signals that hold a source. `steady` has each span, taken as always on."""
        integration = band.integration
        first, end, cells = integration.first, integration.end, integration.cells
        follows, self._end, self._held = first == self._end, end, None
        reported, resumed = (one[: len(one) * follows] for one in (self._reported, self._open))
        self._reported, self._open = np.full((len(spans), 3), end), resumed[:0]
        self._reported[:, :2] = spans
        oldest = max(end - cells.frames, 0) if follows else first
        if end - cells.frames > first:
            return steady.where(steady.sources > 0) if steady else None
        every, column = self._with_flashes(band, spans, occupied, resumed)
        if not len(every):
            return None
        since, waited = _since(every, reported, resumed, first - _LOOK_BACK, oldest)
        runs = power_map.bursts(cells.power, every, since, end, band.weights, len(band.planes))
        whole = (runs[:, 1] < first + GAP_FRAMES) & (runs[:, 2] > end - GAP_FRAMES)
        runs = runs[~whole | waited[runs[:, 0]]]
        if steady is None:
            several = column
        else:
            several = column[steady.sources > 1]
            steady = replace(steady, column=column) if len(every) > len(spans) else steady
        if len(runs) or len(several):
            patches = fit_patches(band, every, runs, steady, several)
            if patches:
                return self._report(band, patches, steady)
        return steady.where(steady.sources > 0) if steady else None

    @staticmethod
    def _with_flashes(
        band: Band, spans: Integers, occupied: Mask, resumed: Integers
    ) -> tuple[Integers, Integers]:
        """Add spans that only flash or that were held back. Also return where the old ones went."""
        integration = band.integration
        floor, hit = band.floor, np.zeros(len(occupied) + 2, bool)
        weights = _free(band.power, occupied, band.scale, _STOP_BAND * floor.gain * floor.typical)
        times = integration.first, integration.end
        power_map.flashes(integration.cells.power, *times, weights, floor.channels, hit[1:-1])
        for low, high, _ in resumed.tolist():
            hit[low + 1 : high + 1] |= not ((spans[:, 0] < high) & (low < spans[:, 1])).any()
        if not hit.any():
            return spans, np.arange(len(spans))
        for low, high in spans.tolist():
            hit[low + 1 : high + 1] = False
        every = np.concatenate([spans, np.diff(hit).nonzero()[0].reshape(-1, 2)])
        order = np.argsort(every[:, 0])
        return every[order], np.argsort(order)[: len(spans)]

    def _report(self, band: Band, patches: list[Patch], steady: Signals | None) -> Signals | None:
        integration = band.integration
        signals, count = band.patches(patches), len(patches)
        if steady and (steady := steady.where(~np.isin(steady.column, signals.column))):
            signals = signals + steady
        step_hz = band.hertz[1] - band.hertz[0]
        spans, (start, end) = band.spans(signals), band.frames(signals).T
        timed = np.arange(len(spans)) < count
        wanted = (signals.sources > 0) & ~clicks(signals, timed, step_hz, len(band.hertz))
        wanted &= (end > integration.first + TAIL_FRAMES) | (start < integration.first)
        late = start > integration.end - integration.frames / 2
        unfinished = late & (end > integration.end - TAIL_FRAMES)
        self._open = np.column_stack([spans, start.astype(int)])[unfinished & wanted]
        self._reported = np.column_stack([spans, np.ceil(end).astype(int) + 1])[~unfinished]
        self._reported[:, 2] = np.minimum(self._reported[:, 2], integration.end)
        # Parts of one burst, such as the two tones of FSK, start and end together.
        apart = np.abs(start[:count, None] - start[:count]) + np.abs(
            end[:count, None] - end[:count]
        )
        linked = (apart < GAP_FRAMES) & (spans[:count, 0] - spans[:count, 1:] < REACH_BINS)
        spans[:count, 1] = (linked * spans[:count, 1]).max(axis=1)
        by_edge = np.argsort(spans[:, 0], kind="stable")
        signals.cluster[by_edge] = clusters(spans[by_edge])
        order = np.lexsort((start, signals.column))
        signals = signals.take(order)
        held = signals.where((wanted & unfinished)[order])
        self._held = held and self._images.without(band, held)
        return signals.where((wanted & ~unfinished)[order])
