"""Finds the signals of an integration."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from dsp.channelise.filterbank import OVERLAP
from dsp.channelise.integrator import Integration
from dsp.detect.band import Band
from dsp.detect.bursts import Bursts
from dsp.detect.carrier import Follower
from dsp.detect.coherence import POOL, occupied
from dsp.detect.floor import NoiseFloor
from dsp.detect.images import without_images
from dsp.detect.join import join
from dsp.detect.segment import segment
from dsp.types import Carrier, Integers, Mask, Matrices, Planes, Reals, Signals

_DYNAMIC_RANGE = 1e-9  # Of the loudest bin. The filter bank's own leakage lies below.
_STOP_BAND = 0.01  # Of the typical floor. Where the floor falls below this, clicks show through.
_SKIRT_HZ = 50e3
_SILENT = 1e-4


class BadSamplesError(Exception):
    """The integration cannot give a bearing; the message says why."""


class Detector:
    """Detection at one tuning."""

    def __init__(
        self,
        channels: int,
        center_hz: float,
        sample_rate_hz: float,
        ignored_hz: tuple[float, float] | None = None,
        noise: Matrices | None = None,
        deaf_hz: Sequence[tuple[float, float]] = (),
        carriers: Sequence[Carrier] = (),
    ) -> None:
        """`ignored_hz` is a cabled pilot's band, and `deaf_hz` are others to leave out."""
        self._deaf_hz, self._followers = deaf_hz, [Follower(one) for one in carriers]
        self.floor = NoiseFloor(channels, noise)
        self.power: Reals = np.empty(0)
        """The last integration's mean power per channel in each bin."""
        self._center_hz, self._rate_hz = center_hz, sample_rate_hz
        self._ignored_hz = ignored_hz
        self._bursts = Bursts()
        self._usable = lru_cache(2)(self._find_usable)

    def detect(self, integration: Integration, usable_share: float) -> Signals | None:
        """Return the signals found, if any. Raises `BadSamplesError`."""
        frames = integration.frames
        snapshots = frames / OVERLAP
        planes, scale = _mean_planes(integration, frames)
        channels, _, bins = planes.shape
        usable, hertz = self._usable(bins, usable_share)
        plain = self.floor.as_expected(planes)
        unit = self.floor.whiten(plain, usable, scale, integration)
        if self.floor.upset:  # One source would look like several.
            raise BadSamplesError("a channel's gain jumped")
        trace = unit.trace()
        self.power = trace * (scale / channels)
        least = np.float32(_STOP_BAND * self.floor.typical / scale)
        unit.reshape(channels**2, bins)[:: channels + 1] += least
        trace += channels * least
        unit *= 1 / trace
        found = occupied(unit, usable, snapshots)
        if self.floor.coloured:  # Where the coloured noise fades out, white noise is no signal.
            found &= occupied(plain / plain.trace(), usable, snapshots)
        planes[..., (~usable).nonzero()[0]] = 0
        band = Band(integration, planes, scale, usable.astype(np.float32), self.floor, hertz)
        spans: Integers = np.empty((0, 2), np.int64)
        signals = None
        if found.any():
            spans, excess = segment(unit, trace, found, snapshots)
            spans = join(band, spans)
            signals = band.steady(spans, excess)
        signals = self._bursts.find(band, spans, signals, found)
        signals = signals and without_images(band, signals)
        for follower in self._followers:
            signals = follower.take(band, signals)
        if self.floor.wave is not None:
            wave = band.wave(self.floor.wave)
            signals = signals + wave if signals else wave
        return self._without_pilot(signals)

    def finish(self) -> Signals | None:
        """End a run, and return what was held back: unfinished bursts, and carriers."""
        held = [self._bursts.finish(), *(one.finish() for one in self._followers)]
        parts = [part for part in held if part]
        return self._without_pilot(sum(parts[1:], parts[0])) if parts else None

    def _without_pilot(self, signals: Signals | None) -> Signals | None:
        """Drop a cabled pilot's skirts, which are beside it and the same in every channel."""
        if not (signals and (ignored_hz := self._ignored_hz)):
            return signals
        shares = np.abs(signals.basis.sum(axis=2)) ** 2
        alike = shares[:, 0] > 0.9 * shares.sum(axis=1)
        near = np.abs(signals.frequency_hz - np.clip(signals.frequency_hz, *ignored_hz)) < _SKIRT_HZ
        return signals.where(~(alike & near))

    def _find_usable(self, bins: int, share: float) -> tuple[Mask, Reals]:
        offset = np.arange(bins) / bins - 0.5
        hertz, step_hz = self._center_hz + offset * self._rate_hz, self._rate_hz / bins
        # Leave out the DC spike, and the bin that is both edges of the band at once.
        usable = (np.abs(offset) < share / 2) & (np.abs(offset) > 1.5 / bins) & (hertz > step_hz)
        for low, high in filter(None, [self._ignored_hz, *self._deaf_hz]):
            usable &= (hertz < low - 3 * step_hz) | (hertz > high + 3 * step_hz)
        if not usable.reshape(-1, POOL).all(axis=1).any():
            raise BadSamplesError("no part of the band is usable")
        return usable, hertz


def _mean_planes(integration: Integration, frames: int) -> tuple[Planes, float]:
    """Scale the total, in place, to one at its loudest; return it and the mean's scale."""
    planes = integration.total
    channels = len(planes)
    diagonal = planes.reshape(channels**2, -1)[:: channels + 1]
    totals = diagonal.sum(axis=1, dtype=float)
    if not np.isfinite(totals.sum()):
        raise BadSamplesError("the samples are not finite")
    silent = (totals <= max(_SILENT * sorted(totals)[channels // 2], 1e-30)).nonzero()[0]
    if len(silent):
        raise BadSamplesError(f"channel {silent[0]} is silent")
    peak = diagonal.max()
    planes *= 1 / peak
    diagonal += _DYNAMIC_RANGE
    return planes, float(peak) / frames
