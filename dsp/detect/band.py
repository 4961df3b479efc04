"""Forms each detection's covariance from its own cells, and counts its sources."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from dsp.channelise.filterbank import OVERLAP
from dsp.channelise.integrator import Integration
from dsp.detect.count import count_sources, one_source
from dsp.detect.floor import NoiseFloor
from dsp.kernels import loops
from dsp.linalg import adjoint, eigen, pack, transform, unpack, whitener
from dsp.thresholds import CHANNEL_BINS, SECOND_SOURCE
from dsp.types import Detections, Integers, Kind, Mask, Matrices, Planes, Reals

_SUB_BAND = 0.005  # Share of the radio frequency over which an array's response stands still.
_MOST_SUB_BANDS, _LEAST_SUB_BAND_BINS = 32, 8


def _sum(
    planes: Planes, spans: Integers, usable: Reals, weight: Reals, *, guarded: bool
) -> tuple[Planes, Reals, Reals]:
    """Return each span's sums, its centre of weight and its usable bins."""
    rows = np.stack([weight, weight * np.arange(len(weight))])
    total, moment = span_totals(rows, spans)
    if guarded:  # The bin at a border holds both signals.
        wide, near = spans[:, 1] - spans[:, 0] > CHANNEL_BINS, spans[1:, 0] - spans[:-1, 1] <= 1
        spans = spans.copy()
        spans[1:, 0] += near & wide[1:]
        spans[:-1, 1] -= near & wide[:-1]
    sums = np.empty((len(planes), len(planes), len(spans)), np.float32)
    loops.span_sums(planes, spans, sums)
    return sums, moment / total, span_totals(usable, spans).astype(float)


