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
from dsp.detect.images import Images
from dsp.detect.join import join
from dsp.detect.scale import mask, mean_planes, to_unit_trace
from dsp.detect.segment import segment
from dsp.errors import BadSamplesError
from dsp.types import Carrier, Integers, Mask, Matrices, Reals, Signals

_STOP_BAND = 0.01  # Of the typical floor. Where the floor falls below this, clicks show through.
_SKIRT_HZ = 50e3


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
        self._center_hz, self._rate_hz = center_hz, sample_rate_hz
        self._ignored_hz = ignored_hz
        self._images = Images()
        self._bursts = Bursts(self._images)
        self._usable = lru_cache(2)(self._find_usable)

    @property
    def power(self) -> Reals:
        """The last integration's mean power per channel in each bin."""
        trace, scale, added = self._white
        return np.maximum(trace.astype(float) * scale - added, 0)

    def detect(self, integration: Integration, usable_share: float) -> Signals | None:
        """Return the signals found, if any. Raises `BadSamplesError`."""
        frames = integration.frames
        snapshots = frames / OVERLAP
        planes, scale = mean_planes(integration, frames)
        channels, _, bins = planes.shape
        usable, hertz = self._usable(bins, usable_share)
        plain = self.floor.as_expected(planes)
        unit = self.floor.whiten(plain, usable, scale, integration)
        if self.floor.upset:  # One source would look like several.
            raise BadSamplesError("a channel's gain jumped")
        trace = to_unit_trace(unit, _STOP_BAND * self.floor.typical / scale)
        self._white = trace, scale / channels, _STOP_BAND * self.floor.typical
        found = occupied(unit, usable, snapshots)
        if self.floor.coloured:  # Where the coloured noise fades out, white noise is no signal.
            found &= occupied(plain / plain.trace(), usable, snapshots)
        rows = np.empty((3, bins), np.float32)
        mask(planes, usable, self.floor.level, self.floor.gain, rows)
        band = Band(integration, planes, scale, rows[0], self.floor, hertz, rows[1], rows[2])
        spans: Integers = np.empty((0, 2), np.int64)
        signals = None
        if found.any():
            spans, excess = segment(unit, trace, found, snapshots)
            spans = join(band, spans)
            signals = band.steady(spans, excess)
        signals = self._bursts.find(band, spans, signals, found)
        signals = signals and self._images.without(band, signals)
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
