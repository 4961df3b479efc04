"""Notices when most signals misfit in the same way, as they do after a change of cable."""

import numpy as np

from dsp.doa.estimates import Estimates
from dsp.doa.problem import Problem
from dsp.geometry import steering
from dsp.types import Complexes, Mask

_CELL_DEG, _LEAST_CELLS = 10, 5
_CLEAR_SNR = 3.0
_LEAST_MISFIT, _LEAST_SHARE = 0.003, 0.25
_EVERY_NS, _MEMORY_NS = 10**9, 3600 * 10**9


class AntennaWatch:
    """An echo spoils its own signal's fit. A channel's gain and phase spoil all of them alike."""

    def __init__(self) -> None:
        self._ratios: dict[int, tuple[int, Complexes]] = {}
        """For each direction: when a signal last came from there, and its channels' errors."""
        self._state: object = None
        self._due_ns = 0
        self.misfit = 0.0
        """What the signals have in common, if that is much of their misfit; otherwise zero."""

    def take(
        self, problem: Problem, found: Estimates, usable: Mask, now_ns: int, state: object
    ) -> None:
        """Note an integration's sources. A new `state` of tuning or calibration starts afresh."""
        if state != self._state:
            self._state, self._ratios, self.misfit, self._due_ns = state, {}, 0.0, now_ns
        if 0 < self._due_ns - now_ns <= _EVERY_NS:
            return
        seen, self._due_ns = problem.seen, now_ns + _EVERY_NS
        clear = usable & (found.snr > _CLEAR_SNR) & (seen.sources[found.subspace] == 1)
        rows, azimuth_deg = found.subspace[clear], found.azimuth_deg[clear]
        ideal = steering(
            problem.manifold.search.positions_m,
            problem.steering_hz[rows],
            azimuth_deg,
            found.elevation_deg[clear],
        )
        ratios = np.linalg.pinv(seen.basis[rows])[:, :, 0] / ideal
        ratios *= (np.exp(-1j * np.angle(ratios.sum(axis=1))) / np.linalg.norm(ratios, axis=1))[
            :, None
        ]
        for cell, ratio in zip(
            (azimuth_deg // _CELL_DEG).astype(int).tolist(), ratios, strict=True
        ):
            self._ratios[cell] = now_ns, ratio - ratio.mean()
        errors = np.array(
            [one for when, one in self._ratios.values() if now_ns - when < _MEMORY_NS]
        )
        self.misfit = 0.0
        if len(errors) >= _LEAST_CELLS:
            each = np.mean(np.sum(np.abs(errors) ** 2, axis=1))
            common = np.sum(np.abs(errors.mean(axis=0)) ** 2)
            common -= (each - common) / (len(errors) - 1)  # What chance leaves in a mean.
            self.misfit = (
                float(common)
                if common > max(_LEAST_SHARE * each, 2 * each / len(errors), _LEAST_MISFIT)
                else 0.0
            )

    @property
    def advice(self) -> str:
        """What a status should say, if anything."""
        text = (
            "most signals misfit in the same way, so a cable or a channel differs from the "
            "others; run gonio calibrate auto"
        )
        return text * bool(self.misfit)
