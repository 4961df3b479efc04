"""With `coherent = true`: as many paths of each signal as the array can part."""

import numpy as np

from dsp.array.all_round import is_one_matrix
from dsp.array.manifold import Manifold
from dsp.doa.estimates import UNIFORM_DEG, Estimates
from dsp.doa.music import Music
from dsp.doa.paths import Fitter, Paths
from dsp.doa.problem import Problem
from dsp.doa.subarrays import Subarrays
from dsp.doa.subspace import Subspaces
from dsp.geometry import difference, steering
from dsp.linalg import adjoint, eigen, transform, whitener
from dsp.types import Integers, Matrices

_MOST_PATHS = 4
_CHANCE = 3.0  # Times the misfit that noise and the calibration leave on average.
_LEAST_MISFIT = 2e-4
_GAIN = 10.0  # One more path always fits better. It must do so by this much, or fit entirely.
_FAINTEST = 0.003


def most_paths(channels: int, rank: int) -> int:
    """Return how many paths eigenvectors of this number determine (Wax and Ziskind, 1989)."""
    return min((channels + rank - 1) // 2, max(_MOST_PATHS, rank))


class Resolver:
    """Fits paths on the calibrated manifold. An even line can average its subarrays instead."""

    def __init__(self, manifold: Manifold, subarrays: Subarrays | None, wanted: int | None) -> None:
        self._wanted = wanted
        # Subarrays are alike only after one matrix for all directions, which sectors are not.
        self._subarrays = subarrays if not manifold.model or is_one_matrix(manifold.model) else None
        if self._subarrays:
            self._part = Manifold(self._subarrays.search(manifold.search), None, manifold.top_hz)

    def resolve(self, problem: Problem, found: Estimates, noise: Matrices) -> Estimates:
        """Replace the peaks of signals that hold more paths than eigenvalues.

        `noise` is the noise covariance before the calibration.
        """
        seen, further = problem.seen, []
        doubted = found.misfit > _CHANCE * problem.usual_misfit + _LEAST_MISFIT
        doubted |= np.bincount(seen.signal)[seen.signal] < (self._wanted or seen.sources)
        for signal in np.unique(seen.signal[doubted & problem.wanted]).tolist():
            rows = np.flatnonzero(seen.signal == signal)
            fitted = (
                self._smooth(problem, found, rows, noise)
                if self._subarrays
                else self._fit(problem, found, rows)
            )
            if fitted is None or len(fitted.snr) < len(rows):
                continue
            free = np.argsort(-fitted.snr).tolist()
            for row in rows[np.argsort(-found.snr[rows])].tolist():
                away_deg = np.abs(difference(fitted.azimuth_deg[free], found.azimuth_deg[row]))
                path = free.pop(int(away_deg.argmin()) if len(rows) > 1 else 0)
                for name, column in vars(fitted).items():
                    getattr(found, name)[row] = row if name == "subspace" else column[path]
            fitted.subspace[:] = rows[found.snr[rows].argmax()]
            further.append(fitted.take(np.array(free, int)))
        return sum(further, found)

    def _fit(self, problem: Problem, found: Estimates, rows: Integers) -> Estimates | None:
        seen, row = problem.seen, rows[0]
        rank, channels = int(seen.sources[row]), seen.values.shape[1]
        own = problem.uncorrected(rows[:1])[0], seen.values[row], rank, seen.snapshots[row]
        fitter = Fitter(problem.manifold, seen.frequency_hz[row], bool(seen.sector[row] >= 0), *own)
        each = fitter.scatter + problem.usual_misfit[row] / (channels - 1)
        worst = found.misfit[rows].max() if len(rows) == rank else 1.0
        if self._wanted and self._wanted <= len(rows):
            return None
        paths = (
            fitter.fit(self._wanted)
            if self._wanted
            else _choose(fitter, channels, rank, each, worst)
        )
        if paths is None:
            return None
        count = len(paths.snr)
        fitted, each = found.take(rows[[0] * count]), max(each, paths.misfit / (channels - count))
        fitted.azimuth_deg[:], fitted.elevation_deg[:] = paths.direction_deg.T
        variance = paths.inverse_information * each + fitted.calibration_deg**2
        fitted.sigma_deg[:] = fitted.cautious_sigma_deg[:] = np.minimum(
            np.sqrt(variance), UNIFORM_DEG
        )
        fitted.sigma_noise_deg[:] = np.minimum(
            np.sqrt(paths.inverse_information * fitter.scatter), UNIFORM_DEG
        )
        fitted.misfit[:] = max(paths.misfit - _CHANCE * (channels - count) * fitter.scatter, 0)
        fitted.poor_fit[:], fitted.spare[:] = fitted.misfit > problem.misfit_limit(rows[:1]), False
        fitted.snr[:], fitted.ambiguous[:] = paths.snr, paths.rival < paths.misfit + 4 * each
        return fitted

    def _smooth(
        self, problem: Problem, found: Estimates, rows: Integers, noise: Matrices
    ) -> Estimates | None:
        """Spatial smoothing (Shan, Wax and Kailath, 1985), after the calibration."""
        from dsp.detect.count import count_sources  # These two bring the compiler with them.
        from dsp.doa.scan import scan

        assert self._subarrays
        seen, model, first = problem.seen, problem.manifold.model, rows[:1]
        vectors = np.linalg.inv(seen.basis[first])
        if model and seen.sector[rows[0]] >= 0:
            noise = transform(
                np.linalg.inv(model.coupling(seen.sector[rows[0]], seen.frequency_hz[rows[0]])),
                noise,
            )
        white = whitener(self._subarrays.average(noise[None]))
        covariance = self._subarrays.average(vectors * seen.values[first, None] @ adjoint(vectors))
        values, vectors = eigen(transform(white, covariance))
        count = np.maximum(count_sources(values, seen.snapshots[first], 1.5, _FAINTEST), 1)
        count[0], basis = self._wanted or count[0], adjoint(vectors) @ white
        hertz = problem.steering_hz[first]
        peaks = scan(self._part, hertz, np.zeros(1, bool), basis, count)
        each = peaks.signal
        if not len(each):
            return None
        part = Subspaces(
            signal=each,
            sources=count[each],
            frequency_hz=hertz[each],
            snapshots=seen.snapshots[first][each],
            values=values[each],
            basis=basis[each],
            azimuth_deg=peaks.azimuth_deg,
            elevation_deg=peaks.elevation_deg,
            sector=each - 1,
            ambiguous=peaks.ambiguous,
            misfit=peaks.depth,
            nulls=peaks.nulls[each],
            focused=each < 0,
        )
        fitted = Music().estimate(Problem(part, self._part, each == 0, each < 0))
        fitted.sector[:], fitted.calibration_deg[:] = (
            found.sector[rows[0]],
            found.calibration_deg[rows[0]],
        )
        fitted.sigma_deg[:] = np.hypot(fitted.sigma_deg, fitted.calibration_deg)
        if self._wanted:
            return fitted
        # An antenna's errors also raise the rank, but then the paths do not explain the signal.
        fitted = fitted.take(np.flatnonzero(~fitted.spare))
        directions = fitted.azimuth_deg, fitted.elevation_deg
        span = np.linalg.qr(
            seen.basis[rows[0]]
            @ steering(problem.manifold.search.positions_m, hertz[0], *directions).T
        )[0]
        left = 1 - np.sum(np.abs(span[0]) ** 2)
        return fitted if _GAIN * left < found.misfit[rows].max() else None


def _choose(fitter: Fitter, channels: int, rank: int, each: float, misfit: float) -> Paths | None:
    """Add paths until the signal is explained. None means that MUSIC's peaks will do."""
    best = None
    for count in range(rank + 1, most_paths(channels, rank) + 1):
        paths = fitter.fit(count)
        # Two close paths that nearly cancel can imitate any small error in the response.
        sound = paths.snr.min() > _FAINTEST * paths.snr.max() and paths.snr.max() < 10 * fitter.snr
        whole = paths.misfit < _CHANCE * (channels - count) * each + _LEAST_MISFIT
        if sound and paths.misfit * (_CHANCE if whole else _GAIN) < misfit:
            best, misfit = paths, paths.misfit
        if whole:
            break
    return best
