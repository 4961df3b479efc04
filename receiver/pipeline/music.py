"""Keeps each signal's latest MUSIC spectrum until the next `spectrum` message."""

from collections import deque

import numpy as np

from dsp.array.model import SectorModel
from dsp.doa.subspace import Subspaces
from dsp.types import Integers, Reals
from receiver.model.messages import Bearing, Music

_INTEGRATIONS, _SIGNALS = 16, 256
_DEEPEST = 1e-4


class MusicSpectra:
    """Does no work until it is asked."""

    def __init__(self) -> None:
        self._recent: deque[tuple[Subspaces, SectorModel | None, Integers, list[Bearing]]] = deque(
            maxlen=_INTEGRATIONS
        )

    def take(
        self, seen: Subspaces, model: SectorModel | None, rows: Integers, bearings: list[Bearing]
    ) -> None:
        """Note an integration, and which of its rows became these bearings."""
        self._recent.append((seen, model, rows, bearings))

    def drain(self) -> list[Music]:
        """Return a spectrum for each signal heard since the last call."""
        found: list[Music] = []
        while self._recent and len(found) < _SIGNALS:
            seen, model, rows, bearings = self._recent.pop()
            middle, half = np.reshape(
                [(m.frequency_hz, m.bandwidth_hz / 2) for m in found], (-1, 2)
            ).T
            listed = (np.abs(seen.frequency_hz[rows, None] - middle) < half).any(axis=1)
            fresh = np.flatnonzero(~listed)
            signals: dict[int, Music] = {}
            for index, levels in zip(fresh.tolist(), _levels(seen.nulls[rows[fresh]]), strict=True):
                row, bearing = rows[index], bearings[index]
                music = Music(
                    frequency_hz=bearing.frequency_hz,
                    bandwidth_hz=bearing.bandwidth_hz,
                    tenths_db=levels,
                    sectors=[],
                )
                music = signals.setdefault(seen.signal[row], music)
                music.emitters.append(bearing.emitter or 0)
                if model and bearing.sector is not None:
                    start, width = model.sectors[bearing.sector, :2].tolist()
                    music.sectors.append((bearing.sector, start % 360, width))
            found += signals.values()
        self._recent.clear()
        return found[:_SIGNALS]


def _levels(nulls: Reals) -> list[list[int]]:
    """Resample to whole degrees by parabolas, which is what a null looks like near its bottom."""
    size = nulls.shape[1]
    place = np.arange(360) * size / 360
    nearest = place.round().astype(int)
    before, here, after = (nulls[:, (nearest + step) % size] for step in (-1, 0, 1))
    x = (place - nearest).astype(np.float32) * (np.maximum(before, after) <= 1)
    depth = here + x * ((after - before) + x * (after + before - 2 * here)) / 2
    level = -100 * np.log10(np.clip(depth, 0, 1) + _DEEPEST)
    return (level - level.min(axis=1, keepdims=True)).round().astype(int).tolist()
