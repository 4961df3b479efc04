"""Decides how many coherent waves a signal holds, where MUSIC's peaks do not explain it."""

import numpy as np

from dsp.array.manifold import Manifold
from dsp.doa.scan import Peaks
from dsp.doa.waves import Fitter, Waves
from dsp.types import Integers, Mask, Reals, Signals

_MOST_WAVES = 4
_CHANCE = 3.0  # Times the misfit that noise and the calibration leave on average.
_LEAST_MISFIT = 2e-4
_GAIN = 10.0  # One more wave always fits better. It must do so by this much, or fit entirely.
_FAINTEST = 0.003


def most_waves(channels: int, rank: int) -> int:
    """Return how many waves eigenvectors of this number determine (Wax and Ziskind, 1989)."""
    return min((channels + rank - 1) // 2, max(_MOST_WAVES, rank))


def with_echoes(
    manifold: Manifold,
    signals: Signals,
    calibrated: Mask,
    ranks: Integers,
    peaks: Peaks,
    wanted: int | None,
) -> tuple[Peaks, Reals]:
    """Replace the peaks of signals that hold more waves than eigenvalues; see `Sightings.fit`."""
    channels, table = signals.values.shape[1], np.full((len(peaks.signal), 7), np.nan)
    usual = calibrated * (manifold.model.misfit if manifold.model else 0.0)
    worst = np.zeros(len(ranks))
    np.maximum.at(worst, peaks.signal, peaks.depth)
    worst[np.bincount(peaks.signal, minlength=len(ranks)) < ranks] = 1.0
    doubted = wanted > ranks if wanted else worst > _CHANCE * usual + _LEAST_MISFIT
    if not doubted.any():
        return peaks, table[:, 4:]
    table[:, :4].T[:] = peaks.signal, peaks.azimuth_deg, peaks.elevation_deg, peaks.ambiguous
    for row in np.flatnonzero(doubted):
        rank, own = int(ranks[row]), (signals.basis[row], signals.values[row])
        hertz, snapshots = signals.frequency_hz[row], signals.snapshots[row]
        fitter = Fitter(manifold, hertz, bool(calibrated[row]), *own, rank, snapshots)
        each = fitter.scatter + usual[row] / (channels - 1)
        waves = fitter.fit(wanted) if wanted else _choose(fitter, channels, rank, each, worst[row])
        if waves is None:
            continue
        count = len(waves.snr)
        unexplained = max(waves.misfit - _CHANCE * (channels - count) * fitter.scatter, 0)
        each = max(each, waves.misfit / (channels - count))
        rows = np.empty((count, 7))
        rows[:, 0], rows[:, 1:3] = row, waves.direction_deg
        rows[:, 3] = waves.rival < waves.misfit + 4 * each
        rows[:, 4], rows[:, 5], rows[:, 6] = waves.dilution * each, waves.snr, unexplained
        table = np.concatenate([table[table[:, 0] != row], rows[np.argsort(-waves.snr)]])
    table = table[np.argsort(table[:, 0], kind="stable")]
    signal, azimuth, elevation, ambiguous = table[:, :4].T
    found = Peaks(signal.astype(int), azimuth, elevation, ambiguous > 0, 0 * signal, peaks.nulls)
    return found, table[:, 4:]


def _choose(fitter: Fitter, channels: int, rank: int, each: float, misfit: float) -> Waves | None:
    """Add waves until the signal is explained. None means that MUSIC's peaks will do."""

    def explained(misfit: float, count: int) -> bool:
        return misfit < _CHANCE * (channels - count) * each + _LEAST_MISFIT

    best = None
    if explained(misfit, rank):
        return None
    for count in range(rank + 1, most_waves(channels, rank) + 1):
        waves = fitter.fit(count)
        # Two close waves that nearly cancel can imitate any small error in the response.
        sound = waves.snr.min() > _FAINTEST * waves.snr.max() and waves.snr.max() < 10 * fitter.snr
        whole = explained(waves.misfit, count)
        if sound and waves.misfit * (3 if whole else _GAIN) < misfit:
            best, misfit = waves, waves.misfit
        if whole:
            break
    return best
