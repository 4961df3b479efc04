"""Cuts an unbroken run of samples into integrations."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, log2

import numpy as np
import pyfftw

from dsp.channelise.filterbank import FilterBank
from dsp.channelise.kernels import BATCH_FRAMES, TAPS, TILE_BINS, collect, correlate
from dsp.types import Integers, Planes, Reals, Samples

MIN_BINS, MAX_BINS = 16, 8192
GOOD_FRAMES, MIN_FRAMES = 64, 16
MIN_SAMPLES = (MIN_FRAMES + TAPS - 1) * MIN_BINS
_MAX_SLOTS = 10
_SLOT_BYTES, _TOTAL_BYTES = 4 << 20, 24 << 20


@dataclass(frozen=True)
class Integration:
    """Summed outer products. The arrays are overwritten when more samples are fed."""

    slots: Reals
    """(slots, channels, channels, bins): the planes of each stretch of time."""
    total: Planes
    """The sum of the slots."""
    traces: Reals
    """(slots, bins): the power of all the channels together."""
    frames: Integers
    """Frames summed in each slot."""
    edges: Reals
    """Sample at which each slot starts, and the last ends, counted from the run's start."""


def choose_bins(channels: int, wanted: float, samples: float) -> int:
    """Return the power of two nearest `wanted` that leaves enough frames in `samples`."""
    most = min(MAX_BINS, samples / (GOOD_FRAMES + TAPS - 1), _SLOT_BYTES / (4 * channels**2))
    return max(MIN_BINS, 1 << max(0, min(round(log2(wanted)), int(log2(max(most, 1))))))


class Integrator:
    """Sums a covariance for every bin and time slot of each integration."""

    def __init__(self, channels: int, wanted_bins: float, integration_samples: float) -> None:
        self._channels = channels
        self._bins = bins = choose_bins(channels, wanted_bins, integration_samples)
        self._bank = FilterBank(channels, bins)
        self._batches = max(MIN_FRAMES, round(integration_samples / bins) + 1) // BATCH_FRAMES
        most = min(_MAX_SLOTS, _TOTAL_BYTES // (4 * channels**2 * bins))
        self._slot_batches = ceil(self._batches / most)
        shape = (ceil(self._batches / self._slot_batches), channels, channels, bins)
        self._slots = pyfftw.zeros_aligned(shape, np.float32, n=64)
        self._total = pyfftw.zeros_aligned(shape[1:], np.float32, n=64)
        self._traces = np.zeros((shape[0], bins), np.float32)
        scratch = (channels, 2 * BATCH_FRAMES * TILE_BINS)
        self._scratch = pyfftw.zeros_aligned(scratch, np.float32, n=64)
        self._restart()

    def feed(self, samples: Samples) -> Iterator[Integration]:
        """Take the run's next samples, and yield each integration that they complete."""
        self._fed += samples.shape[1]
        if self._fed < (GOOD_FRAMES + TAPS - 1) * self._bins:
            self._opening.append(samples.copy())
        else:
            self._opening.clear()
        for spectra in self._bank.feed(samples):
            slot, batch = divmod(self._summed, self._slot_batches)
            correlate(spectra, self._slots[slot], self._scratch, batch == 0)
            self._summed += 1
            if self._summed == self._batches:
                yield self._close()
            elif batch + 1 == self._slot_batches:
                self._collect(slot)

    def flush(self) -> Iterator[Integration]:
        """End the run, and yield what is left of it if that is enough to use."""
        if self._opening and self._bins > MIN_BINS:
            # The whole run is too short for this many bins: do it again with fewer.
            short = Integrator(self._channels, self._bins / 2, self._fed)
            yield from short.feed(np.concatenate(self._opening, axis=1))
            yield from short.flush()
        elif self._summed * BATCH_FRAMES >= MIN_FRAMES:
            yield self._close()
        self._restart()

    def _restart(self) -> None:
        self._bank.reset()
        self._opening: list[Samples] = []
        self._fed = self._closed = self._summed = self._collected = 0

    def _collect(self, slot: int) -> None:
        if slot == self._collected:
            collect(self._slots[slot], self._total, self._traces[slot], slot == 0)
            self._collected += 1

    def _close(self) -> Integration:
        slots = ceil(self._summed / self._slot_batches)
        self._collect(slots - 1)
        frames = BATCH_FRAMES * np.minimum(np.arange(slots + 1) * self._slot_batches, self._summed)
        edges = (BATCH_FRAMES * self._closed + frames + (TAPS - 1) / 2) * self._bins
        self._closed += self._summed
        self._summed = self._collected = 0
        self._opening.clear()
        return Integration(
            self._slots[:slots], self._total, self._traces[:slots], frames[1:] - frames[:-1], edges
        )
