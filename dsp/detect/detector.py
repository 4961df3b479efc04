"""From an integration's cells to detections, each with its covariance."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from dsp.channelise.filterbank import OVERLAP
from dsp.channelise.integrator import Integration
from dsp.detect.band import Band
from dsp.detect.carrier import Follower
from dsp.detect.cfar import blips, free_weights, transients
from dsp.detect.coherence import occupied
from dsp.detect.dc import remove_dc
from dsp.detect.floor import NoiseFloor
from dsp.detect.images import Images
from dsp.detect.keying import tiles
from dsp.detect.pulses import PulseFinder
from dsp.detect.scale import mask, mean_planes, to_unit_trace
from dsp.detect.segment import segment
from dsp.detect.turns import in_turns
from dsp.errors import BadSamplesError
from dsp.kernels.layout import POOL
from dsp.linalg import unpack
from dsp.thresholds import FLOOR_ERROR, PAUSE_FRAMES, STOP_BAND, TAIL_FRAMES
from dsp.types import Carrier, Complexes, Detections, Integers, Kind, Mask, Reals, Tag


class Detector:
    """Detection at one tuning."""

    band: Band
    """The last integration that was fit to use."""

    def __init__(
        self,
        channels: int,
        center_hz: float,
        sample_rate_hz: float,
        ignored_hz: Sequence[tuple[float, float]] = (),
        carriers: Sequence[Carrier] = (),
        tags: Sequence[Tag] = (),
    ) -> None:
        """`ignored_hz` are bands to leave out."""
        self.floor, self._end = NoiseFloor(channels), -1
        self._noted: list[Reals] = []
        """Rows of bins, frames and whether it was held back, for each of the last pieces."""
        self._center_hz, self._rate_hz, self._ignored_hz = center_hz, sample_rate_hz, ignored_hz
        self._images, self._followers = Images(), [Follower(one) for one in carriers]
        self._finders = [PulseFinder(one) for one in tags]
        self._usable = lru_cache(2)(self._find_usable)

    @property
    def power(self) -> Reals:
        """The last integration's mean power per channel in each bin."""
        trace, scale, added = self._white
        return np.maximum(trace.astype(float) * scale - added, 0)

    def detect(
        self, integration: Integration, usable_share: float, *, bursts: bool = True
    ) -> Detections | None:
        """Return the detections, if any. Raises `BadSamplesError`."""
        offsets = remove_dc(integration) if integration.kept else None
        floor, snapshots = self.floor, integration.frames / OVERLAP
        planes, scale = mean_planes(integration, integration.frames)
        channels, _, bins = planes.shape
        usable, hertz = self._usable(bins, usable_share, integration.kept)
        plain = floor.as_expected(planes)
        unit = floor.whiten(plain, usable, scale, integration)
        if floor.upset:  # One source would look like several.
            raise BadSamplesError("a channel's gain jumped")
        floor.look_for_step(integration)
        least = STOP_BAND * floor.typical
        trace = to_unit_trace(unit, least / scale)
        self._white = trace, scale / channels, least
        found = occupied(unit, usable, snapshots)
        if floor.coloured:  # Where the coloured noise fades out, white noise is no signal.
            found &= occupied(plain / plain.trace(), usable, snapshots)
        ones, power, weights = mask(planes, usable, floor.gain * floor.level)
        first, follows = integration.first, integration.first == self._end
        origin = (
            min(max(integration.end - integration.cells.frames, 0), first) if follows else first
        )
        noted = np.concatenate([np.empty((0, 2 + 2 + 1)), *self._noted * follows])
        self._noted, self._end = [], integration.end
        band = Band(integration, planes, scale, ones, floor, hertz, power, weights, origin)
        spans: Integers = np.empty((0, 2), np.int64)
        excess: Reals = np.ones(bins)
        self.band = band
        if found.any():
            noise = (floor.level + least) * (channels / scale)
            spans, excess = segment(unit, (trace / noise).astype(np.float32), found, snapshots)
        detections = _total(self._timed(band, spans, excess, found, noted, bursts=bursts))
        detections = in_turns(band, detections) if detections and bursts else detections
        for follower in self._followers:
            detections = follower.take(band, detections)
        for finder in self._finders:
            detections = _total([detections, finder.take(band, detections)])
        return _total([detections, self._background(band), self._offset(band, offsets)])

    def note(self, bins: Reals, frames: Reals, held: Integers) -> None:
        """Note what became of pieces, so that one across a border is read once.

        `held` is 0 if a piece was reported, 1 if it is held back as a skirt, and 2 if as a body.
        """
        self._noted.append(np.column_stack([bins, frames, held]))

    def finish(self) -> Detections | None:
        """End a run, and return the named carriers that its last samples show."""
        return _total([one.finish() for one in self._followers])

    def _timed(
        self, band: Band, spans: Integers, excess: Reals, found: Mask, noted: Reals, *, bursts: bool
    ) -> list[Detections | None]:
        """Return the steady signals and the bursts, those in transients too."""
        integration, parts = band.integration, []
        steady = np.ones(len(spans), bool)
        if integration.kept:
            power, times = integration.cells.power, (integration.first, integration.end)
            least = FLOOR_ERROR * self.floor.gain * self.floor.typical
            weights, hit = free_weights(band.power, found, band.scale, least), np.zeros_like(found)
            for low, high in noted[noted[:, -1] > 1, :2].round().astype(int).tolist():
                hit[low:high] = True
            transients(power, *times, weights, self.floor.channels, hit)
            blips(power, *times, weights, self.floor.channels, hit)
            every = _with(spans, hit) if hit.any() else spans
            since = np.maximum(_unreported(every, noted, integration.first), band.origin)
            table, on, whole = tiles(
                power, every, since, band.origin, *times, band.weights, len(band.planes)
            )
            steady = whole[np.searchsorted(every[:, 0], spans[:, 0])]
            # The tail of a burst that has been reported is no new burst.
            fresh = (table[:, 3] > times[0] + TAIL_FRAMES) | (table[:, 2] < times[0])
            if bursts and fresh.any():
                brief = band.bursts(table[fresh], on[fresh])
                parts.append(self._images.mark(band, brief, on[fresh]))
        if steady.any():
            parts.append(self._images.mark(band, band.steady(spans[steady], excess), None))
        return [part.where(part.sources > 0) for part in parts]

    def _background(self, band: Band) -> Detections | None:
        """Return a faint signal that fills the band, against which the rest were found."""
        if (filled := self.floor.filled) is None:
            return None
        covariance = unpack((band.planes @ filled.astype(np.float32))[..., None])[0]
        span, snapshots = np.array([0, len(filled)]), filled.sum() * band.integration.frames
        return band.single(covariance, self.floor.expected, span, snapshots / OVERLAP, Kind.APART)

    def _offset(self, band: Band, offsets: Complexes | None) -> Detections | None:
        """Return the line at the very centre, if there is one. It may be a carrier, or DC."""
        middle = len(band.hertz) // 2
        if offsets is None or not band.usable[middle]:
            return None
        noise, frames = self.floor.level[middle] * self.floor.shape, band.integration.frames
        if np.sum(np.abs(offsets) ** 2) < max(noise.trace().real, band.power[middle] * band.scale):
            return None
        covariance = (np.outer(offsets, offsets.conj()) + noise) / band.scale
        span = np.array([middle, middle + 1])
        return band.single(covariance, self.floor.shape, span, frames / OVERLAP, Kind.DC)

    def _find_usable(self, bins: int, share: float, centre: bool) -> tuple[Mask, Reals]:
        offset = np.arange(bins) / bins - 0.5
        hertz, step_hz = self._center_hz + offset * self._rate_hz, self._rate_hz / bins
        # The first bin is both edges of the band at once.
        usable = (np.abs(offset) < share / 2) & (hertz > step_hz)
        usable[bins // 2 - 1 : bins // 2 + 2] &= centre
        for low, high in self._ignored_hz:
            usable &= (hertz < low - 3 * step_hz) | (hertz > high + 3 * step_hz)
        if not usable.reshape(-1, POOL).all(axis=1).any():
            raise BadSamplesError("no part of the band is usable")
        return usable, hertz


def _unreported(spans: Integers, noted: Reals, first: int) -> Integers:
    """Return the frame from which to read each span. A burst may have begun with a mere sliver."""
    low, high, start, end, held = noted.T
    inside = (spans[:, :1] < high.round()) & (spans[:, 1:] > low.round())
    ends = np.where(inside & (held == 0), np.minimum(np.ceil(end) + 1, first), -np.inf)
    starts = np.where(inside & (held > 0), start, np.inf)
    since = ends.max(axis=1, initial=first - 2 * PAUSE_FRAMES)
    return np.minimum(since, starts.min(axis=1, initial=np.inf)).astype(np.int64)


def _with(spans: Integers, hit: Mask) -> Integers:
    """Return the spans, and in order among them the runs of other bins that are hit."""
    for low, high in spans.tolist():
        hit[low:high] = False
    runs = np.diff(hit, prepend=False, append=False).nonzero()[0].reshape(-1, 2)
    every = np.concatenate([spans, runs])
    return every[np.argsort(every[:, 0])]


def _total(parts: Sequence[Detections | None]) -> Detections | None:
    some = [part for part in parts if part]
    return sum(some[1:], some[0]) if some else None
