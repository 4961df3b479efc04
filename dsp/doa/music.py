"""The estimators that find each source at a peak of a spectrum, and their one interface."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dsp.array.manifold import Manifold
from dsp.doa.estimates import ALONG_OVER_ACROSS, HIDDEN_ECHO, UNIFORM_DEG, Estimates, harmful_part
from dsp.doa.refine import Nulls, refine
from dsp.doa.sighting import Sightings
from dsp.geometry import SPEED_OF_LIGHT_M_S, difference, uniform_line, wrap
from dsp.linalg import adjoint
from dsp.types import Integers, Mask, Matrices, Reals

Method = Literal["music", "bartlett", "capon", "root-music"]

_POOR_FIT, _POOR_FIT_UNCALIBRATED = 0.01, 0.25
_FAULT_GAIN = 50.0


@dataclass(frozen=True)
class Problem:
    """One integration's sightings, and what is known of the array."""

    seen: Sightings
    manifold: Manifold
    wanted: Mask
    """The sightings whose bearings will be used."""
    echoed: Mask
    """Those whose waveform also arrives by another path."""
    antenna_misfit: float = 0.0
    """What the station's other signals show to be the antenna's own."""

    @property
    def steering_hz(self) -> Reals:
        """The frequencies at which the real array has the phases of the calibration's ideal one."""
        model, seen = self.manifold.model, self.seen
        return seen.frequency_hz * np.where(seen.sector >= 0, model.spacing if model else 1, 1)

    @property
    def usual_misfit(self) -> Reals:
        """What the calibration leaves on a clean wave."""
        return (self.seen.sector >= 0) * (
            self.manifold.model.misfit if self.manifold.model else 0.0
        )

    def calibration_deg(self, sector: Integers) -> Reals:
        """Return the calibration's measured error in some sectors."""
        model = self.manifold.model
        return (sector >= 0) * (model.error_deg[sector] if model else 0.0)

    def misfit_limit(self, rows: Integers | slice = slice(None)) -> Reals:
        """Return the misfit above which a fit is poor."""
        calibrated = np.clip(10 * self.usual_misfit[rows], _POOR_FIT, 0.5)
        return np.where(self.seen.sector[rows] >= 0, calibrated, _POOR_FIT_UNCALIBRATED)

    def uncorrected(self, rows: Integers) -> Matrices:
        """Return the maps from the real array's response to some sightings' eigenvectors."""
        model, seen = self.manifold.model, self.seen
        basis, used = seen.basis[rows], seen.sector[rows] >= 0
        if model and used.any():
            coupling = model.coupling(seen.sector[rows[used]], seen.frequency_hz[rows[used]])
            basis[used] = basis[used] @ _inverse(coupling.astype(complex))
        return basis


def _inverse(matrices: Matrices) -> Matrices:
    """Return the pseudo-inverse, by the quick way where that is the same."""
    with suppress(np.linalg.LinAlgError):
        inverse = np.linalg.inv(matrices)
        if np.abs(inverse).max() * np.abs(matrices).max() < 1e7:
            return inverse
    return np.linalg.pinv(matrices, 1e-9)


