"""Forms each signal's covariance from its own cells, and counts its sources."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np

from dsp.channelise.filterbank import OVERLAP
from dsp.channelise.integrator import Integration
from dsp.detect.count import count_sources
from dsp.detect.floor import NoiseFloor
from dsp.detect.segment import GAP_BINS
from dsp.jit import kernel
from dsp.linalg import adjoint, eigen, transform, unpack, whitener
from dsp.types import Integers, Mask, Matrices, Planes, Reals, Signals

_SUB_BAND = 0.005  # Share of the radio frequency over which an array's response stands still.
_MAX_SUB_BANDS = 32
_GUARDED_BINS = 7


def over(values: Reals, spans: Integers) -> Reals:
    """Sum the last axis over each span."""
    last = spans[-1, 1] == values.shape[-1]
    return np.add.reduceat(values, spans.ravel()[: -1 if last else None], axis=-1)[..., ::2]


@kernel("in3 i8[:,::1] in1 f8[::1] f8[::1] f4[:,:,::1] f8[:,::1]")
def _sum(
    planes: Planes,
    spans: Integers,
    usable: Reals,
    weight: Reals,
    hertz: Reals,
    sums: Planes,
    table: Reals,
) -> None:
    """Write each span's sums, and in two rows of the table its centre and its usable bins."""
    for n in range(len(spans)):
        low, high = spans[n, 0], spans[n, 1]
        total = moment = 0.0
        for k in range(low, high):
            total, moment = total + weight[k], moment + weight[k] * hertz[k]
        if high - low >= _GUARDED_BINS:  # The bin at a border holds some of both signals.
            low += n > 0 and low - spans[n - 1, 1] <= 1
            high -= n + 1 < len(spans) and spans[n + 1, 0] - high <= 1
        table[0, n], table[1, n] = moment / total, usable[low:high].sum()
        for i in range(len(planes)):
            for j in range(len(planes)):
                row, part = planes[i, j, low:high], np.float32(0)
                for k in range(len(row)):
                    part += row[k]
                sums[i, j, n] = part


@kernel("i8[:,::1]")
def clusters(spans: Integers) -> Integers:
    """Give spans that touch one number. They are in the order of their lower ends."""
    cluster, reach = np.zeros(len(spans), np.int64), spans[0, 1]
    for n in range(1, len(spans)):
        cluster[n] = cluster[n - 1] + (spans[n, 0] - reach > GAP_BINS)
        reach = max(reach, spans[n, 1])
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
    power: Reals
    """The trace of `planes`."""
    weights: Reals
    """One over the noise in each bin of the power map; zero where it is unusable."""

    @property
    def snapshots(self) -> float:
        """Independent samples in each bin."""
        return self.integration.frames / OVERLAP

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
        sums = np.empty((*self.planes.shape[:2], len(spans)), np.float32)
        table = np.empty((4, len(spans)))
        _sum(self.planes, spans, self.usable, excess, self.hertz, sums, table)
        table[2], table[3] = self.integration.edges
        return self._describe(
            spans,
            np.arange(len(spans)),
            table[0],
            table[2:].T,
            table[1],
            self.snapshots,
            sums,
            lambda _, bands: over(self.planes, bands),
            excess,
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
