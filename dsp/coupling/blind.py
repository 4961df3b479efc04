"""Finds the channels' gains and phases from signals whose directions are unknown.

The gains and the directions are fitted together (Friedlander and Weiss, 1991). Coupling would
bias them, so it is fitted too, as one term for each distance between elements. A full matrix
fitted this way does not reliably help, since it can turn bearings and still fit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from dsp.array.manifold import Manifold
from dsp.geometry import difference, equal_distances
from dsp.linalg import power
from dsp.types import Complexes, Integers, Matrices, Reals

_STARTS, _PASSES, _FOLDS, _PROBES = 24, 12, 5, 36
_KNOWN_WEIGHT = 5.0
_MOST_COUPLINGS = 4
_MOST_ERROR_DEG = 3.0  # About what an uncalibrated array with equal cables has.
_MOST_CONDITION = (
    6.0  # A matrix that folds all waves into a few fits any signals, and is no antenna.
)
_HEARD = 0.03  # Of the power that a dimension has among signals from all round.
_KEEP_PHASES = 0.3  # What the signals leave open, such as a slope along a line, stays as it is.


@dataclass(frozen=True)
class Gains:
    """A fit, and how it does on signals that it was not made from."""

    matrix: Matrices
    """The gains, times the coupling."""
    before: Reals
    after: Reals
    """Each signal's misfit without the gains, and with those of the other signals."""
    moved_deg: float
    """How far the gains turn a bearing, RMS."""
    error_deg: float
    """How much of that is chance, by the jackknife, in all directions and not only those heard."""

    @property
    def helps(self) -> bool:
        """Whether held-out signals fit better by more than luck, and the bearings are settled."""
        gain = np.log((self.before + 1e-5) / (self.after + 1e-5))
        better = gain.mean() > max(2 * gain.std(ddof=1) / np.sqrt(len(gain)), 0.1)
        return bool(better and self.settled)

    @property
    def settled(self) -> bool:
        """Whether the signals determine the model, in every direction."""
        coupling = self.matrix / self.matrix.diagonal()[:, None]
        most_deg = np.clip(self.moved_deg / 2, 1, _MOST_ERROR_DEG)
        return bool(self.error_deg < most_deg and np.linalg.cond(coupling) < _MOST_CONDITION)


class _Signals:
    def __init__(self, manifold: Manifold, hertz: Reals, rows: Complexes, known_deg: Reals) -> None:
        model, self._step_deg, size = manifold.model, manifold.step_deg, len(manifold.hidden)
        keys = [(manifold.step(one), bool(model and model.covers(one))) for one in hertz.tolist()]
        grids = np.array([manifold.grid(*key)[..., :size] for key in keys], float)
        self._grid, self._hidden = grids[:, 0] + 1j * grids[:, 1], manifold.hidden
        self._rows, self._known = rows / np.linalg.norm(rows, axis=1, keepdims=True), known_deg
        self._weight = np.where(np.isnan(known_deg), 1, _KNOWN_WEIGHT)
        # A calibration has the coupling already, and a few signals cannot show it.
        pairs = equal_distances(manifold.search.positions_m)
        known = model or len(pairs) > 2 * _MOST_COUPLINGS or len(rows) < 2 * rows.shape[1]
        self.pairs = pairs[: 0 if known else _MOST_COUPLINGS]

    def matrix(self, terms: Complexes) -> Matrices:
        """`terms` are the logarithms of all gains but the first, and then the couplings."""
        channels = self._rows.shape[1]
        coupling = np.eye(channels) + np.tensordot(terms[channels - 1 :], self.pairs, 1)
        return np.exp(np.append(0, terms[: channels - 1]))[:, None] * coupling

    def aim(self, matrix: Matrices, used: Integers) -> tuple[Reals, Complexes]:
        """Return the best azimuths with this matrix, or the known ones, and their responses."""
        grid, size = matrix @ self._grid[used], len(self._hidden)
        fit = np.abs(self._rows[used, None].conj() @ grid)[:, 0] ** 2
        fit /= np.sum(grid.real**2 + grid.imag**2, axis=1)
        best, each = (fit * ~self._hidden).argmax(axis=1), np.arange(len(used))
        left, here, right = (fit[each, (best + step) % size] for step in (-1, 0, 1))
        place = best + np.clip((right - left) / (2 * (2 * here - left - right) + 1e-30), -1, 1)
        place = np.where(np.isnan(self._known[used]), place, self._known[used] / self._step_deg)
        below = np.floor(place).astype(int)
        low, high = grid[each, :, below % size], grid[each, :, (below + 1) % size]
        return place * self._step_deg, low + (high - low) * (place - below)[:, None]

    def fitted(self, matrix: Matrices, used: Integers) -> Complexes:
        """Return the one wave that comes nearest to each signal."""
        waves = self.aim(matrix, used)[1]
        return waves * (np.sum(waves.conj() * self._rows[used], axis=1) / power(waves))[:, None]

    def misfit(self, matrix: Matrices, used: Integers) -> Reals:
        return power(self._rows[used] - self.fitted(matrix, used))

    def weights(self, matrix: Matrices, used: Integers) -> Reals:
        """Signals with strong echoes count for little."""
        misfit = self.misfit(matrix, used) + 1e-6
        return self._weight[used] / (1 + misfit / np.median(misfit))

    def alternate(self, gains: Complexes, used: Integers) -> Complexes:
        """Return rough terms, by fitting directions and gains in turn."""
        for _ in range(_PASSES):
            waves, weights = self.fitted(np.diag(gains), used), self.weights(np.diag(gains), used)
            gains = (
                gains
                * (weights @ (waves.conj() * self._rows[used]))
                / (weights @ np.abs(waves) ** 2)
            )
        return np.append(np.log(gains[1:] / gains[0]), np.zeros(len(self.pairs)))

    def polish(self, terms: Complexes, used: Integers) -> Complexes:
        """Return the nearest least-squares fit."""
        matrix, channels = self.matrix(terms), self._rows.shape[1]
        scale = np.sqrt(self.weights(matrix, used) / (np.median(self.misfit(matrix, used)) + 1e-5))

        def cost(parts: Reals) -> Reals:
            trial = self.matrix(parts.view(complex))
            left = (self._rows[used] - self.fitted(trial, used)) * scale[:, None]
            # Near the sum of their sizes, so that one wrong cable is not shared among the rest.
            turns = np.abs(np.angle(trial.diagonal()[:, None] / trial.diagonal()))
            kept = np.sqrt(_KEEP_PHASES * (turns[np.triu_indices(channels, 1)] + 0.05))
            return np.concatenate([left.view(float).ravel(), kept, parts[2 * channels - 2 :] / 2])

        return least_squares(cost, terms.view(float), max_nfev=20, ftol=1e-4).x.view(complex)

    def score(self, terms: Complexes) -> float:
        return float(
            np.log(self.misfit(self.matrix(terms), np.arange(len(self._rows))) + 1e-4).mean()
        )


