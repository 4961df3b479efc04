"""Whether a sweep's azimuths run the way that the array's responses do."""

import numpy as np

from dsp.coupling.sweep import Sweep
from dsp.geometry import steering
from dsp.types import Reals

_MOST_FREQUENCIES, _MOST_ROWS = 4, 360
_TURNS_DEG = np.arange(0, 360, 5.0)
_POOR, _BETTER = 0.15, 0.5
_CLEAR = 0.25  # A mirror adds more misfit than this. An odd antenna on a short arc does not.


def _misfit(sweep: Sweep, positions_m: Reals, azimuth_deg: Reals) -> float:
    """Return what ideal waves from these azimuths leave unexplained, with any channel gains."""
    hertz, shares = np.unique(sweep.frequency_hz), []
    for one in hertz[:: -(-len(hertz) // _MOST_FREQUENCIES)]:
        rows = np.flatnonzero(sweep.frequency_hz == one)
        rows = rows[:: -(-len(rows) // _MOST_ROWS)]
        ideal = steering(positions_m, one, azimuth_deg[rows], sweep.elevation_deg[rows])
        gains = np.exp(1j * np.angle(sweep.response[rows])) / ideal
        shares.append(np.linalg.norm(gains, 2) ** 2 / gains.size)
    return 1 - float(np.mean(shares))


def is_mirrored(sweep: Sweep, positions_m: Reals) -> bool:
    """Say whether the responses fit far better with the azimuths run the other way round.

    A line's mirror image is also a half turn of it, so a turn is blamed only if it fits better.
    """
    straight = _misfit(sweep, positions_m, sweep.azimuth_deg)
    if straight < _POOR:
        return False
    turned, mirrored = (
        min(_misfit(sweep, positions_m, turn + sense * sweep.azimuth_deg) for turn in _TURNS_DEG)
        for sense in (1, -1)
    )
    return mirrored < min(straight - _CLEAR, turned + 0.01)


def is_in_radians(sweep: Sweep, positions_m: Reals) -> bool:
    """Say whether the responses fit far better with the azimuths read as radians."""
    signed_deg = (sweep.azimuth_deg + 180) % 360 - 180
    if np.abs(signed_deg).max() > 2 * np.pi + 0.01:
        return False
    straight = _misfit(sweep, positions_m, sweep.azimuth_deg)
    as_radians = _misfit(sweep, positions_m, np.degrees(signed_deg))
    return straight >= _POOR and as_radians < _BETTER * straight
