"""A table of responses as a simulated antenna."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

from dsp.coupling.sweep import Sweep
from dsp.errors import InputError
from dsp.geometry import steering
from dsp.linalg import power
from dsp.simulate.antenna import Antenna
from dsp.types import Complexes, Reals


def _between(known: Reals, values: Complexes, wanted: Reals | float) -> Complexes:
    spline = make_interp_spline(known, values, k=min(3, len(known) - 1))
    return np.asarray(spline(np.clip(wanted, known[0], known[-1])))


def _around(azimuth_deg: Reals, values: Complexes) -> Callable[[float], Complexes]:
    angles, first = np.unique(azimuth_deg, return_index=True)
    closed = np.append(angles, angles[0] + 360), values[np.append(first, first[0])]
    return CubicSpline(*closed, bc_type="periodic")


def table(positions_m: Reals, sweep: Sweep) -> Antenna:
    """Return an antenna that passes through every row, and follows splines between them.

    What is interpolated is the departure from the ideal response, which turns slowly, after
    each row's own scale is taken out.
    """
    ideal = steering(positions_m, sweep.frequency_hz, sweep.azimuth_deg, sweep.elevation_deg)
    ratios = sweep.response * ideal.conj()
    ratios *= np.sqrt(len(positions_m) / power(ratios))[:, None]
    typical = np.linalg.svd(ratios, full_matrices=False)[2][0]
    ratios *= np.exp(-1j * np.angle(ratios @ typical.conj()))[:, None]
    frequencies, elevations = np.unique(sweep.frequency_hz), np.unique(sweep.elevation_deg)
    circles = []
    for frequency in frequencies:
        for elevation in elevations:
            rows = (sweep.frequency_hz == frequency) & (sweep.elevation_deg == elevation)
            if 2 * rows.sum() < len(sweep.azimuths()[0]):
                raise InputError(
                    f"as an antenna, a table needs the same azimuths throughout, but has "
                    f"{rows.sum()} at {frequency / 1e6:g} MHz and elevation {elevation:g}"
                )
            circles.append(_around(sweep.azimuth_deg[rows], ratios[rows]))

    def respond(hertz: Reals, azimuth_deg: float, elevation_deg: float) -> Complexes:
        grid = np.reshape(
            [circle(azimuth_deg) for circle in circles], (len(frequencies), len(elevations), -1)
        )
        level = _between(elevations, grid.swapaxes(0, 1), elevation_deg)
        ratio = _between(frequencies, level, hertz)
        return ratio * steering(positions_m, hertz, azimuth_deg, elevation_deg)

    return respond
