"""Calibrating with no transmitter: from the ports, or from a model of the antenna."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import ceil
from pathlib import Path

import numpy as np

from calib_store import Calibration
from dsp.coupling.band import across_band
from dsp.coupling.methods import FROM_PORTS
from dsp.coupling.methods.inputs import Ports
from dsp.coupling.sweep import Sweep
from dsp.errors import InputError
from receiver.calibrate.outcome import Outcome, counted, describe_filters, hashes
from receiver.calibrate.sweep import Options, fit_sweep
from receiver.config import Config
from receiver.files.nec.model import load_model
from receiver.files.nec.solver import solve_model
from receiver.files.touchstone import read_touchstone

_ONE_MATRIX_MISFIT = 1e-6
_MODEL_MISFIT = 0.02  # What a real antenna is taken to differ from its model by.


def calibrate_ports(
    path: Path,
    config: Config,
    method: str,
    load_ohm: complex = 50,
    isolated_ohm: complex | None = None,
    *,
    symmetric: bool = False,
) -> Outcome:
    """Calibrate from a Touchstone file, or raise `InputError`."""
    if method not in FROM_PORTS:
        raise InputError(f"--method: {method!r} is not one of {', '.join(FROM_PORTS)}")
    positions_m = config.array.positions
    hertz, impedances = read_touchstone(path, config.channels, symmetric=symmetric)
    config.array.require_plausible(hertz, path)
    corrections = []
    for frequency_hz, impedance in zip(hertz, impedances, strict=True):
        try:
            corrections.append(
                FROM_PORTS[method](Ports(positions_m, impedance, load_ohm, isolated_ohm))
            )
        except (InputError, np.linalg.LinAlgError) as error:
            raise InputError(f"{path}: {method}, at {frequency_hz / 1e6:g} MHz: {error}") from None
    try:
        filters = across_band(hertz, np.array(corrections))
    except InputError as error:
        raise InputError(f"{path}: {method}: {error}") from None
    description, notes = describe_filters(method, filters)
    notes.append("Port measurements know nothing of cables, receivers or nearby metal.")
    calibration = Calibration(
        positions_m, filters.model, f"ports/{method}", description, hashes(path), {}
    )
    frequencies = counted(len(hertz), "frequency", "frequencies")
    return Outcome(calibration, f"{config.channels} ports at {frequencies}", notes=notes)


def calibrate_model(
    path: Path, config: Config, step: Callable[[], None] = lambda: None
) -> tuple[Outcome, Sweep]:
    """Calibrate from a wire model, and return its responses too."""
    config.array.require_plausible(load_model(path).frequencies_hz, path)
    low, high = config.estimator.elevation_range_deg
    elevations = np.linspace(low, min(high, max(low, 85)), ceil((high - low) / 5) + 1).tolist()
    sweep = solve_model(path, config.array.positions, (), elevations, step)
    outcome = None
    with suppress(InputError):  # In free space one matrix is all but exact, over any band.
        outcome = fit_sweep(sweep, config, Options("aksoy"), step)
    if outcome is None or outcome.calibration.model.misfit > _ONE_MATRIX_MISFIT:
        outcome = fit_sweep(sweep, config, Options(), step)
    model = outcome.calibration.model
    # The fit's error is against the model, and says nothing of the real antenna.
    model = replace(model, error_deg=0 * model.error_deg, misfit=max(model.misfit, _MODEL_MISFIT))
    inputs = hashes(path, load_model(path).deck)
    calibration = replace(
        outcome.calibration, model=model, method="model/nec", inputs=inputs, held_out_deg={}
    )
    notes = ["Those errors are against the model, which knows nothing of cables or receivers."]
    return replace(outcome, calibration=calibration, held_out=None, notes=notes), sweep
