"""The loops that touch every sample, written as vectors. `plain` says what each one does."""

from typing import Any

import numpy as np

from dsp.channelise.lanes import Place, dot, halve, unrolled
from dsp.channelise.layout import BATCH_FRAMES, DEPTH, TAPS, WIDTH
from dsp.jit import kernel
from dsp.types import Planes, Reals, Samples

_TILE = 512
_HALF = WIDTH // 2
_FRAMES = range(BATCH_FRAMES)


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


@kernel(*("in2 f4[:,:,::1] i8" + f" {kind}" * DEPTH for kind in ("samples", "cu8", "ci16")))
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


@unrolled
def _add(spectra: Place, weights: Place, total: Place, channel: Any, n: Any) -> None:
    pair = [weights.at(channel, part, n).load() for part in range(2)]
    for frame in range(BATCH_FRAMES):
        cells, place = spectra.at(channel, frame, n).load(), total.at(frame, n)
        place.store(dot([cells, cells.swapped()], pair, place.load()))


@kernel("in3 in3 f4[:,::1]")
def combine(spectra: Reals, weights: Reals, total: Reals) -> None:
    """Sum with complex weights, given as `factors`."""
    for start in range(0, total.shape[1], _TILE):
        total[:, start : start + _TILE] = 0
        for channel in range(len(spectra)):
            for n in range(start, start + _TILE, WIDTH):
                _add((spectra, weights, total, channel, n))