class Music:
    """The deepest nulls of the noise subspace (Schmidt, 1986). Every estimator is one of these."""

    def estimate(self, problem: Problem) -> Estimates:
        """Return each sighting's direction."""
        seen, search = problem.seen, problem.manifold.search
        sources, values, channels = seen.sources, seen.values, seen.values.shape[1]
        signal = np.arange(channels) < sources[:, None]
        coarse = seen.azimuth_deg, seen.elevation_deg
        null = refine(search, problem.steering_hz, seen.basis, 1.0 - signal, *coarse)
        noise = np.sum(values * ~signal, axis=1) / (channels - sources)
        ratio, along = np.maximum(values / noise[:, None] - 1, 1e-6), null.shares * signal
        snr = along.sum(axis=1) / np.sum(along / ratio + 1e-30, axis=1) / channels
        # After Stoica and Nehorai (1989): what noise alone moves into each noise dimension.
        scatter = np.sum(along * (ratio + 1) / ratio**2, axis=1) / seen.snapshots
        misfit = np.maximum(null.misfit - 3 * (channels - sources) * scatter, 0)
        calibration_deg, limit = problem.calibration_deg(seen.sector), problem.misfit_limit()
        # A calibration with a measured error has covered its usual misfit already.
        whole = np.maximum(misfit, problem.antenna_misfit)
        surprise = np.maximum(whole - problem.usual_misfit, 0)
        surprise = np.where(calibration_deg > 0, surprise, harmful_part(whole))
        surprise = np.maximum(surprise, HIDDEN_ECHO * problem.echoed)
        across = np.maximum(2 * (channels - sources) - 1 - search.scans_elevation, 1)
        unit = 2 * ALONG_OVER_ACROSS / across / null.curvature
        azimuth_deg, elevation_deg, spare = self.peaks(problem, null)
        # Where a peak parts from MUSIC's, it is drawn aside by another source.
        known = difference(azimuth_deg, null.azimuth_deg) ** 2 + calibration_deg**2
        fault_deg, alone = np.zeros(len(misfit)), problem.wanted & (sources == 1) & (channels > 4)
        if len(rows := np.flatnonzero(alone & (misfit > _POOR_FIT))):
            fault_deg[rows] = _one_channel_at_fault(problem, null, rows)
        known += scatter / null.curvature + fault_deg**2 / 2
        # An eigenvalue too many leaves a peak that fits far worse than the signal's best one.
        first = np.searchsorted(seen.signal, seen.signal)
        worse = misfit > np.minimum(np.maximum(4 * misfit[first], np.minimum(limit, 0.05)), 0.25)
        strongest = np.zeros(len(first) + seen.signal.max())
        np.maximum.at(strongest, seen.signal, snr * (misfit < 0.5))
        return Estimates(
            sighting=np.arange(len(first)),
            azimuth_deg=azimuth_deg,
            elevation_deg=elevation_deg,
            sigma_deg=np.minimum(np.sqrt(known + unit * surprise), UNIFORM_DEG),
            sigma_noise_deg=np.minimum(np.sqrt(scatter / null.curvature), UNIFORM_DEG),
            cautious_sigma_deg=np.minimum(
                np.sqrt(known + unit * np.maximum(whole, surprise)), UNIFORM_DEG
            ),
            calibration_deg=calibration_deg,
            snr=snr,
            misfit=misfit,
            sector=seen.sector.copy(),
            ambiguous=seen.ambiguous.copy(),
            poor_fit=(misfit > limit) | (fault_deg > 0),
            variance_per_misfit=unit,
            spare=spare
            | (worse & (snr < strongest[seen.signal]) & (first < np.arange(len(first)))),
        )

    def peaks(self, problem: Problem, null: Nulls) -> tuple[Reals, Reals, Mask]:
        """Return azimuths and elevations, and which sightings have no peak of their own."""
        return null.azimuth_deg.copy(), null.elevation_deg.copy(), np.zeros(len(null.misfit), bool)


def _one_channel_at_fault(problem: Problem, null: Nulls, rows: Integers) -> Reals:
    """Return how far bearings move without one channel, where the others alone fit far better."""
    seen, manifold = problem.seen, problem.manifold
    measured = _inverse(problem.uncorrected(rows))[:, :, 0]
    keys = [(manifold.step(seen.frequency_hz[n]), bool(seen.sector[n] >= 0)) for n in rows.tolist()]
    grids = np.array([manifold.grid(*key) for key in keys])
    terms = (grids[:, 0] - 1j * grids[:, 1]) * measured[..., None].astype(np.complex64)
    powers, own = grids[:, 0] ** 2 + grids[:, 1] ** 2, np.abs(measured[..., None]) ** 2
    fits = np.abs(terms.sum(axis=1, keepdims=True) - terms) ** 2
    fits /= (1 - powers) * (own.sum(axis=1, keepdims=True) - own) + 1e-30
    fits = fits.max(axis=1) * ~np.tile(manifold.hidden, len(manifold.elevation_deg))
    azimuth_deg = manifold.azimuth_deg[fits.argmax(axis=1) % len(manifold.azimuth_deg)]
    moved_deg = np.abs(difference(azimuth_deg, null.azimuth_deg[rows])) + manifold.step_deg / 2
    return moved_deg * (_FAULT_GAIN * (1 - fits.max(axis=1)) < null.misfit[rows])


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
