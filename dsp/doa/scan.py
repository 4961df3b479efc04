"""The coarse MUSIC search (Schmidt, 1986), which says where to look closely."""

from dataclasses import dataclass

import numpy as np

from dsp.array.manifold import Manifold
from dsp.jit import kernel
from dsp.types import Integers, Mask, Matrices, Reals


@dataclass(frozen=True)
class Peaks:
    """Up to one peak for each source, in order of signal and then of fit."""

    signal: Integers
    azimuth_deg: Reals
    elevation_deg: Reals
    ambiguous: Mask
    """Another direction in range fits nearly as well."""
    depth: Reals
    """The response's share outside the signal subspace."""
    nulls: Reals
    """(signals, azimuths): the spectrum that was searched; 2 behind a line array."""


@kernel("c16[:,:,::1] i8[::1] i8[::1] in3 f4[:,::1] i8[:,::1]")
def _spectra(
    basis: Matrices,
    sources: Integers,
    signals: Integers,
    grid: Reals,
    cost: Reals,
    rows: Integers,
) -> None:
    """Write each response's share outside the signal subspace, at its azimuth's best elevation.

    `grid` is (2, channels, elevations * azimuths): the real parts, and the imaginary.
    """
    _, channels, size = grid.shape
    azimuths = cost.shape[1]
    real, imag = np.empty(azimuths, np.float32), np.empty(azimuths, np.float32)
    noise, total = np.empty(azimuths, np.float32), np.empty(azimuths, np.float32)
    for signal in signals:
        for first in range(0, size, azimuths):
            noise[:], total[:] = 0, 0
            for i in range(channels):
                real[:], imag[:] = 0, 0
                for j in range(channels):
                    a, b = (
                        np.float32(basis[signal, i, j].real),
                        np.float32(basis[signal, i, j].imag),
                    )
                    x, y = grid[0, j, first:], grid[1, j, first:]
                    for k in range(azimuths):
                        real[k] += a * x[k] - b * y[k]
                        imag[k] += a * y[k] + b * x[k]
                outside = np.float32(i >= sources[signal])
                for k in range(azimuths):
                    square = real[k] * real[k] + imag[k] * imag[k]
                    noise[k] += outside * square
                    total[k] += square
            for k in range(azimuths):
                share = noise[k] / total[k]
                if first == 0 or share < cost[signal, k]:
                    cost[signal, k], rows[signal, k] = share, first // azimuths


@kernel("f4[:,::1] i8[:,::1] i8[::1] b1[::1] b1[::1] f8[::1]")
def _peaks(
    cost: Reals, rows: Integers, sources: Integers, hidden: Mask, unwanted: Mask, heights: Reals
) -> Reals:
    """Return columns of signal, place on the grid, elevation, ambiguity and depth."""
    size = cost.shape[1]
    table, count = np.empty((5, sources.sum())), 0
    columns, offsets, depths = np.empty(size, np.int64), np.empty(size), np.empty(size + 1)
    for signal in range(len(cost)):
        row, found = cost[signal], 0
        for k in range(size):
            row[k] = 2 if hidden[k] else row[k]
        for k in range(size):
            left, depth, right = row[k - 1], row[k], row[k + 1 - size]
            # Two steps either way, so that the step at a sector's border makes no second peak.
            if depth < left and depth <= right and row[k - 2] > depth <= row[k + 2 - size]:
                offset = (left - right) / (2 * (left + right - 2 * depth) + 1e-30)
                offset *= max(left, right) < 2
                lowest = max(depth - (left - right) * offset / 4, 0)
                # A grating lobe outside the range fits as well as the true direction inside it.
                columns[found], offsets[found] = k, offset
                depths[found] = 2 * lowest + 0.05 if unwanted[k] else lowest
                found += 1
        first = count
        for rank in range(min(found, sources[signal] + 1)):
            best = depths[:found].argmin()
            k = columns[best]
            if rank < sources[signal]:
                table[0, count], table[1, count] = signal, k + offsets[best]
                table[2, count], table[3, count] = heights[rows[signal, k]], 0
                table[4, count] = (depths[best] - 0.05) / 2 if unwanted[k] else depths[best]
                count += 1
            elif not unwanted[k]:
                for n in range(first, count):
                    table[3, n] = depths[best] < 1.5 * table[4, n] + 0.002
            depths[best] = np.inf
    return table[:, :count]


def scan(
    manifold: Manifold,
    frequency_hz: Reals,
    calibrated: Mask,
    basis: Matrices,
    sources: Integers,
) -> Peaks:
    """Return the deepest nulls of each signal, as many as it has sources.

    `basis` maps a response to the whitened eigenvectors' coordinates, strongest first.
    """
    shape, basis = (len(basis), len(manifold.azimuth_deg)), np.ascontiguousarray(basis, complex)
    cost, rows = np.empty(shape, np.float32), np.empty(shape, np.int64)
    groups: dict[tuple[int, bool], list[int]] = {}
    for signal, (hertz, flag) in enumerate(
        zip(frequency_hz.tolist(), calibrated.tolist(), strict=True)
    ):
        groups.setdefault((manifold.step(hertz), flag), []).append(signal)
    for key, members in groups.items():
        _spectra(basis, sources, np.array(members), manifold.grid(*key), cost, rows)
    signals, place, elevation_deg, ambiguous, depth = _peaks(
        cost, rows, sources, manifold.hidden, manifold.unwanted, manifold.elevation_deg
    )
    azimuth_deg = place * manifold.step_deg
    return Peaks(np.array(signals, int), azimuth_deg, elevation_deg, ambiguous > 0, depth, cost)
