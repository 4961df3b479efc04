"""Forms each signal's covariance from its own cells, and counts its sources."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import NamedTuple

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
_GUARDED_BINS = 7


def over(values: Reals, spans: Integers) -> Reals:
    """Sum the last axis over each span."""
    last = spans[-1, 1] == values.shape[-1]
    return np.add.reduceat(values, spans.ravel()[: -1 if last else None], axis=-1)[..., ::2]


def clusters(spans: Integers) -> Integers:
    """Give spans that touch one number. They are in the order of their lower ends."""
    cluster = np.zeros(len(spans), int)
    cluster[1:] = (spans[1:, 0] - np.maximum.accumulate(spans[:-1, 1]) > GAP_BINS).cumsum()
    return cluster


class Patch(NamedTuple):
    """Some frames of a span of bins."""

    column: int
    low: int
    high: int
    centre: float
    frames: Integers
    start: float
    end: float
    """With `start`, its time in frames, to a part of one."""
    planes: Planes
    """Each frame's sums, as `Band.planes` is scaled."""


@dataclass(frozen=True)
class Band:
    """One integration, with what detection learnt about it."""

    integration: Integration
    planes: Planes
    """Times `scale`, the mean over time. It is zero in unusable bins."""
    scale: float
    usable: Reals
    floor: NoiseFloor
    hertz: Reals

    @cached_property
    def power(self) -> Reals:
        """The trace of `planes`."""
        return self.planes.trace()

    @property
    def snapshots(self) -> float:
        """Independent samples in each bin."""
        return self.integration.frames / OVERLAP

    @cached_property
    def weights(self) -> Reals:
        """One over the noise in each bin of the power map; zero where it is unusable."""
        return (self.usable / (self.floor.gain * self.floor.level + 1e-30)).astype(np.float32)

    def spans(self, signals: Signals) -> Integers:
        """Return the bins at which signals start and end."""
        places = (signals.edges_hz - self.hertz[0]) / (self.hertz[1] - self.hertz[0])
        return (places + 1).astype(int)

    def frames(self, signals: Signals) -> Reals:
        """Return the frames at which they start and end."""
        return (signals.samples - self.integration.cells.sample(0)) / len(self.hertz)

    def decompose(self, sums: Planes) -> tuple[Reals, Matrices]:
        """Return the eigenvalues and eigenvectors of whitened sums."""
        return eigen(transform(self.floor.whitener, unpack(sums)))

    def count(self, values: Reals, snapshots: Reals) -> Integers:
        """Return how many sources each row of eigenvalues shows."""
        return count_sources(values, snapshots, 1.5 if self.floor.known else 3.0)

    def by_frame(self, frames: Integers, low: int, high: int) -> Planes:
        """Return the sums over a span in each of some rising frames."""
        integration, first = self.integration, frames[0]
        planes = integration.cells.planes(first, frames[-1] + 1, low, self.usable[low:high])
        return planes[..., frames - first] / np.float32(self.scale * integration.frames)

    def steady(self, spans: Integers, excess: Reals) -> Signals:
        """Describe spans over the whole integration. `excess` is the signal power in each bin."""
        weight, inner = excess + 1e-30, spans
        if (touch := spans[1:, 0] - spans[:-1, 1] <= 1).any():
            # The bin at a border holds some of both signals.
            inner, roomy = spans.copy(), spans[:, 1] - spans[:, 0] >= _GUARDED_BINS
            inner[1:, 0] += touch & roomy[1:]
            inner[:-1, 1] -= touch & roomy[:-1]
        return self._describe(
            spans,
            np.arange(len(spans)),
            over(weight * self.hertz, spans) / over(weight, spans),
            self.integration.edges[None].repeat(len(spans), axis=0),
            over(self.usable, inner).astype(float),
            self.snapshots,
            over(self.planes, inner),
            lambda _, bands: over(self.planes, bands),
            weight,
        )

    def patches(self, patches: Sequence[Patch]) -> Signals:
        """Describe signals that last only for some frames."""

        def sub_bands(index: int, bands: Integers) -> Planes:
            parts = [self.by_frame(patches[index].frames, *band).sum(axis=2) for band in bands]
            return np.stack(parts, axis=2)

        table = np.array([(one.centre, one.start, one.end, len(one.frames)) for one in patches])
        return self._describe(
            np.array([(one.low, one.high) for one in patches]),
            np.array([one.column for one in patches]),
            self.hertz[0] + table[:, 0] * (self.hertz[1] - self.hertz[0]),
            self.integration.cells.sample(table[:, 1:3]),
            np.array([self.usable[one.low : one.high].sum(dtype=float) for one in patches]),
            table[:, 3] / OVERLAP,
            np.stack([one.planes.sum(axis=2) for one in patches], axis=2),
            sub_bands,
            self.usable + 1e-30,
        )

    def _describe(
        self,
        spans: Integers,
        column: Integers,
        frequency_hz: Reals,
        samples: Reals,
        cells: Reals,
        each: Reals | float,
        sums: Planes,
        sub_bands: Callable[[int, Integers], Planes],
        weight: Reals,
    ) -> Signals:
        """`cells` counts each span's usable bins, and `each` the snapshots in a bin."""
        snapshots, (values, vectors) = np.maximum(cells * each, 2), self.decompose(sums)
        sources = self.count(values, snapshots)
        edges_hz = self.hertz[0] + (spans - 0.5) * (self.hertz[1] - self.hertz[0])
        parts = (edges_hz[:, 1] - edges_hz[:, 0]) / (_SUB_BAND * frequency_hz)
        parts = np.minimum(parts, cells / 8)
        wide: dict[int, tuple[Reals, Reals, Matrices]] = {}
        for index in ((parts > 1) & (sources > 0)).nonzero()[0].tolist():
            # Over a wide signal the response turns, which looks like a further source.
            first, last = spans[index]
            cuts = np.linspace(first, last, min(ceil(parts[index]), _MAX_SUB_BANDS) + 1)
            bands = np.stack([cuts[:-1], cuts[1:]], axis=1).round().astype(int)
            share = over(self.usable, bands) / cells[index]
            pieces = sub_bands(index, bands)
            own = self.decompose(pieces)[0]
            counts = self.count(own, np.maximum(share * snapshots[index], 2))
            sources[index] = max(1, ceil(np.median(counts[own[:, 0] > 0.1 * own[:, 0].max()])))
            centres_hz = over(weight * self.hertz, bands) / over(weight, bands)
            wide[index] = centres_hz, share, unpack(pieces)
        return Signals(
            frequency_hz=frequency_hz,
            edges_hz=edges_hz,
            samples=samples,
            snapshots=snapshots,
            values=values,
            basis=adjoint(vectors) @ self.floor.whitener,
            noise=self.floor.shape[None].repeat(len(spans), axis=0),
            sources=sources,
            column=column,
            cluster=clusters(spans),
            sub_bands=wide,
        )

    def wave(self, filled: Mask) -> Signals:
        """Describe a faint signal that fills the band, against which the rest were found."""
        covariance = unpack((self.planes @ filled.astype(np.float32))[..., None])
        white, hertz = whitener(self.floor.expected), self.hertz
        values, vectors = eigen(transform(white, covariance))
        return Signals(
            frequency_hz=hertz[[len(hertz) // 2]],
            edges_hz=np.array([[hertz[0], 2 * hertz[-1] - hertz[-2]]]),
            samples=self.integration.edges[None],
            snapshots=np.array([filled.sum() * self.snapshots]),
            values=values,
            basis=adjoint(vectors) @ white,
            noise=self.floor.expected[None],
            sources=np.array([1]),
            column=np.array([-1]),
            cluster=np.array([-1]),
            sub_bands={},
        )