def span_totals(values: Reals, spans: Integers) -> Reals:
    """Return the sums along the last axis over spans, none of which is empty."""
    longer = np.concatenate([values, values[..., :1]], axis=-1)
    return np.add.reduceat(longer, spans.ravel(), axis=-1)[..., ::2]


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
    """One over the noise in each bin of the spectrogram; zero where it is unusable."""
    origin: int
    """The oldest frame whose cells are at hand."""

    @property
    def step_hz(self) -> float:
        """The width of a bin."""
        return float(self.hertz[1] - self.hertz[0])

    def bins(self, frequency_hz: Reals) -> Reals:
        """Return places in the band, on a scale where bin `k` runs from `k` to `k + 1`."""
        return (frequency_hz - self.hertz[0]) / self.step_hz + 0.5

    def frequency_hz(self, bins: Reals | Integers) -> Reals:
        """Undo `bins`."""
        return self.hertz[0] + (bins - 0.5) * self.step_hz

    def frames(self, samples: Reals) -> Reals:
        """Return times as frames."""
        return (samples - self.integration.cells.sample(0)) / len(self.hertz)

    def decompose(self, sums: Planes) -> tuple[Reals, Matrices]:
        """Return the eigenvalues and eigenvectors of whitened sums."""
        return eigen(transform(self.floor.whitener, unpack(sums)))

    def count(self, values: Reals, snapshots: Reals) -> Integers:
        """Return how many sources each row of eigenvalues shows."""
        return count_sources(values, snapshots, SECOND_SOURCE * (1 if self.floor.known else 2))

    def steady(self, spans: Integers, excess: Reals) -> Detections:
        """Describe spans over the whole integration. `excess` is the signal power in each bin."""
        sums, centre, bins = _sum(self.planes, spans, self.usable, excess, guarded=True)
        samples = self.integration.edges[None].repeat(len(spans), axis=0)
        snapshots = bins * self.integration.frames / OVERLAP
        detections = self._describe(spans, centre, samples, snapshots, sums, Kind.STEADY)
        return self._with_sub_bands(detections, spans, None, excess)

    def bursts(self, table: Reals, on: Mask) -> Detections:
        """Describe what `dsp.detect.keying.tiles` found."""
        spans, total = table[:, :2].astype(int), np.append(0, np.cumsum(self.usable))
        snapshots = (total[spans[:, 1]] - total[spans[:, 0]]) * on.sum(axis=1) / OVERLAP
        samples, sums = self.integration.cells.sample(table[:, 2:4]), self._cells(spans, on)
        detections = self._describe(spans, table[:, 4], samples, snapshots, sums, Kind.BURST)
        # A few cells cannot show their own noise, so they are weighed against the floor.
        noise = self.floor.level[spans[:, 0]] * OVERLAP / (self.scale * self.integration.frames)
        detections.sources[:] |= (detections.sources == 0) & one_source(
            detections.values / noise[:, None], detections.basis, detections.snapshots
        )
        return self._with_sub_bands(detections, spans, on, self.usable + np.float64(1e-30))

    def single(
        self, covariance: Matrices, noise: Matrices, span: Integers, snapshots: float, kind: Kind
    ) -> Detections:
        """Describe one source that lasts throughout, and was measured apart from the rest."""
        white = whitener(noise)
        values, vectors = eigen(transform(white, covariance[None]))
        return Detections(
            frequency_hz=self.frequency_hz(span.mean(keepdims=True)),
            edges_hz=self.frequency_hz(span[None]),
            samples=self.integration.edges[None],
            snapshots=np.array([snapshots]),
            values=values,
            basis=adjoint(vectors) @ white,
            noise=noise[None],
            sources=np.array([1]),
            kind=np.array([kind]),
            sub_bands={},
        )

    def brief(self, covariances: Matrices, edges_hz: Reals, samples: Reals) -> Detections:
        """Describe sources that are shorter than a frame, from the covariance of their samples."""
        spans = np.clip(self.bins(edges_hz).round(), 0, len(self.hertz)).astype(int)
        sums = pack(covariances * len(self.hertz) / (self.scale * self.integration.frames))
        centre, snapshots = self.bins(edges_hz.mean(axis=1)) - 0.5, np.ptp(samples, axis=1)
        detections = self._describe(spans, centre, samples, snapshots, sums, Kind.APART)
        detections.sources[:] = 1
        return detections

    def _cells(self, spans: Integers, on: Mask) -> Planes:
        sums = self.integration.cells.sums(self.origin, on, spans, self.usable)
        return sums / np.float32(self.scale * self.integration.frames)

    def _describe(
        self,
        spans: Integers,
        centre: Reals,
        samples: Reals,
        snapshots: Reals,
        sums: Planes,
        kind: Kind,
    ) -> Detections:
        snapshots, (values, vectors) = np.maximum(snapshots, 2), self.decompose(sums)
        return Detections(
            frequency_hz=self.frequency_hz(centre + 0.5),
            edges_hz=self.frequency_hz(spans),
            samples=samples,
            snapshots=snapshots,
            values=values,
            basis=adjoint(vectors) @ self.floor.whitener,
            noise=self.floor.shape[None].repeat(len(spans), axis=0),
            sources=self.count(values, snapshots),
            kind=np.full(len(spans), kind),
            sub_bands={},
        )

    def _with_sub_bands(
        self, detections: Detections, spans: Integers, on: Mask | None, weight: Reals
    ) -> Detections:
        """Count again where a signal is so wide that its response turns, like a further source."""
        bins = spans[:, 1] - spans[:, 0]
        parts = bins * self.step_hz / (_SUB_BAND * detections.frequency_hz)
        parts = np.minimum(parts, bins / _LEAST_SUB_BAND_BINS)
        for row in ((parts > 1) & (detections.sources > 0)).nonzero()[0].tolist():
            cuts = np.linspace(
                spans[row, 0], spans[row, 1], min(ceil(parts[row]), _MOST_SUB_BANDS) + 1
            )
            bands = np.stack([cuts[:-1], cuts[1:]], axis=1).round().astype(int)
            sums, centre, used = _sum(self.planes, bands, self.usable, weight, guarded=False)
            if on is not None:
                sums = self._cells(bands, on[[row] * len(bands)])
            own, share = self.decompose(sums)[0], used / used.sum()
            counts = self.count(own, np.maximum(share * detections.snapshots[row], 2))
            detections.sources[row] = max(
                1, ceil(np.median(counts[own[:, 0] > own[:, 0].mean() / 2]))
            )
            detections.sub_bands[row] = self.frequency_hz(centre + 0.5), share, unpack(sums)
        return detections
