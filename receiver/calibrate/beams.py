"""Weights for a direction, and the patterns that they give with and without compensation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from calib_store import Calibration
from dsp.beam.response import RealArray, unit_mean
from dsp.beam.transmit import NETWORKS
from dsp.beam.weights import Aim, Design, fixed_weights
from dsp.coupling.entries import Rational, fit_entries
from dsp.coupling.methods.inputs import Ports
from dsp.coupling.sweep import Sweep
from dsp.errors import InputError
from dsp.geometry import difference, steering
from dsp.types import Complexes, Matrices, Reals
from receiver.config import Config

_STEP_DEG = 0.25


@dataclass(frozen=True)
class Antenna:
    """What is known of the real array at some frequencies."""

    ideal_m: Reals
    hertz: Reals
    coupling: Matrices
    """What the weights make up for."""
    respond: Callable[[int, Reals], Complexes]
    """From a frequency's index and azimuths to responses: what the patterns are drawn through."""
    basis: str
    """That, in words."""


@dataclass(frozen=True)
class Study:
    """Each array has a row for each frequency."""

    hertz: Reals
    weights: Complexes
    ideal: Complexes
    """The weights for uncoupled elements."""
    gain_db: Reals
    azimuth_deg: Reals
    patterns: dict[str, Complexes]
    """Ideal, uncompensated and compensated."""
    filters: dict[str, Rational]


def from_calibration(
    array: RealArray, hertz: Reals, elevation_deg: float, calibration: Calibration | None
) -> Antenna:
    """Return the array as its calibration has it."""

    def respond(index: int, azimuth_deg: Reals) -> Complexes:
        model, level = array.model, np.full(len(azimuth_deg), elevation_deg)
        response = model.response if model else steering
        return response(array.search.positions_m, hertz[index], azimuth_deg, level)

    basis = (
        f"calibration {calibration.id} itself" if calibration and array.model else "ideal elements"
    )
    return Antenna(array.ideal_m, hertz, array.coupling(hertz, elevation_deg), respond, basis)


def from_ports(
    positions_m: Reals, hertz: Reals, ports: list[Ports], network: str, elevation_deg: float
) -> Antenna:
    """Return the array as a compensation network has it. By reciprocity it serves both ways."""
    try:
        coupling = np.linalg.inv([NETWORKS[network](one).T for one in ports])
    except np.linalg.LinAlgError:
        raise InputError("the impedances give no network") from None

    def respond(index: int, azimuth_deg: Reals) -> Complexes:
        return steering(positions_m, hertz[index], azimuth_deg, elevation_deg) @ coupling[index].T

    return Antenna(positions_m, hertz, coupling, respond, f"{network}'s circuit itself")


def with_responses(antenna: Antenna, sweep: Sweep, elevation_deg: float, name: str) -> Antenna:
    """Draw the patterns through a table: by one matrix, and splines through what that leaves."""
    from scipy.interpolate import CubicSpline

    def respond(index: int, azimuth_deg: Reals) -> Complexes:
        hertz = antenna.hertz[index]
        near = (np.abs(sweep.frequency_hz / hertz - 1) < 1e-4) & (
            np.abs(sweep.elevation_deg - elevation_deg) < 0.5
        )
        angles, first = np.unique(sweep.azimuth_deg[near] % 360, return_index=True)
        if len(angles) < 2 * len(antenna.ideal_m):
            raise InputError(
                f"{name}: has only {len(angles)} azimuths "
                f"at {hertz / 1e6:g} MHz and elevation {elevation_deg:g}"
            )
        rows = sweep.response[near][first]
        known, asked = (
            steering(antenna.ideal_m, hertz, one, elevation_deg) for one in (angles, azimuth_deg)
        )
        matrix = np.linalg.lstsq(known, rows, 1e-13)[0]
        if np.linalg.norm(known @ matrix - rows) > 0.3 * np.linalg.norm(
            rows
        ):  # No phase reference.
            expected = known @ antenna.coupling[index].T
            rows = (
                rows
                * (np.sum(expected * rows.conj(), axis=1) / np.sum(np.abs(rows) ** 2, axis=1))[
                    :, None
                ]
            )
            matrix = np.linalg.lstsq(known, rows, 1e-13)[0]
        rest = rows - known @ matrix
        spline = CubicSpline(
            np.append(angles, angles[0] + 360), [*rest, rest[0]], bc_type="periodic"
        )
        return asked @ matrix + spline(azimuth_deg)

    return replace(antenna, respond=respond, basis=name)


