"""The loops that touch every sample. Complex arrays of Gonio's own arrive as float32 pairs."""

from typing import Any

import numpy as np
import pyfftw

from dsp.jit import kernel
from dsp.lanes import WIDTH, Place, dot, halve, unrolled
from dsp.types import Complexes, Planes, Reals, Samples

TAPS = 4
BATCH_FRAMES = 4
DEPTH = TAPS + BATCH_FRAMES - 1
"""Frames of samples that one batch reads."""

_HALF = WIDTH // 2
_FRAMES = range(BATCH_FRAMES)


def padded(*shape: int) -> Reals:
    """Return zeros with longer rows. Rows a power of two apart would fight over the cache."""
    return pyfftw.zeros_aligned((*shape[:-1], shape[-1] + WIDTH), np.float32, n=64)


def factors(values: Complexes) -> Reals:
    """Return rows of complex multipliers as two rows each: for a pair of floats, and it swapped."""
    rows, size = len(values), 2 * values.shape[1]
    table = padded(rows, 2, size)
    table[:, 0, :size] = values.real.repeat(2, axis=1)
    table[:, 1, :size] = (values.imag[..., None] * [-1, 1]).reshape(rows, -1)
    return table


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
def _fold(
    taps: Place, folded: Place, channel: Any, n: Any, first: Any, ways: Any, *frames: Place
) -> None:
    weights = [taps.at(tap, n).at(n).load() for tap in range(TAPS)]
    samples = [frame.at(channel, first).every(ways).gather() for frame in frames]
    for frame in _FRAMES:
        folded.at(channel, frame, n).at(n).store(dot(weights, samples[frame : frame + TAPS]))


@kernel("in2 f4[:,:,::1] i8" + " samples" * DEPTH)
def fold(
    taps: Reals,
    folded: Reals,
    ways: int,
    a: Samples,
    b: Samples,
    c: Samples,
    d: Samples,
    e: Samples,
    f: Samples,
    g: Samples,
) -> None:
    """Weight and add the taps of a batch, reading seven frames where their blocks hold them.

    The sums are dealt in turn to `ways` parts of each row, and `taps` is in that order too.
    """
    channels, size = len(a), a.shape[1] // ways
    for n in range(0, size, _HALF):
        for way in range(ways):
            place, first = way * size + n, n * ways + way
            for channel in range(channels):
                _fold((taps, folded, channel, place, first, ways, a, b, c, d, e, f, g))


def twiddles(bins: int) -> Reals:
    """Return the `factors` that `butterflies` multiplies by."""
    turns = np.exp(-2j * np.pi / bins * np.outer(range(4), range(bins // 4)))
    turns[0] = -1j  # The first quarter needs none, so its row holds the quarter turn.
    return factors(turns)


@unrolled
def _butterfly(rows: Place, table: Place, frame: Any, n: Any, size: Any) -> None:
    places = [rows.at(frame, n)]
    for _ in range(3):
        places.append(places[-1].at(size))
    a, *rest = (place.load() for place in places)
    b, c, d = (
        dot([one, one.swapped()], [table.at(way, part, n).load() for part in range(2)])
        for way, one in enumerate(rest, 1)
    )
    turned = (b - d).swapped() * table.at(0, 1, 0).load()
    sums = (a + c) + (b + d), (a - c) + turned, (a + c) - (b + d), (a - c) - turned
    for place, total in zip(places, sums, strict=True):
        place.store(total)


@kernel("f4[:,::1] in3")
def butterflies(rows: Reals, table: Reals) -> None:
    """Make each row's transform from the transforms of its four parts."""
    size = table.shape[2] - WIDTH
    for frame in range(len(rows)):
        for n in range(0, size, WIDTH):
            _butterfly((rows, table, frame, n, size))


@unrolled
def _split(spectra: Place, parts: Place, tile: Place, power: Place, i: Any, k: Any) -> None:
    """Part a channel's cells into real rows and then imaginary ones, and add up their power."""
    total = tile.at(i, i, 0).load()
    for frame in _FRAMES:
        cells = spectra.at(i, frame, k).at(k).load(2 * WIDTH)
        pair = [cells.pick(range(part, 2 * WIDTH, 2)) for part in range(2)]
        for part in range(2):
            parts.at(i, part * BATCH_FRAMES + frame, 0).store(pair[part])
        square = dot(pair, pair)
        power.at(frame, k).store(power.at(frame, k).load() + square)
        total = total + square
    tile.at(i, i, 0).store(total)


@unrolled
def _cross(parts: Place, tile: Place, i: Any, j: Any) -> None:
    real, imag = tile.at(i, j, 0).load(), tile.at(j, i, 0).load()
    for frame in _FRAMES:
        rows = frame, BATCH_FRAMES + frame
        a, b, x, y = (parts.at(n, row, 0).load() for n in (i, j) for row in rows)
        real, imag = dot([a, b], [x, y], real), dot([b, -a], [x, y], imag)
    tile.at(i, j, 0).store(real)
    tile.at(j, i, 0).store(imag)


@unrolled
def _keep(parts: Place, cells: Place, i: Any, index: Any) -> None:
    for frame in _FRAMES:
        pair = [parts.at(i, frame + row, 0).load() for row in (0, BATCH_FRAMES)]
        cells.at(index, i, frame, 0).store(halve(*pair), uncached=True)


def tiled(channels: int, bins: int) -> Reals:
    """Return zero planes, cut into tiles of bins so that a pass over them is one stream."""
    return pyfftw.zeros_aligned((bins // WIDTH, channels, channels, WIDTH), np.float32, n=64)


@kernel("in3 f4[:,:,:,::1] u4[:,:,:,::1] f4[:,::1]")
def correlate(spectra: Reals, tiles: Reals, cells: Any, power: Reals) -> None:
    """Add the outer products of (channels, frames, 2 * bins) to `tiles`.

    Also write each cell's power over the channels, and the cells in tiles unless `cells` is empty.
    """
    channels = tiles.shape[1]
    room = np.empty(channels * 2 * BATCH_FRAMES * WIDTH + WIDTH, np.float32)
    skip = -np.int64(room.ctypes.data) % 64 // 4
    parts = room[skip : skip + len(room) - WIDTH].reshape(channels, 2 * BATCH_FRAMES, WIDTH)
    power.ravel()[:] = 0
    for index in range(len(tiles)):
        tile, k = tiles[index], WIDTH * index
        for i in range(channels):
            _split((spectra, parts, tile, power, i, k))
            if len(cells):
                _keep((parts, cells, i, index))
        for i in range(channels):
            for j in range(i + 1, channels):
                _cross((parts, tile, i, j))


@unrolled
def _move(tile: Place, planes: Place, i: Any, j: Any, k: Any) -> None:
    planes.at(i, j, k).store(planes.at(i, j, k).load() + tile.at(i, j, 0).load())


@kernel("f4[:,:,:,::1] f4[:,:,::1]")
def drain(tiles: Reals, planes: Planes) -> None:
    """Add tiles to planes, and empty them."""
    for i in range(len(planes)):
        for j in range(len(planes)):
            for index in range(len(tiles)):
                _move((tiles[index], planes, i, j, WIDTH * index))
    tiles.ravel()[:] = 0
