"""The estimators that find each source at a peak of a spectrum, and their one interface."""

from typing import Literal

import numpy as np

from dsp.doa.error import with_errors
from dsp.doa.estimates import Estimates
from dsp.doa.problem import Problem
from dsp.doa.refine import Nulls, refine
from dsp.geometry import SPEED_OF_LIGHT_M_S, difference, uniform_line, wrap
from dsp.linalg import adjoint
from dsp.types import Mask, Reals

Method = Literal["music", "bartlett", "capon", "root-music"]


class Music:
    """The deepest nulls of the noise subspace (Schmidt, 1986). Every estimator is one of these."""

    def estimate(self, problem: Problem) -> Estimates:
        """Return the direction of each row of the subspaces."""
        seen, search = problem.seen, problem.manifold.search
        noise = 1.0 * (np.arange(seen.values.shape[1]) >= seen.sources[:, None])
        coarse = seen.azimuth_deg, seen.elevation_deg
        null = refine(search, problem.steering_hz, seen.basis, noise, *coarse)
        return with_errors(problem, null, *self.peaks(problem, null))

    def peaks(self, problem: Problem, null: Nulls) -> tuple[Reals, Reals, Mask]:
        """Return azimuths and elevations, and which rows have no peak of their own."""
        return null.azimuth_deg.copy(), null.elevation_deg.copy(), np.zeros(len(null.misfit), bool)


class RootMusic(Music):
    """On an even line the null spectrum is a polynomial in the phase step (Barabell, 1983)."""

    def peaks(self, problem: Problem, null: Nulls) -> tuple[Reals, Reals, Mask]:
        seen, line = problem.seen, uniform_line(problem.manifold.search.positions_m)
        assert line
        channels = len(line.order)
        outside = np.arange(channels) >= seen.sources[:, None]
        noise = seen.basis[..., line.order] * outside[..., None]
        projector = adjoint(noise) @ noise
        terms = [projector.trace(lag, 1, 2) for lag in range(channels - 1, -channels, -1)]
        reach = 2 * np.pi * problem.steering_hz * line.spacing_m / SPEED_OF_LIGHT_M_S
        reach *= np.cos(np.radians(null.elevation_deg))
        off_axis = np.radians(difference(null.azimuth_deg, line.axis_deg))
        step = reach * np.cos(off_axis)
        for row, polynomial in enumerate(np.transpose(terms)):
            roots = np.roots(polynomial) * np.exp(-1j * step[row])
            step[row] += np.angle(roots[np.abs(roots - 1).argmin()])
        angle = np.copysign(np.arccos(np.clip(step / reach, -1, 1)), off_axis)
        _, elevation_deg, spare = super().peaks(problem, null)
        return wrap(line.axis_deg + np.degrees(angle)), elevation_deg, spare


class Bartlett(Music):
    """The power of a beam, searched over the whole calibrated manifold."""

    def weights(self, values: Reals) -> Reals:
        """Return the weights on the eigenvectors whose sum is least at a peak."""
        return 1 - values / values[:, :1]

    def peaks(self, problem: Problem, null: Nulls) -> tuple[Reals, Reals, Mask]:
        seen, manifold, weights = problem.seen, problem.manifold, self.weights(problem.seen.values)
        azimuth_deg, elevation_deg, spare = super().peaks(problem, null)
        for signal in np.unique(seen.signal[(seen.sources > 1) & ~seen.focused]).tolist():
            rows = np.flatnonzero(seen.signal == signal)
            real, imag = manifold.grid(
                manifold.step(seen.frequency_hz[rows[0]]), bool(seen.sector[rows[0]] >= 0)
            )
            shares = np.abs(problem.uncorrected(rows[:1])[0] @ (real + 1j * imag)) ** 2
            cost = (weights[rows[0]] @ shares / shares.sum(axis=0)).reshape(
                -1, len(manifold.hidden)
            )
            cost = np.where(manifold.hidden, np.inf, cost.min(axis=0))
            found = np.flatnonzero((cost < np.roll(cost, 1)) & (cost <= np.roll(cost, -1)))
            # A sidelobe is no source: it has under half the power that the weakest one would.
            weakest = np.min(np.sum(weights[rows] * null.shares[rows], axis=1) - 1)
            found = found[cost[found] - 1 < weakest / 2]
            found, spare[rows] = found[np.argsort(cost[found])][: len(rows)], len(found) > 0
            for peak_deg in manifold.azimuth_deg[found]:
                free = rows[spare[rows]]
                row = free[np.abs(difference(null.azimuth_deg[free], peak_deg)).argmin()]
                azimuth_deg[row], spare[row] = peak_deg, False
        start = azimuth_deg, elevation_deg
        top = refine(manifold.search, problem.steering_hz, seen.basis, weights, *start, steps=30)
        return top.azimuth_deg, top.elevation_deg, spare


class Capon(Bartlett):
    """The power of a beam that passes one direction and as little else as it can (Capon, 1969)."""

    def weights(self, values: Reals) -> Reals:
        return values[:, -1:] / values


ESTIMATORS: dict[Method, Music] = {
    "music": Music(),
    "root-music": RootMusic(),
    "bartlett": Bartlett(),
    "capon": Capon(),
}
