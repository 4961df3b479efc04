"""Finds the gain at which a radio hears its noise source well, at each frequency.

A noise source weakens with frequency: a KrakenSDR's needs 40 dB more gain at 700 MHz than at 100.
"""

import numpy as np

from dsp.types import Samples

_WANTED_DBFS = -17.0  # Far above the converter's own noise, with peaks below its full scale.
_FAINT_DBFS, _LOUD_DBFS = -27.0, -7.0  # Between these, a failure has some other cause.
_SMALLEST_STEP_DB = 3.0
_MOST_REMEMBERED = 1000
_BAND_DIGITS = -7  # What is learnt holds for 10 MHz, since a scan's tunings never repeat.


class NoiseGain:
    """Keeps the working gain where that serves, because another gain may turn the phases."""

    def __init__(self, fixed_db: float | None) -> None:
        self._fixed_db = fixed_db
        self._found: dict[tuple[float, float | None], float] = {}
        self._proven: set[tuple[float, float | None]] = set()

    def choose(self, center_hz: float, working_db: float | None) -> float | None:
        """Return the gain for the next measurement."""
        if self._fixed_db is not None:
            return self._fixed_db
        return self._found.get((round(center_hz, _BAND_DIGITS), working_db), working_db)

    def confirm(self, center_hz: float, working_db: float | None) -> None:
        """Note that the gain served. The source is steady, so a later overload is the air's."""
        if len(self._proven) >= _MOST_REMEMBERED:
            self._proven.clear()
        self._proven.add((round(center_hz, _BAND_DIGITS), working_db))

    def adjust(
        self,
        center_hz: float,
        working_db: float | None,
        samples: Samples,
        range_db: tuple[float, float],
    ) -> bool:
        """Learn from a measurement that failed, and say whether another gain is worth a try."""
        if self._fixed_db is not None or working_db is None:
            return False
        key = round(center_hz, _BAND_DIGITS), working_db
        level_dbfs = 10 * np.log10(np.var(samples[:, :65536], axis=1).max() + 1e-30)
        if key in self._proven or _FAINT_DBFS < level_dbfs < _LOUD_DBFS:
            return False
        used_db = self._found.pop(key, working_db)
        if _FAINT_DBFS < level_dbfs + working_db - used_db < _LOUD_DBFS:
            return True  # What drove it from the working gain has passed.
        gain_db = float(np.clip(used_db + _WANTED_DBFS - level_dbfs, *range_db).round(1))
        if range_db[0] >= range_db[1] or not abs(gain_db - used_db) >= _SMALLEST_STEP_DB:
            return False
        if len(self._found) >= _MOST_REMEMBERED:
            self._found.clear()
            self._proven.clear()
        self._found[key] = gain_db
        return True