def fitted_to_responses(antenna: Antenna, elevation_deg: float) -> Antenna:
    """Take the coupling from the responses, by least squares all round."""
    angles = np.arange(0.0, 360.0, 3.0)
    matrices = []
    for index, hertz in enumerate(antenna.hertz):
        ideal, rows = (
            steering(antenna.ideal_m, hertz, angles, elevation_deg),
            antenna.respond(index, angles),
        )
        start = np.diag(np.mean(rows * ideal.conj(), axis=0))
        matrices.append((start + np.linalg.lstsq(ideal, rows - ideal @ start, 1e-10)[0]).T)
    return replace(antenna, coupling=np.array(matrices))


def study(
    config: Config, design: Design, azimuth_deg: float, antenna: Antenna, *, filtered: bool
) -> Study:
    """With `filtered`, the weights come from rational filters fitted to every other frequency."""
    hertz, ideal_m, count = antenna.hertz, antenna.ideal_m, len(antenna.ideal_m)
    directions = np.array([azimuth_deg, *design.nulls_deg])
    real = np.array([unit_mean(antenna.respond(n, directions)).T for n in range(len(hertz))])
    aim = Aim(ideal_m, hertz, azimuth_deg, real)
    aim.check(design)
    plain = steering(ideal_m, hertz[:, None], directions, design.elevation_deg).swapaxes(1, 2)
    uncoupled = np.broadcast_to(np.eye(count, dtype=complex), antenna.coupling.shape)
    ideal = fixed_weights(design, replace(aim, responses=plain), uncoupled)
    weights, filters = fixed_weights(design, aim, antenna.coupling), {}
    if filtered:
        corrections = np.linalg.inv(antenna.coupling)
        corrections /= corrections[:, count // 2, count // 2, None, None]
        before = np.linalg.solve(corrections.swapaxes(1, 2), weights[..., None])[..., 0]
        largest = np.abs(before / np.abs(before).max(axis=1, keepdims=True)).min(axis=0).argmax()
        for name, values in (
            ("weights", before / before[:, largest, None]),
            ("coupling", corrections),
        ):
            filters[name] = fit_entries(hertz[::2], values[::2])[0]
        weights = (filters["weights"].at(hertz)[:, None] @ filters["coupling"].at(hertz))[:, 0]
        weights /= np.sum(weights * real[..., 0], axis=1, keepdims=True)
    angles = _shown(config, azimuth_deg)
    wanted = steering(ideal_m, hertz[:, None], angles, design.elevation_deg) @ ideal[..., None]
    result = Study(
        hertz, weights, ideal, aim.gain_db(weights), angles, {"ideal": wanted[..., 0]}, filters
    )
    return redrawn(result, antenna)


def redrawn(result: Study, antenna: Antenna) -> Study:
    """Return the study with its real patterns drawn through this antenna."""
    responses = np.array([antenna.respond(n, result.azimuth_deg) for n in range(len(result.hertz))])
    before, after = ((responses @ one[..., None])[..., 0] for one in (result.ideal, result.weights))
    return replace(
        result, patterns={**result.patterns, "uncompensated": before, "compensated": after}
    )


def _shown(config: Config, azimuth_deg: float) -> Reals:
    """Return the whole circle, or for a line the side that the beam is on."""
    axis_deg = config.search.axis_deg
    if axis_deg is None:
        return azimuth_deg + np.arange(-180, 180, _STEP_DEG)
    sides = (azimuth_deg + float(difference(axis_deg + turn, azimuth_deg)) for turn in (-90, 90))
    return min(sides, key=lambda side: abs(side - azimuth_deg)) + np.arange(-90, 90.1, _STEP_DEG)


def read_ports(path: Path, hertz: Reals, channels: int) -> Matrices:
    """Return a Touchstone file's impedances at these frequencies, or raise `InputError`."""
    from scipy.interpolate import make_interp_spline

    from receiver.files.touchstone import read_touchstone

    known_hz, impedances = read_touchstone(path, channels)
    if hertz.min() < 0.99 * known_hz[0] or hertz.max() > 1.01 * known_hz[-1]:
        raise InputError(f"{path}: covers only {known_hz[0] / 1e6:g} to {known_hz[-1] / 1e6:g} MHz")
    if len(known_hz) == 1:
        return impedances.repeat(len(hertz), axis=0)
    spline = make_interp_spline(known_hz, impedances, min(3, len(known_hz) - 1))
    return spline(np.clip(hertz, known_hz[0], known_hz[-1]))
