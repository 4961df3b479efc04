"""Cuts an unbroken run of samples into integrations."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from math import log2

import numpy as np

from dsp.channelise.cells import Cells
from dsp.channelise.filterbank import FilterBank, Framer
from dsp.kernels import loops
from dsp.kernels.layout import BATCH_FRAMES, DEPTH, TAPS, tiled
from dsp.packed import PARTS
from dsp.types import Planes, Reals, Samples

MIN_BINS, MAX_BINS = 16, 8192
GOOD_FRAMES, MIN_FRAMES = 64, 16
MIN_SAMPLES = (MIN_FRAMES + TAPS - 1) * MIN_BINS
_PLANE_BYTES = 4 << 20
_CHUNK_FRAMES = 60


@dataclass(frozen=True)
class Integration:
    """Summed outer products. The arrays are overwritten when more samples are fed."""

    total: Planes
    first: int
    """Its first frame, counted from the run's start."""
    frames: int
    cells: Cells
    """Its own cells, and the later half of those before it, if they fit in memory."""

    @property
    def end(self) -> int:
        """The frame after its last."""
        return self.first + self.frames

    @property
    def kept(self) -> bool:
        """Whether all of its cells fit in memory."""
        return self.frames <= self.cells.frames

    @cached_property
    def edges(self) -> Reals:
        """The samples at which it starts and ends, counted from the run's start."""
        return np.array([self.cells.sample(self.first), self.cells.sample(self.end)])


def choose_bins(channels: int, wanted: float, samples: float) -> int:
    """Return the power of two nearest `wanted` that leaves enough frames in `samples`."""
    most = min(MAX_BINS, samples / (GOOD_FRAMES + TAPS - 1), _PLANE_BYTES / (4 * channels**2))
    return max(MIN_BINS, 1 << max(0, min(round(log2(wanted)), int(log2(max(most, 1))))))


class _Worker:
    """What one thread needs to sum a chunk of frames."""

    def __init__(self, channels: int, bins: int, cells: Cells) -> None:
        self._bank, self._cells = FilterBank(channels, bins), cells
        self.tiles = tiled(channels, bins)

    def add(self, frames: list[Samples], first: int, skew: bytes) -> "_Worker":
        words, power = self._cells.words, self._cells.power
        centre, middle = self._cells.centre.view(np.float32), power.shape[1]
        for n in range(0, len(frames) - TAPS + 1, BATCH_FRAMES):
            spectra = self._bank.transform(frames[n : n + DEPTH], skew)
            row = (first + n) % len(power)
            rows = power[row : row + BATCH_FRAMES]
            loops.correlate(spectra, self.tiles, words[row // BATCH_FRAMES], rows)
            centre[:, row : row + BATCH_FRAMES] = spectra[..., middle - 2 : middle + 4]
        return self


class Integrator:
    """Sums a covariance for every bin of each integration.

    Frames are summed in fixed chunks, and the chunks in order, so neither the cutting of the
    blocks nor the number of threads changes a bit of the result.
    """

    def __init__(self, channels: int, wanted_bins: float, integration_samples: float) -> None:
        self.threads = 1
        """May be changed at any time."""
        self.skew = b""
        """What is to be undone of the channels' alignment. It may change between runs."""
        self._channels = channels
        self.bins = bins = choose_bins(channels, wanted_bins, integration_samples)
        frames = max(MIN_FRAMES, round(integration_samples / bins) + 1)
        self._length = frames - frames % BATCH_FRAMES
        self.samples = self._length * bins
        """In each integration."""
        self._cells = Cells(channels, bins, self._length)
        self._total = np.zeros((channels, channels, bins), np.float32)
        self._idle = [_Worker(channels, bins, self._cells)]
        self._busy: deque[Future[_Worker]] = deque()
        self._pool = ThreadPoolExecutor(64)  # A thread starts only when it is needed.
        self._restart()

    def feed(self, samples: Samples) -> Iterator[Integration]:
        """Yield each integration that these samples complete. Packed or not, none is copied."""
        samples = samples if samples.dtype in PARTS else np.asarray(samples, np.complex64)
        self._fed += samples.shape[1]
        if self._fed < (GOOD_FRAMES + TAPS - 1) * self.bins:
            self._opening.append(samples)
        else:
            self._opening.clear()
        self._frames += self._framer.cut(samples)
        while self._advance(self.threads > 1):
            if self._summed == self._length:
                yield self._close()

    def flush(self) -> Iterator[Integration]:
        """End the run, and yield what is left of it if that is enough to use."""
        self._advance(False)
        if self._opening and self.bins > MIN_BINS:
            # The whole run is too short for this many bins: do it again with fewer.
            short = Integrator(self._channels, self.bins / 2, self._fed)
            short.skew = self.skew
            yield from short.feed(np.concatenate(self._opening, axis=1))
            yield from short.flush()
        elif self._summed >= MIN_FRAMES:
            yield self._close()
        self._restart()

    def _restart(self) -> None:
        self._collect(0)
        self._idle[-1].tiles[:] = 0
        self._framer = Framer(self.bins)
        self._frames: list[Samples] = []
        self._opening: list[Samples] = []
        self._fed = self._first = self._summed = 0
        self._empty = True

    def _advance(self, threaded: bool) -> bool:
        """Sum up to a chunk's end, if there is anything to do. A thread takes whole chunks."""
        begun = self._summed % _CHUNK_FRAMES
        wanted = min(_CHUNK_FRAMES - begun, self._length - self._summed)
        count = min(wanted, (len(self._frames) - TAPS + 1) // BATCH_FRAMES * BATCH_FRAMES)
        threaded = threaded and not begun
        if count < (wanted if threaded else 1):
            return False
        task = self._frames[: count + TAPS - 1], self._first + self._summed, self.skew
        del self._frames[:count]
        self._summed += count
        self._collect(self.threads - 1 if threaded else 0)
        if threaded:
            idle = self._idle or [_Worker(self._channels, self.bins, self._cells)]
            self._busy.append(self._pool.submit(idle.pop().add, *task))
        else:
            self._idle[-1].add(*task)
            if count == wanted:
                self._add(self._idle[-1])
        return True

    def _collect(self, most_busy: int) -> None:
        while len(self._busy) > most_busy:
            self._idle.append(self._busy.popleft().result())
            self._add(self._idle[-1])

    def _add(self, worker: _Worker) -> None:
        if self._empty:
            self._total[:], self._empty = 0, False
        loops.drain(worker.tiles, self._total)

    def _close(self) -> Integration:
        self._collect(0)
        if self._summed < self._length and self._summed % _CHUNK_FRAMES:
            self._add(self._idle[-1])
        done = Integration(self._total, self._first, self._summed, self._cells)
        self._first, self._summed, self._empty = done.end, 0, True
        self._opening.clear()
        return done
