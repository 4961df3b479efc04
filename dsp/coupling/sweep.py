"""Measured responses, and the directions and frequencies that they cover."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dsp.types import Complexes, Integers, Mask, Reals

_FREQUENCY_GAP = 0.15
_LONE_FREQUENCY = 0.01
_BAND_EDGE = 0.001


@dataclass(frozen=True)
class Sweep:
    """One measurement in each row. Each row has its own unknown complex scale."""

    HOLE_DEG: ClassVar[float] = 20.0
    """A step in azimuth that is shorter than this is never a hole."""

    frequency_hz: Reals
    azimuth_deg: Reals
    """In [0, 360)."""
    elevation_deg: Reals
    response: Complexes
    """(rows, channels)."""
    weight: Reals | None = None
    """How much each row counts, near one."""

    def __getitem__(self, rows: Mask | Integers) -> "Sweep":
        return type(self)(*(None if c is None else c[rows] for c in vars(self).values()))  # type: ignore[arg-type]

    def __len__(self) -> int:
        return len(self.response)

    def azimuths(self) -> tuple[Reals, Integers]:
        """Return the distinct azimuths in order, and each row's place among them."""
        return np.unique(self.azimuth_deg.round(2) % 360, return_inverse=True)

    def arcs(self) -> Reals:
        """Return (arcs, 2): the start and width of each run of azimuths without a hole."""
        angles = self.azimuths()[0]
        steps = np.diff(angles, append=angles[0] + 360)
        usual = np.sort(steps)[(len(steps) - 1) // 2]
        ends = np.flatnonzero(steps > np.clip(2.5 * usual, self.HOLE_DEG, 60.0))
        if not len(ends):
            return np.array([[0.0, 360.0]])
        starts = angles[(np.roll(ends, 1) + 1) % len(angles)]
        return np.stack([starts, (angles[ends] - starts) % 360], axis=1)

    def frequencies(self) -> Reals:
        """Return the distinct frequencies. Those within a transmitter's drift count as one."""
        values = np.unique(self.frequency_hz)
        step = np.floor(np.log(values / values[0]) / 5e-4 + 0.5)
        return values[np.unique(step, return_index=True)[1]]

    def valid_hz(self) -> Reals:
        """Return (ranges, 2): the bands that the sweep's frequencies serve."""
        return served_hz(self.frequency_hz)


class ChanceSweep(Sweep):
    """One whose directions came by chance, so that some steps are many times the usual one."""

    HOLE_DEG = 35.0


def served_hz(frequency_hz: Reals) -> Reals:
    """Return (ranges, 2): the bands that measurements at these frequencies serve."""
    values = np.unique(frequency_hz)
    steps = np.diff(values)
    # An even sweep from a low frequency starts with steps that are large, but are no gaps.
    usual = 1.5 * np.median(steps) if len(values) > 7 else 0
    gaps = (steps > _FREQUENCY_GAP * values[:-1]) & (steps > usual)
    ranges = []
    for band in np.split(values, np.flatnonzero(gaps) + 1):
        middle = (band[0] + band[-1]) / 2
        low = min(band[0] * (1 - _BAND_EDGE), middle * (1 - _LONE_FREQUENCY))
        ranges.append([low, max(band[-1] * (1 + _BAND_EDGE), middle * (1 + _LONE_FREQUENCY))])
    return np.array(ranges)
