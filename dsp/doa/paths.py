"""Fits several plane waves at once to a signal, whether or not they are coherent.

This is maximum likelihood in its subspace form (Viberg and Ottersten, 1991): the waves' span
must hold the signal's eigenvectors, each weighted by how well it is known.
"""

from dataclasses import dataclass

import numpy as np

from dsp.array.manifold import Manifold
from dsp.geometry import difference, steering, wrap
from dsp.linalg import adjoint, power
from dsp.types import Complexes, Integers, Matrices, Reals

_PAIR_CELLS = 1 << 16
_LOBE = 0.98
_KEPT, _STARTS, _STEPS = 24, 6, 25
_DELTA_DEG, _MOST_STEP_DEG, _DISTINCT_DEG = 1e-3, 4.0, 8.0


@dataclass(frozen=True)
class Paths:
    """The best directions for a number of paths."""

    direction_deg: Reals
    """(paths, 2): azimuth and elevation."""
    misfit: float
    """The share of the signal that they leave unexplained, with what noise adds."""
    rival: float
    """The misfit of the best other directions."""
    snr: Reals
    inverse_information: Reals
    """Each azimuth's variance, for a unit share of error in each complex dimension."""


class Fitter:
    """One signal. Responses are in the coordinates of its whitened eigenvectors."""

    def __init__(
        self,
        manifold: Manifold,
        frequency_hz: float,
        calibrated: bool,
        basis: Matrices,
        values: Reals,
        rank: int,
        snapshots: float,
    ) -> None:
        self._manifold, self._hertz, self._basis = manifold, frequency_hz, basis
        self._model = manifold.model if calibrated else None
        self._ratio = np.maximum(values[:rank] / values[rank:].mean() - 1, 1e-6)
        weights = self._ratio**2 / (self._ratio + 1)
        self.scatter = float(rank / (snapshots * weights.sum()))
        """The share that noise moves into each complex dimension."""
        self.snr = float(self._ratio.sum() / len(values))
        self._target = np.eye(len(values), rank) * np.sqrt(weights / weights.sum())
        azimuth, elevation = np.meshgrid(manifold.azimuth_deg, manifold.elevation_deg)
        seen = np.tile(~manifold.hidden, len(manifold.elevation_deg))
        self._directions = np.stack([azimuth.ravel(), elevation.ravel()], axis=1)[seen]
        real, imag = manifold.grid(manifold.step(frequency_hz), calibrated)[..., seen]
        grid = basis @ (real + 1j * imag)
        self._grid = (grid / np.linalg.norm(grid, axis=0)).astype(np.complex64)

    def fit(self, count: int) -> Paths:
        """Search the grid, and descend from its best few places."""
        sets = np.zeros((1, 0), int)
        for size in range(1, count + 1):
            firsts = max(_KEPT, _PAIR_CELLS // len(self._directions))
            sets = self._extend(sets, _STARTS if size == count else _KEPT, firsts * (size < count))
        found = self._descend(self._directions[self._in_range(sets)])[0]
        found, misfit, slopes, amplitudes = self._descend(found)  # Now in their own sectors.
        best = int(misfit.argmin())
        apart = np.abs(difference(found[:, :, None, 0], found[best, :, 0])).min(axis=1).max(axis=1)
        information = slopes[best].T @ slopes[best]
        spread = np.linalg.inv(information + 1e-12 * np.eye(len(information))).diagonal()
        shares = np.abs(amplitudes[best] / self._target.diagonal()) ** 2
        search = self._manifold.search
        azimuth = found[best, :, 0]
        found[best, :, 0] = np.where(search.behind(azimuth), search.mirror(azimuth), wrap(azimuth))
        return Paths(
            found[best],
            float(misfit[best]),
            float(misfit[apart > _DISTINCT_DEG].min(initial=np.inf)),
            shares @ self._ratio / len(self._basis),
            spread[:count] / (2 * len(self._ratio)),
        )

    def _in_range(self, sets: Integers) -> Integers:
        """Move each direction that is out of range to a grating lobe inside, if it has one."""
        wanted = self._manifold.search.wanted(self._directions[:, 0])
        alike = np.abs(self._grid.T[sets].conj() @ self._grid) ** 2 * wanted
        far = np.abs(
            difference(self._directions[alike.argmax(axis=2), 0], self._directions[sets, 0])
        )
        moves = ~wanted[sets] & (alike.max(axis=2) > _LOBE) & (far > _DISTINCT_DEG)
        return np.where(moves, alike.argmax(axis=2), sets)

    def _extend(self, sets: Integers, kept: int, firsts: int) -> Integers:
        """Add each direction to each set, and return the best sets that differ."""
        grid, rank = self._grid, self._target.shape[1]
        weights = self._target.diagonal().astype(np.float32) ** 2
        if not sets.shape[1] and firsts:
            return np.argsort(-weights @ np.abs(grid[:rank]) ** 2)[:firsts, None]
        held = np.linalg.qr(grid.T[sets].swapaxes(1, 2))[0]
        along = adjoint(held) @ grid
        free = 1 - np.sum(np.abs(along) ** 2, axis=1)
        gain = weights @ np.abs(grid[:rank] - held[:, :rank] @ along) ** 2 / np.maximum(free, 1e-3)
        gain += (power(held[:, :rank]) @ weights)[:, None]
        rows, columns = np.nonzero((gain > np.roll(gain, 1, 1)) & (gain >= np.roll(gain, -1, 1)))
        order = np.argsort(-gain[rows, columns])
        sets = np.column_stack([sets[rows], columns])[order]
        chosen: list[Integers] = []
        azimuth = np.sort(self._directions[sets, 0], axis=1)
        while len(sets) and len(chosen) < kept:
            chosen.append(sets[0])
            differ = np.abs(azimuth - azimuth[0]).max(axis=1) > _DISTINCT_DEG
            sets, azimuth = sets[differ], azimuth[differ]
        return np.array(chosen)

    def _descend(self, found: Reals) -> tuple[Reals, Reals, Reals, Complexes]:
        """Take Gauss-Newton steps from (starts, waves, 2), with the amplitudes projected out."""
        search, model, (starts, count, _) = self._manifold.search, self._model, found.shape
        matrices, hertz = self._basis, self._hertz
        if model:
            matrices = matrices @ model.coupling(model.locate(*np.moveaxis(found, 2, 0)), hertz)
            hertz *= model.spacing
        axes = 1 + search.scans_elevation
        nudges = _DELTA_DEG * np.eye(axes + 1, 2, -1)[:, None, None]
        found = found.copy()
        for _ in range(_STEPS):
            ideal = steering(search.positions_m, hertz, *np.moveaxis(found + nudges, 3, 0))
            responses = (matrices @ ideal[..., None])[..., 0].swapaxes(2, 3)
            responses /= np.linalg.norm(responses, axis=2, keepdims=True)
            waves = responses[0]
            solve = np.linalg.solve(adjoint(waves) @ waves + 1e-9 * np.eye(count), adjoint(waves))
            amplitudes, turns = solve @ self._target, (responses[1:] - waves) / _DELTA_DEG
            turns -= waves @ (solve @ turns)
            parts = np.einsum("asck,skr->sakcr", turns, amplitudes)
            slopes = np.ascontiguousarray(parts.reshape(starts, axes * count, -1)).view(float)
            left = (self._target - waves @ amplitudes).reshape(starts, -1).view(float)
            normal = slopes @ slopes.swapaxes(1, 2) + 1e-9 * np.eye(axes * count)
            step = np.linalg.solve(normal, slopes @ left[..., None]).reshape(starts, axes, count)
            size, misfit = np.abs(step).max(axis=(1, 2)), np.sum(left**2, axis=1)
            if size[misfit < 10 * misfit.min()].max(initial=0) < 0.003:
                break
            step /= np.maximum(size / _MOST_STEP_DEG, 1)[:, None, None]
            found[..., :axes] += step.swapaxes(1, 2)
            found[..., 1] = np.clip(found[..., 1], *search.elevation_range_deg)
        return found, misfit, slopes.swapaxes(1, 2), amplitudes
