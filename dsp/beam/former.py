"""Turns a run of samples from every channel into one beam's."""

from collections.abc import Iterator

import numpy as np

from dsp.beam.convolver import Convolver, flat_window, smooth_window
from dsp.beam.response import RealArray
from dsp.beam.weights import Aim, Design, fixed_weights, mvdr_weights
from dsp.errors import InputError
from dsp.kernels import loops
from dsp.kernels.layout import BATCH_FRAMES, padded, tiled
from dsp.linalg import unpack
from dsp.types import Complexes, Integers, Samples

_FIXED_TAPS, _ADAPTIVE_TAPS, _POINTS_PER_NODE = 512, 1024, 4
_UPDATE_S, _MEMORY_S = 0.25, 0.5
_OPENING_S, _OPENING_BYTES = 0.1, 32 << 20
_ENOUGH_SNAPSHOTS = 2000  # For each node in each update; beyond that, batches are passed over.
_SUB_BAND = 0.005
_LEAST_GAIN_DB = -140.0


class Former:
    """One tuning. `mvdr` learns from the run's opening before it gives any, and then keeps up."""

    def __init__(
        self,
        design: Design,
        array: RealArray,
        center_hz: float,
        rate_hz: float,
        band_hz: tuple[float, float] | None,
    ) -> None:
        """With `band_hz`, only that part of the band matters."""
        self._design, self._array, self._rate_hz = design, array, rate_hz
        self._adaptive, channels = design.method == "mvdr", len(array.ideal_m)
        taps = _ADAPTIVE_TAPS if self._adaptive else _FIXED_TAPS
        self._filter = Convolver(channels, taps)
        step = _POINTS_PER_NODE if self._adaptive else 1
        grid_hz = np.fft.fftshift(np.fft.fftfreq(taps, 1 / rate_hz)) + center_hz
        hertz = np.clip(
            grid_hz.reshape(-1, step).mean(axis=1), *(band_hz or (1e-3 * center_hz, None))
        )
        self.hertz, index = np.unique(hertz, return_inverse=True)
        self._spread = np.fft.ifftshift(index.repeat(step))
        self._window = (smooth_window if self._adaptive else flat_window)(taps)
        self.gain_db = np.inf, -np.inf
        """The lowest and highest white-noise gain so far."""
        if self._adaptive:
            self._spans = self._pooling(center_hz, band_hz)
            self._tiles = tiled(channels, self._filter.bins)
            self._unused = np.empty((0,) * 4, np.uint32), padded(BATCH_FRAMES, self._filter.bins)
            self._batch = BATCH_FRAMES * (self._filter.bins - taps)
            self._period = max(1, round(_UPDATE_S * rate_hz / self._batch))
            snapshots = self._period * BATCH_FRAMES * np.median(np.diff(self._spans, axis=0))
            self._stride = int(np.clip(snapshots // _ENOUGH_SNAPSHOTS, 1, 6))
        else:
            self._coupling = array.coupling(self.hertz, design.elevation_deg)
        self._restart()

    def steer(self, azimuth_deg: float) -> None:
        """Point the beam, or raise `InputError`."""
        design, array = self._design, self._array
        directions = [azimuth_deg, *design.nulls_deg]
        responses = [array.response(self.hertz, one, design.elevation_deg) for one in directions]
        aim = Aim(array.ideal_m, self.hertz, azimuth_deg, np.stack(responses, axis=2))
        aim.check(design)
        self._aim, self._stale = aim, True

    def feed(self, samples: Samples) -> Iterator[Samples]:
        """Yield the beam's samples as they become ready."""
        if self._opening is not None:
            self._opening.append(samples.copy())
            held = sum(one.size for one in self._opening)
            if held >= min(_OPENING_S * self._rate_hz * len(samples), _OPENING_BYTES / 8):
                yield from self._open()
            return
        for _ in self._filter.feed(samples):
            yield self._next()

    def flush(self) -> Iterator[Samples]:
        """End the run, and yield the rest of it."""
        if self._opening:
            yield from self._open()
        for _ in self._filter.flush():
            yield self._next(learn=False)
        self._restart()

    def _restart(self) -> None:
        self._filter.restart()
        self._opening: list[Samples] | None = [] if self._adaptive else None
        self._covariance: Complexes | float = 0.0
        self._batches, self._stale, self._fresh = 0, True, True

    def _open(self) -> Iterator[Samples]:
        blocks, self._opening = self._opening or [], None
        for batches in (*map(self._filter.feed, blocks), self._filter.flush()):
            for _ in batches:
                self._learn()
                self._filter.skip()
        self._filter.restart()
        self._gather()
        for block in blocks:
            yield from self.feed(block)

    def _next(self, *, learn: bool = True) -> Samples:
        if self._adaptive and learn:
            self._batches += 1
            if not self._batches % self._stride:
                self._learn()
            if not self._batches % self._period:
                self._gather()
        if self._stale:
            self._stale = False
            self._filter.use(self._weights()[self._spread].T, self._window)
        return self._filter.output()

    def _weights(self) -> Complexes:
        if self._adaptive:
            weights = mvdr_weights(self._design, self._aim, np.asarray(self._covariance))
        else:
            weights = fixed_weights(self._design, self._aim, self._coupling)
        gain_db = self._aim.gain_db(weights)
        if not gain_db.min() > _LEAST_GAIN_DB:
            raise InputError(
                "the beam would be nothing but rounding error; give a floor on its gain"
            )
        self.gain_db = min(self.gain_db[0], gain_db.min()), max(self.gain_db[1], gain_db.max())
        return weights

    def _learn(self) -> None:
        if self._fresh:
            self._tiles[:] = 0
        loops.correlate(self._filter.spectra, self._tiles, *self._unused)
        self._fresh = False

    def _gather(self) -> None:
        planes = np.zeros((*self._tiles.shape[1:3], self._filter.bins), np.float32)
        loops.drain(self._tiles, planes)
        if not self._fresh and np.isfinite(planes.trace()).all():
            sums = np.fft.fftshift(planes, axes=2).astype(float)
            np.cumsum(sums, axis=2, out=sums)
            pooled = unpack(sums[..., self._spans[1]] - sums[..., self._spans[0]])
            self._covariance = self._covariance * np.exp(-_UPDATE_S / _MEMORY_S) + pooled
            self._stale = True
        elif np.ndim(self._covariance) == 0:
            self._covariance = unpack(np.zeros((*planes.shape[:2], len(self.hertz))))
        self._fresh = True

    def _pooling(self, center_hz: float, band_hz: tuple[float, float] | None) -> Integers:
        """Return the bins after which each node's covariance starts and ends.

        A node takes in its neighbours, with which its weights are blended. One signal's nodes
        share all its bins that are near enough in frequency to look alike.
        """
        reach_hz = 1.5 * _POINTS_PER_NODE * self._rate_hz / _ADAPTIVE_TAPS
        reach_hz = max(reach_hz, _SUB_BAND * center_hz / 2) if band_hz else reach_hz
        edges_hz = np.clip(
            self.hertz + np.array([[-reach_hz], [reach_hz]]), *(band_hz or (0, None))
        )
        bins = self._filter.bins
        edges = np.round(((edges_hz - center_hz) / self._rate_hz + 0.5) * bins)
        edges[0] -= 1
        return np.clip(edges, 0, bins - 1).astype(int)
