"""Forms each signal's covariance from its own cells, and counts its sources."""

from math import ceil
from typing import Any

import numpy as np

from dsp.channelise.filterbank import OVERLAP
from dsp.channelise.integrator import Integration
from dsp.detect.count import count_sources
from dsp.detect.floor import NoiseFloor
from dsp.detect.segment import GAP_BINS
from dsp.linalg import adjoint, eigen, transform, unpack, whitener
from dsp.types import Integers, Mask, Matrices, Planes, Reals, Signals

_SUB_BAND = 0.005  # Share of the radio frequency over which an array's response stands still.
_MAX_SUB_BANDS = 32


def _over(values: Reals, spans: Integers) -> Reals:
    """Sum the last axis over each span."""
    last = spans[-1, 1] == values.shape[-1]
    return np.add.reduceat(values, spans.ravel()[: -1 if last else None], axis=-1)[..., ::2]


def _clusters(spans: Integers) -> Integers:
    cluster = np.zeros(len(spans), int)
    cluster[1:] = (spans[1:, 0] - spans[:-1, 1] > GAP_BINS).cumsum()
    return cluster


class Band:
    """One integration, with what detection learnt about it."""

    def __init__(
        self,
        integration: Integration,
        planes: Planes,
        scale: float,
        usable: Mask,
        excess: Reals,
        floor: NoiseFloor,
    ) -> None:
        """`planes` times `scale` is the mean over time, and is zero in unusable bins."""
        self._integration, self._planes, self._scale = integration, planes, scale
        self._usable, self._excess, self._floor = usable.astype(np.float32), excess, floor
        self._snapshots = integration.frames.sum() / OVERLAP
        self._whitener = floor.whitener
        self._tolerance = 1.5 if floor.known else 3.0

    def signals(self, spans: Integers, center_hz: float, rate_hz: float) -> Signals | None:
        """Return the signals in these ranges of bins that hold a source."""
        bins = self._planes.shape[2]
        hertz = center_hz + (np.arange(bins) / bins - 0.5) * rate_hz
        arrays: dict[str, Any] = {}
        wide: dict[int, tuple[Reals, Reals, Matrices]] = {}
        if len(spans):
            if (spans[1:, 0] - spans[:-1, 1] <= GAP_BINS).any():
                spans = self._join_mixtures(self._join_fringes(spans))
            arrays = self._describe(spans, hertz, wide)
        if self._floor.wave is not None:
            wave = self._describe_wave(self._floor.wave, hertz)
            arrays = {key: np.concatenate([arrays[key], wave[key]]) for key in arrays} or wave
        signals = Signals(**arrays, sub_bands=wide)
        if signals.sources.all():
            return signals
        return signals.take(signals.sources.nonzero()[0]) if signals.sources.any() else None

    def _analyse(
        self, sums: Planes, snapshots: Reals
    ) -> tuple[Matrices, Reals, Matrices, Integers]:
        covariance = unpack(sums)
        values, vectors = eigen(transform(self._whitener, covariance))
        return covariance, values, vectors, count_sources(values, snapshots, self._tolerance)

    def _join_fringes(self, spans: Integers) -> Integers:
        """Give each cluster's main signal the weaker pieces that its scatter could have made.

        In the field a signal arrives with diffuse echoes, which show in its lesser
        eigenvalues. Where the direct wave fades, they change its signature.
        """
        cluster, cells = _clusters(spans), _over(self._usable, spans)
        values, vectors = eigen(transform(self._whitener, unpack(_over(self._planes, spans))))
        order = np.lexsort((-values[:, 0], cluster))
        main = order[np.searchsorted(cluster, cluster)]
        density = values / cells[:, None]
        overlap = np.abs(np.sum(vectors[main, :, 0].conj() * vectors[:, :, 0], axis=1)) ** 2
        impurity = (values[main, 1] - values[main, -1]) / values[main, 0]
        alike = (overlap > 1 - np.minimum(4 * impurity, 0.5)) & (
            density[:, 0] < 2 * density[main, 0]
        )
        drowned = density[:, 0] < 3 * density[main, values.shape[1] // 2]
        fringe = alike | (drowned & (values[:, 0] < 0.1 * values[main, 0]))
        fringe[main] = True
        run = np.cumsum(~fringe)  # Only a fringe with no other signal between it and the main.
        attached = fringe & (run == run[main])
        joined = attached[1:] & attached[:-1] & (cluster[1:] == cluster[:-1])
        return np.stack([spans[np.append(True, ~joined), 0], spans[np.append(~joined, True), 1]], 1)

    def _join_mixtures(self, spans: Integers) -> Integers:
        """Make one signal of touching segments that are a few sources in changing shares."""
        cluster = _clusters(spans)
        if cluster[-1] == len(spans) - 1:
            return spans
        pieces = np.bincount(cluster)
        last = np.cumsum(pieces) - 1
        whole = np.stack([spans[last - pieces + 1, 0], spans[last, 1]], axis=1)
        cells = _over(self._usable, whole)
        _, values, _, sources = self._analyse(_over(self._planes, whole), cells * self._snapshots)
        # A faint segment that the sum would drown is a source of its own.
        sums = _over(self._planes, spans)
        level = np.add.reduceat(sums / sums.trace(), last - pieces + 1, axis=-1)
        few = np.minimum.reduceat(_over(self._usable, spans), last - pieces + 1)
        drowned = self._analyse(level, few * pieces * self._snapshots)[3] > sources
        explained = values[:, -1] * self._scale < 2 * _over(self._floor.level, whole)
        mixed = (sources <= min(3, len(values[0]) - 2)) & ((cells <= 16 * pieces) | (pieces > 5))
        join = (sources < pieces) & explained & ~drowned & (mixed | (sources == 1))
        joined = np.concatenate([whole[join], spans[~join[cluster]]])
        return joined[np.argsort(joined[:, 0])]

    def _active_slots(self, spans: Integers, cells: Reals) -> Mask:
        """Return (slots, signals): false where a signal is plainly off."""
        frames, channels = self._integration.frames[:, None], len(self._planes)
        traces = self._integration.traces * self._usable
        power = _over(traces, spans) / (frames * channels)
        noise = _over(self._floor.level * self._usable, spans)
        excess = power - noise
        spread = noise * np.sqrt(OVERLAP / (cells * frames * channels))
        pulsed = (excess > 8 * spread).any(axis=0)
        active: Mask = ~pulsed | (excess > np.minimum(3 * spread, 0.3 * excess.max(axis=0)))
        return active

    def _describe(
        self, spans: Integers, hertz: Reals, wide: dict[int, tuple[Reals, Reals, Matrices]]
    ) -> dict[str, Any]:
        slots, frames = self._integration.slots, self._integration.frames
        cells = _over(self._usable, spans).astype(float)
        sums = _over(self._planes, spans)
        active = self._active_slots(spans, cells)
        for index in np.nonzero(~active.all(axis=0))[0].tolist():
            bins = slice(*spans[index])
            gated = slots[..., bins][active[:, index]].sum(axis=0) @ self._usable[bins]
            sums[..., index] = gated / (self._scale * frames.sum())
        snapshots = cells * (frames @ active) / OVERLAP
        covariance, _, vectors, sources = self._analyse(sums, snapshots)
        step_hz = hertz[1] - hertz[0]
        edges_hz = hertz[0] + (spans - 0.5) * step_hz
        weight = self._excess + 1e-30
        frequency_hz = _over(weight * hertz, spans) / _over(weight, spans)
        parts = np.minimum(
            (edges_hz[:, 1] - edges_hz[:, 0]) / (_SUB_BAND * frequency_hz), cells / 8
        )
        for index in ((parts > 1) & (sources > 0)).nonzero()[0].tolist():
            # Over a wide signal the response turns, which looks like a further source.
            first, last = spans[index]
            cuts = np.linspace(first, last, min(ceil(parts[index]), _MAX_SUB_BANDS) + 1)
            bands = np.stack([cuts[:-1], cuts[1:]], axis=1).round().astype(int)
            share = _over(self._usable, bands) / cells[index]
            own = slots[active[:, index]].sum(axis=0) * self._usable / (self._scale * frames.sum())
            pieces, values, _, counts = self._analyse(_over(own, bands), share * snapshots[index])
            loud = values[:, 0] > 0.1 * values[:, 0].max()
            sources[index] = max(1, ceil(np.median(counts[loud])))
            wide[index] = (_over(weight * hertz, bands) / _over(weight, bands), share, pieces)
        first, last = active.argmax(axis=0), len(active) - active[::-1].argmax(axis=0)
        return {
            "frequency_hz": frequency_hz,
            "edges_hz": edges_hz,
            "samples": self._integration.edges[np.array([first, last]).T],
            "snapshots": snapshots,
            "covariance": covariance,
            "noise": self._floor.shape[None].repeat(len(spans), axis=0),
            "basis": adjoint(vectors) @ self._whitener,
            "sources": sources,
            "cluster": _clusters(spans),
        }

    def _describe_wave(self, filled: Mask, hertz: Reals) -> dict[str, Any]:
        """Describe a faint signal that fills the band, against which the rest were found."""
        covariance = unpack((self._planes @ filled.astype(np.float32))[..., None])
        white = whitener(self._floor.expected)
        return {
            "frequency_hz": hertz[[len(hertz) // 2]],
            "edges_hz": np.array([[hertz[0], 2 * hertz[-1] - hertz[-2]]]),
            "samples": self._integration.edges[None, [0, -1]],
            "snapshots": np.array([filled.sum() * self._snapshots]),
            "covariance": covariance,
            "noise": self._floor.expected[None],
            "basis": adjoint(eigen(transform(white, covariance))[1]) @ white,
            "sources": np.array([1]),
            "cluster": np.array([-1]),
        }
