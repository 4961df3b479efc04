"""Calibrating from element patterns: a sweep with one phase reference."""

from pathlib import Path

import numpy as np

from calib_store import Calibration
from dsp.coupling.fit import Fitter, Size
from dsp.coupling.methods import salonen
from dsp.coupling.referenced import ElementPattern, Referenced, fit_referenced
from dsp.coupling.sweep import Sweep
from dsp.coupling.validate import score, search_for
from dsp.errors import InputError
from dsp.geometry import beyond
from dsp.types import Complexes, Reals
from receiver.calibrate.outcome import Outcome, describe_filters
from receiver.config import Config
from receiver.files.sweep import read_sweep

_SCAN_DEG = 30.0


def from_patterns(
    sweep: Sweep, config: Config, method: str, element: Path | None, spacing: float
) -> Outcome:
    """Run one of the pattern methods."""
    search = search_for(sweep, config.search)
    found = fit_referenced(method, sweep, search, _element(element) if element else None, spacing)
    description, notes = describe_filters(method, found.filters)
    notes.append(f"Corrected responses differ from ideal ones by {found.residual:.1e}.")
    if method == "salonen":
        notes += _virtual_notes(found, spacing)
    errors, held_out = {}, {}
    if found.held_out:
        nothing = Fitter(search.positions_m, sweep, sweep).fit(Size("none"))
        before, after = score(nothing, sweep, search).rms_deg, found.held_out.rms_deg
        errors, held_out = (
            {"no correction": before, description: after},
            {"before": before, "after": after},
        )
        notes += ["This method does not help here; try transformation."] * (after >= before)
    model = found.filters.model
    calibration = Calibration(
        search.positions_m, model, f"sweep/{method}", description, {}, held_out
    )
    return Outcome(calibration, "", errors, found.held_out, notes)


def _virtual_notes(found: Referenced, spacing: float) -> list[str]:
    pairs = list(zip(found.patterns, found.corrections, strict=True))
    before = min(salonen.correlation(one, np.eye(len(matrix)) + 0j) for one, matrix in pairs)
    after = min(salonen.correlation(one, matrix) for one, matrix in pairs)
    notes = [f"Pattern correlation: {before:.4f} before, {after:.4f} after."]
    if spacing != 1 and (scan_deg := salonen.corrected_scan_deg(_SCAN_DEG, spacing)):
        notes.append(
            f"Bearings allow for the virtual spacing. For a beam at {_SCAN_DEG:g} degrees from "
            f"broadside, steer the virtual array to {scan_deg:.1f}."
        )
    return notes


def _element(path: Path) -> ElementPattern:
    """Read an isolated element's pattern: a sweep table with one channel."""
    table = read_sweep(path, 1)

    def pattern(frequency_hz: float, azimuth_deg: Reals) -> Complexes:
        nearest = table.frequency_hz[np.abs(table.frequency_hz - frequency_hz).argmin()]
        rows = table[table.frequency_hz == nearest]
        outside = beyond(azimuth_deg[:, None], *rows.arcs().T).min(axis=1)
        if (
            abs(nearest / frequency_hz - 1) > 0.01
            or outside.max() > 0.5
            or np.ptp(rows.elevation_deg)
        ):
            raise InputError(
                f"{path} must have the sweep's azimuths at {frequency_hz / 1e6:g} MHz, once"
            )
        return np.interp(azimuth_deg, rows.azimuth_deg, rows.response[:, 0], period=360)

    return pattern