def _all_round(manifold: Manifold, frequency_hz: Reals) -> Complexes:
    """Return (directions, channels): the response from each direction that is reported."""
    step, size = manifold.step(float(np.median(frequency_hz))), len(manifold.hidden)
    real, imag = manifold.grid(step, bool(manifold.model))[..., :size]
    return (real + 1j * imag).T[~manifold.hidden & ~manifold.unwanted]


def directions_heard(manifold: Manifold, frequency_hz: Reals, rows: Complexes) -> int:
    """Return how many independent directions some responses hold, up to the number of channels.

    One site and its echoes can look like many directions, a different one at each frequency. But
    those responses are all sums of the same few paths, which shows in the eigenvalues of their
    covariance whatever the channels' phases are. Signals from all round set the scale.
    """

    def eigenvalues(responses: Complexes) -> Reals:
        responses = responses / np.sqrt(power(responses))[:, None]
        responses = responses / np.sqrt(np.mean(np.abs(responses) ** 2, axis=0) + 1e-30)
        return np.linalg.eigvalsh(responses.T @ responses.conj() / len(responses))[::-1]

    all_round = _all_round(manifold, frequency_hz)
    return int(np.cumprod(eigenvalues(rows) > _HEARD * eigenvalues(all_round)).sum())


def fit_gains(manifold: Manifold, frequency_hz: Reals, rows: Complexes, known_deg: Reals) -> Gains:
    """Fit (signals, channels) responses. `known_deg` is a beacon's azimuth, and otherwise NaN."""
    signals, every = _Signals(manifold, frequency_hz, rows, known_deg), np.arange(len(rows))
    plain, rng = np.eye(rows.shape[1], dtype=complex), np.random.default_rng(0)
    starts = [plain.diagonal(), *np.exp(2j * np.pi * rng.random((_STARTS, len(plain))))]
    first, *others = (signals.alternate(start, every) for start in starts)
    fits = [signals.polish(one, every) for one in (first, *sorted(others, key=signals.score)[:3])]
    # Of fits that are as good, such as a line's, take the one that began from no correction.
    scores = np.array([signals.score(one) for one in fits])
    terms = signals.polish(fits[int(np.argmax(scores < scores.min() + 0.05))], every)
    matrix, after, turns = signals.matrix(terms), np.empty(len(rows)), []
    azimuth_deg = signals.aim(matrix, every)[0]
    # Signals from one direction share their errors, so they are held out together.
    folds = np.argsort(np.argsort(azimuth_deg % 360)) * min(_FOLDS, len(rows)) // len(rows)
    waves = _all_round(manifold, frequency_hz) @ matrix.T
    waves = waves[:: max(len(waves) // _PROBES, 1)]
    hertz, each = np.full(len(waves), np.median(frequency_hz)), np.arange(len(waves))
    probes = _Signals(manifold, hertz, waves, hertz * np.nan)
    for fold in np.unique(folds).tolist():
        held = folds == fold
        without = signals.matrix(signals.polish(terms, every[~held]))
        after[held] = signals.misfit(without, every[held])
        turns.append(difference(probes.aim(without, each)[0], probes.aim(matrix, each)[0]))
    moved_deg = np.sqrt(np.mean(difference(signals.aim(plain, every)[0], azimuth_deg) ** 2))
    chance_deg = np.sqrt((len(turns) - 1) * np.mean(np.minimum(np.abs(turns), 20) ** 2))
    matrix /= np.linalg.norm(matrix) / np.sqrt(len(matrix))
    return Gains(matrix, signals.misfit(plain, every), after, float(moved_deg), float(chance_deg))
