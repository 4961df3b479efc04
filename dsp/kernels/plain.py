"""Each loop in numpy. These forms test the compiled ones, and serve where there are none."""

from typing import Any

import numpy as np

from dsp.kernels.layout import BATCH_FRAMES, POOL, TAPS, WIDTH, halve
from dsp.linalg import adjoint, pack
from dsp.packed import unpack
from dsp.types import Complexes, Integers, Mask, Matrices, Planes, Reals, Samples


def fold(taps: Reals, folded: Reals, ways: int, *frames: Samples) -> None:
    """Weight and add the taps of a batch, from its seven frames.

    The sums are dealt in turn to `ways` parts of each row, and `taps` is in that order too.
    """
    stacked = np.stack([unpack(frame) for frame in frames], axis=1)
    dealt = stacked.reshape(*stacked.shape[:2], -1, ways).swapaxes(2, 3).reshape(stacked.shape)
    floats, size = np.ascontiguousarray(dealt).view(np.float32), 2 * stacked.shape[2]
    with np.errstate(all="ignore"):  # Bad samples are found later, by what they spoil.
        folded[..., :size] = sum(
            taps[tap, :size] * floats[:, tap : tap + BATCH_FRAMES] for tap in range(TAPS)
        )


def butterflies(rows: Reals, table: Reals) -> None:
    """Make each row's transform from the transforms of its four parts. `table` is `twiddles`."""
    size = table.shape[2] - WIDTH
    parts, turns = rows[:, : 4 * size].view(np.complex64), _complex(table, size)
    turns[0] = 1
    with np.errstate(all="ignore"):
        parts[:] = np.fft.fft(parts.reshape(len(rows), 4, -1) * turns, axis=1).reshape(parts.shape)


def weigh(spectra: Reals, weights: Reals) -> None:
    """Multiply each channel's padded spectra by complex weights, given as `factors`."""
    size = spectra.shape[2] - WIDTH
    with np.errstate(all="ignore"):
        spectra.view(np.complex64)[..., : size // 2] *= _complex(weights, size)[:, None]


def correlate(spectra: Reals, tiles: Reals, words: Any, power: Reals) -> None:
    """Add the outer products of (channels, frames, 2 * bins) to `tiles`.

    Also write each cell's power over the channels, and the cells in tiles unless `words` is empty.
    """
    channels, bins = len(spectra), WIDTH * len(tiles)
    real, imag = (np.ascontiguousarray(spectra[..., n : 2 * bins : 2]) for n in range(2))
    with np.errstate(all="ignore"):
        power[:, :bins] = np.sum(real**2 + imag**2, axis=0)
        for i in range(channels):
            same = real[i] * real[i:] + imag[i] * imag[i:]
            tiles[:, i, i:] += _in_tiles(same.sum(axis=1))
            crossed = imag[i] * real[i + 1 :] - real[i] * imag[i + 1 :]
            tiles[:, i + 1 :, i] += _in_tiles(crossed.sum(axis=1))
    if len(words):
        words[:] = _in_tiles(halve(real, imag))


def drain(tiles: Reals, planes: Planes) -> None:
    """Add tiles to planes, and empty them."""
    with np.errstate(all="ignore"):
        planes += tiles.transpose(1, 2, 0, 3).reshape(planes.shape)
    tiles[:] = 0


def copy(samples: Samples, target: Samples, start: int) -> None:
    """Copy complex samples of any layout into rows, from column `start` on."""
    target[:, start : start + samples.shape[1]] = samples


def combine(spectra: Reals, weights: Reals, total: Reals) -> None:
    """Sum the channels with complex weights, given as `factors`."""
    cells = spectra.view(np.complex64)[..., : total.shape[1] // 2]
    with np.errstate(all="ignore"):
        weighted = cells * _complex(weights, total.shape[1])[:, None]
        np.sum(weighted, axis=0, out=total.view(np.complex64))


def gather(words: Any, frames: Integers, low: int, cells: Complexes) -> None:
    """Write (frames, channels, bins) from the ring of kept cells, from bin `low` on."""
    batch, row = np.divmod(frames[:, None], BATCH_FRAMES)
    tile, lane = np.divmod(low + np.arange(cells.shape[2]), WIDTH)
    found = words[batch % len(words), tile, :, row, lane].swapaxes(1, 2)
    cells.real, cells.imag = (found & 0xFFFF0000).view(np.float32), (found << 16).view(np.float32)


def outer(words: Any, origin: int, on: Mask, spans: Integers, usable: Reals, sums: Planes) -> None:
    """Add the outer products of each span's cells, in the frames from `origin` that are on."""
    for n, (low, high) in enumerate(spans.tolist()):
        cells = np.empty((np.count_nonzero(on[n]), len(sums), high - low), np.complex64)
        gather(words, origin + np.flatnonzero(on[n]), low, cells)
        rows = (cells * np.sqrt(usable[low:high])).swapaxes(0, 1).reshape(1, len(sums), -1)
        sums[..., n : n + 1] += pack(rows @ adjoint(rows))


def span_sums(planes: Planes, spans: Integers, sums: Planes) -> None:
    """Write the sum of each span of bins."""
    for n, (low, high) in enumerate(spans.tolist()):
        sums[..., n] = planes[..., low:high].sum(axis=2)


def pool(planes: Planes, weights: Reals, pooled: Planes) -> None:
    """Write weighted sums of `POOL` neighbouring bins."""
    pooled[:] = sum(planes[..., k::POOL] * weights[k::POOL] for k in range(POOL))


def coherence(planes: Planes, out: Reals) -> None:
    """Add each bin's squared coherence, summed over the pairs of channels."""
    i, j = np.triu_indices(len(planes), 1)
    squares = planes[i, j] ** 2 + planes[j, i] ** 2
    out += np.sum(squares / (planes[i, i] * planes[j, j] + np.float32(1e-30)), axis=0)


def pool_power(power: Reals, first: int, weights: Reals, pooled: Reals) -> None:
    """Write weighted sums of a batch of frames by `POOL` bins, from frame `first` on."""
    rows = power[(first + np.arange(BATCH_FRAMES * len(pooled))) % len(power)]
    batches = rows.reshape(len(pooled), BATCH_FRAMES, -1).sum(axis=1)
    pool(batches, weights, pooled)


def null_spectra(basis: Matrices, sources: Integers, grid: Reals, shares: Reals) -> None:
    """Write each response's share outside each signal subspace.

    `grid` is (2, channels, directions): the real parts, and the imaginary.
    """
    squares = np.abs(basis @ (grid[0] + 1j * grid[1])) ** 2
    outside = np.arange(basis.shape[1]) >= sources[:, None]
    shares[:] = np.sum(squares * outside[..., None], axis=1) / squares.sum(axis=1)


def _complex(factors: Reals, size: int) -> Complexes:
    return factors[:, 0, 1:size:2] + 1j * factors[:, 1, 1:size:2]


def _in_tiles(rows: Any) -> Any:
    """Cut the last axis into tiles, and put the tile's number first."""
    return np.moveaxis(rows.reshape(*rows.shape[:-1], rows.shape[-1] // WIDTH, WIDTH), -2, 0)
