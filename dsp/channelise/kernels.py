"""The loops that touch every sample. Complex arrays of Gonio's own arrive as float32 pairs."""

from typing import Any

import numpy as np
import pyfftw

from dsp.jit import kernel
from dsp.lanes import WIDTH, Place, dot, halve, unrolled
from dsp.types import Planes, Reals, Samples

TAPS = 4
BATCH_FRAMES = 4
DEPTH = TAPS + BATCH_FRAMES - 1
"""Frames of samples that one batch reads."""

_HALF = WIDTH // 2
_FRAMES = range(BATCH_FRAMES)


def padded(*shape: int) -> Reals:
    """Return zeros with longer rows. Rows a power of two apart would fight over the cache."""
    return pyfftw.zeros_aligned((*shape[:-1], shape[-1] + WIDTH), np.float32, n=64)


@unrolled
def _copy(samples: Place, target: Place, channel: Any, n: Any, start: Any) -> None:
    target.at(channel, start).at(n).store(samples.at(channel, n).gather())


@kernel("samples c8[:,::1] i8")
def copy(samples: Samples, target: Samples, start: int) -> None:
    """Copy samples of any layout into rows, from column `start` on."""
    channels, count = samples.shape
    for n in range(0, count - _HALF + 1, _HALF):
        for channel in range(channels):
            _copy((samples, target, channel, n, start))
    for n in range(count - count % _HALF, count):
        for channel in range(channels):
            target[channel, start + n] = samples[channel, n]


@unrolled
def _fold(taps: Place, folded: Place, channel: Any, n: Any, *frames: Place) -> None:
    weights = [taps.at(tap, n).at(n).load() for tap in range(TAPS)]
    samples = [frame.at(channel, n).gather() for frame in frames]
    for frame in _FRAMES:
        folded.at(channel, frame, n).at(n).store(dot(weights, samples[frame : frame + TAPS]))


@kernel("in2 f4[:,:,::1]" + " samples" * DEPTH)
def fold(
    taps: Reals,
    folded: Reals,
    a: Samples,
    b: Samples,
    c: Samples,
    d: Samples,
    e: Samples,
    f: Samples,
    g: Samples,
) -> None:
    """Weight and add the taps of a batch, reading seven frames where their blocks hold them."""
    channels, bins = a.shape
    for n in range(0, bins, _HALF):
        for channel in range(channels):
            _fold((taps, folded, channel, n, a, b, c, d, e, f, g))


@unrolled
def _split(spectra: Place, parts: Place, channel: Any, k: Any) -> None:
    """Part a channel's cells into real rows and then imaginary ones."""
    for frame in _FRAMES:
        cells = spectra.at(channel, frame, k).at(k).load(2 * WIDTH)
        for part in range(2):
            row = parts.at(channel, part * BATCH_FRAMES + frame, 0)
            row.store(cells.pick(range(part, 2 * WIDTH, 2)))


@unrolled
def _square(parts: Place, planes: Place, i: Any, k: Any) -> None:
    rows = [parts.at(i, row, 0).load() for row in range(2 * BATCH_FRAMES)]
    planes.at(i, i, k).store(dot(rows, rows, planes.at(i, i, k).load()))


@unrolled
def _cross(parts: Place, planes: Place, i: Any, j: Any, k: Any) -> None:
    real, imag = planes.at(i, j, k).load(), planes.at(j, i, k).load()
    for frame in _FRAMES:
        a, b, x, y = (parts.at(n, frame + row, 0).load() for n in (i, j) for row in (0, 4))
        real, imag = dot([a, b], [x, y], real), dot([b, -a], [x, y], imag)
    planes.at(i, j, k).store(real)
    planes.at(j, i, k).store(imag)


@unrolled
def _keep(parts: Place, cells: Place, sums: Place, first: Any, channel: Any, k: Any) -> None:
    for frame in _FRAMES:
        pair = [parts.at(channel, frame + row, 0).load() for row in (0, BATCH_FRAMES)]
        cells.at(first, channel, k).at(frame, 0, 0).store(halve(*pair), uncached=True)
        sums.at(frame, 0).store(dot(pair, pair, sums.at(frame, 0).load()))


@unrolled
def _move(sums: Place, power: Place, first: Any, k: Any) -> None:
    for frame in _FRAMES:
        power.at(first, k).at(frame, 0).store(sums.at(frame, 0).load())


@kernel("in3 f4[:,:,::1] b1 u4[:,:,::1] f4[:,::1] i8")
def correlate_and_keep(
    spectra: Reals, planes: Planes, fresh: bool, cells: Any, power: Reals, first: int
) -> None:
    """As `correlate`, and from row `first` on, keep each cell and its power over the channels."""
    channels = len(planes)
    room = np.empty((channels + 1) * 2 * BATCH_FRAMES * WIDTH + WIDTH, np.float32)
    skip = -np.int64(room.ctypes.data) % 64 // 4
    parts = room[skip : skip + len(room) - WIDTH].reshape(channels + 1, 2 * BATCH_FRAMES, WIDTH)
    sums = parts[channels]
    if fresh:
        planes.ravel()[:] = 0
    for k in range(0, planes.shape[2] - WIDTH, WIDTH):
        for i in range(channels):
            _split((spectra, parts, i, k))
        if first >= 0:
            for frame in range(BATCH_FRAMES):
                for lane in range(WIDTH):
                    sums[frame, lane] = 0
            for i in range(channels):
                _keep((parts, cells, sums, first, i, k))
            _move((sums, power, first, k))
        for i in range(channels):
            _square((parts, planes, i, k))
            for j in range(i + 1, channels):
                _cross((parts, planes, i, j, k))


def correlate(spectra: Reals, planes: Planes, fresh: bool) -> None:
    """Add the outer products of (channels, frames, 2 * bins) to `padded` planes, or start anew."""
    nowhere = np.empty((0, 0, 0), np.uint32), np.empty((0, 0), np.float32)
    correlate_and_keep(spectra, planes, fresh, *nowhere, -1)
