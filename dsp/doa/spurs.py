"""Drops a receiver's own carriers, which reach every channel but come from no direction."""

from collections.abc import Sequence

import numpy as np

from dsp.array.manifold import Manifold
from dsp.doa.echoes import most_waves
from dsp.doa.scan import scan
from dsp.doa.waves import Fitter
from dsp.types import Complexes, Mask, Signals

_WIDEST_BINS = 4.5
_MISFIT, _MARGIN, _NEVER_A_WAVE = 0.03, 3.0, 0.55
_TWO_WAVES = 0.004
_MEMORY, _RECHECK = 1024, 50


class Spurs:
    """A spur is a steady line that neither one wave nor a wave with its echo explains."""

    def __init__(self, manifold: Manifold, known_hz: Sequence[float]) -> None:
        """Lines at `known_hz` are transmitters, however badly they fit."""
        self._manifold, self._known_hz = manifold, np.array(known_hz)
        self._ideal_misfit = 0.1
        self._seen: dict[int, tuple[Complexes, bool, int]] = {}

    def without(self, signals: Signals, step_hz: float, samples: float) -> Signals | None:
        """Return the rest. A line is steady if it lasts for so many samples."""
        lines = signals.edges_hz[:, 1] - signals.edges_hz[:, 0] < _WIDEST_BINS * step_hz
        if not lines.any() or most_waves(signals.values.shape[1], 1) < 2:
            return signals
        narrow = (
            lines
            & (signals.samples[:, 1] - signals.samples[:, 0] >= samples)
            & (signals.sources == 1)
        )
        narrow &= (np.abs(signals.frequency_hz[:, None] - self._known_hz) > 4 * step_hz).all(axis=1)
        spur = np.zeros(len(narrow), bool)
        for row in narrow.nonzero()[0].tolist():
            key = round(signals.frequency_hz[row] / (2 * step_hz))
            response, spur[row], left = self._seen.pop(key, (None, False, 0))
            shares = np.ones(1) if response is None else np.abs(signals.basis[row] @ response) ** 2
            if not left or shares[0] < 0.7 * shares.sum():
                response = np.linalg.inv(signals.basis[row])[:, 0]
                spur[row], left = self._is_spur(signals, row, lines), _RECHECK
            assert response is not None
            self._seen[key] = response, bool(spur[row]), left - 1
            if len(self._seen) > _MEMORY:
                del self._seen[next(iter(self._seen))]
        return signals.where(~spur)

    def _is_spur(self, signals: Signals, row: int, lines: Mask) -> bool:
        model, hertz = self._manifold.model, signals.frequency_hz[row]
        calibrated, channels = bool(model and model.covers(hertz)), signals.values.shape[1]
        own = signals.basis[row], signals.values[row], 1, signals.snapshots[row]
        fitter = Fitter(self._manifold, hertz, calibrated, *own)
        usual = model.misfit if model and calibrated else self._usual(signals, lines)
        noise = 3 * channels * fitter.scatter
        if fitter.coarse_misfit < noise + min(_MISFIT + _MARGIN * usual, _NEVER_A_WAVE):
            return False
        return fitter.fit(2).misfit > noise / 2 + _TWO_WAVES

    def _usual(self, signals: Signals, lines: Mask) -> float:
        """Without a calibration, wider signals show how far from ideal the array is."""
        if others := signals.where(~lines & (signals.sources == 1)):
            plain = np.zeros(len(others.sources), bool)
            peaks = scan(self._manifold, others.frequency_hz, plain, others.basis, others.sources)
            self._ideal_misfit = float(peaks.nulls.min(axis=1).max())
        return self._ideal_misfit
