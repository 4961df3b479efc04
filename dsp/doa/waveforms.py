"""Tells whether two sources carry one waveform, and which of them arrives first."""

import numpy as np
from pyfftw import next_fast_len

from dsp.thresholds import CHANNEL_BINS, SAME_WAVEFORM, SKIRT, VALLEY
from dsp.types import Complexes, Reals

_TILE_FRAMES, _TILE_BINS = 8, 4  # Within one, neither Doppler nor delay turns the phase much.
_OVERSAMPLING = 32


def _tiled(cells: Complexes | Reals, bins: int = _TILE_BINS) -> Complexes:
    rows = np.add.reduceat(cells, np.arange(0, len(cells), _TILE_FRAMES), axis=0)
    return np.add.reduceat(rows, np.arange(0, cells.shape[1], bins), axis=1)


def same_waveform(a: Complexes, b: Complexes, excess_a: Reals, excess_b: Reals) -> bool:
    """Say whether two beams, each (frames, bins), keep one phase within each small tile.

    The excesses are their powers less the noise. Products of a cell with itself are left out, so
    that independent sources give zero on average however weak they are.
    """
    cross = a * b.conj()
    found = np.sum(np.abs(_tiled(cross)) ** 2, dtype=float) - np.sum(
        np.abs(cross) ** 2, dtype=float
    )
    tiles_a, tiles_b = _tiled(excess_a).real.astype(float), _tiled(excess_b).real.astype(float)
    most = np.sum(tiles_a * tiles_b) - np.sum(excess_a * excess_b)
    # Two that take turns share only what each leaks into the other's beam.
    together = most > SKIRT * VALLEY * np.linalg.norm(tiles_a) * np.linalg.norm(tiles_b)
    return bool(together and found > SAME_WAVEFORM * most)


def arrives_before(a: Complexes, b: Complexes) -> bool:
    """Say whether the band shows clearly that one path's beam is an earlier copy of another's."""
    bins = a.shape[1]
    if bins < CHANNEL_BINS:
        return False
    cross, size = _tiled(a * b.conj(), 1), next_fast_len(min(_OVERSAMPLING * bins, 4 * bins + 4096))
    power = np.sum(np.abs(np.fft.fft(cross, size)) ** 2, axis=0)
    lead_cycles = np.fft.fftfreq(size)[power.argmax()] * bins  # Of phase, across the band.
    one_delay = power.max() > SAME_WAVEFORM * np.sum(np.abs(cross).sum(axis=1) ** 2)
    return bool(one_delay and lead_cycles > 0.5 / _OVERSAMPLING)
