"""Calibrating from responses in known directions."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from calib_store import Calibration
from calib_store.calibration import nearest
from dsp.coupling import symmetry
from dsp.coupling.band import across_band
from dsp.coupling.fit import Size
from dsp.coupling.holes import with_holes_from
from dsp.coupling.methods import FROM_PATTERNS
from dsp.coupling.referenced import by_frequency, has_phase_reference
from dsp.coupling.select import MIN_AZIMUTHS, Selection, select
from dsp.coupling.sense import is_in_radians, is_mirrored
from dsp.coupling.sweep import Sweep
from dsp.coupling.validate import row_noise_deg
from dsp.errors import InputError
from dsp.geometry import difference
from dsp.types import Integers
from receiver.calibrate.outcome import Outcome, counted, describe, describe_filters, hashes
from receiver.calibrate.patterns import from_patterns
from receiver.config import Config
from receiver.files.sweep import read_sweep

METHODS = ("transformation", "gains", *FROM_PATTERNS)

_SECTOR_AZIMUTHS = 5  # With --symmetric, fewer than this give one matrix.
_CONTRADICTION = 2e-3
_SUSPECT_DEG, _SAME_DEG = 10.0, 0.3


@dataclass(frozen=True)
class Options:
    """The command's options."""

    method: str = "transformation"
    sectors: int | None = None
    symmetric: bool = False
    target_deg: float | None = None
    element: Path | None = None
    spacing: float = 1.0

    def check(self) -> None:
        """Raise `InputError` for options that do not go together."""
        if self.method not in METHODS:
            raise InputError(f"--method: {self.method!r} is not one of {', '.join(METHODS)}")
        if self.sectors and self.target_deg:
            raise InputError("--target-error chooses the sectors itself; leave out --sectors")
        sectored = (self.sectors or 1) > 1 or self.target_deg
        if sectored and self.method != "transformation":
            raise InputError(f"{self.method} has no sectors; transformation has")
        if self.element and (self.method not in FROM_PATTERNS or self.method == "salonen"):
            raise InputError(f"{self.method} needs no element pattern; kuehnke uses one")
        if self.spacing != 1 and self.method != "salonen":
            raise InputError(f"{self.method} has no virtual spacing; salonen has")


def read_for_array(path: Path, config: Config) -> Sweep:
    """Read a sweep, and refuse one that a calibration would only fit by being wrong."""
    sweep = read_sweep(path, config.channels, config.station.heading_deg)
    require_fit_for_array(sweep, config, path)
    return sweep


def require_fit_for_array(sweep: Sweep, config: Config, path: object) -> None:
    """Raise `InputError` for a sweep in the wrong units, or of a mirrored array."""
    config.array.require_plausible(np.unique(sweep.frequency_hz), path)
    if is_in_radians(sweep, config.array.positions):
        raise InputError(f"{path}: the angles seem to be in radians; add (rad) to their heading")
    if is_mirrored(sweep, config.array.positions):
        raise InputError(
            f"{path}: the sweep mirrors the array. Either its azimuth column holds compass "
            "bearings, so head it bearing_deg; or the antennas are wired the other way round, "
            "so reverse their order in [array] (for a ring, with clockwise)"
        )


def calibrate_sweep(
    path: Path,
    config: Config,
    options: Options | None = None,
    tried: Callable[[], None] = lambda: None,
) -> Outcome:
    """Fit a sweep table, or raise `InputError`."""
    options = options or Options()
    options.check()
    sweep = read_for_array(path, config)
    try:
        outcome = fit_sweep(sweep, config, options, tried)
    except InputError as error:
        raise InputError(f"{path}: {options.method}: {error}") from None
    inputs = hashes(path, options.element)
    outcome = replace(outcome, calibration=replace(outcome.calibration, inputs=inputs))
    return keeping_the_rest(outcome, config)


def keeping_the_rest(outcome: Outcome, config: Config) -> Outcome:
    """Fill the directions that were not measured from the calibration in use, if there is one."""
    model, known = outcome.calibration.model, []
    if model.measured.all():
        return outcome
    with suppress(InputError):  # It may be the damaged file that this one is to replace.
        known = config.load_calibrations() if config.calibration.store else []
    before = nearest(known, middle_hz := float(np.mean(model.band_hz)))
    if not before or not before.model.covers(middle_hz) or before.model.spacing != model.spacing:
        return outcome
    heading_deg = config.station.heading_deg
    if abs(difference(model.heading(heading_deg), before.model.heading(heading_deg))) > _SAME_DEG:
        return outcome  # Their azimuths do not mean the same.
    senders = tuple(sorted({*outcome.calibration.senders, *before.senders}))
    model = with_holes_from(model, before.model)
    calibration = replace(outcome.calibration, model=model, senders=senders)
    note = f"In the directions that were not measured, calibration {before.id} stays."
    return replace(outcome, calibration=calibration, notes=[*outcome.notes, note])


def fit_sweep(sweep: Sweep, config: Config, options: Options, tried: Callable[[], None]) -> Outcome:
    """Fit rows. The calibration's inputs are left for the caller to name."""
    azimuths, groups, notes = len(sweep.azimuths()[0]), None, []
    frequencies = counted(len(sweep.frequencies()), "frequency", "frequencies")
    summary = f"{counted(len(sweep), 'row')}: {counted(azimuths, 'azimuth')} at {frequencies}"
    if len(dead := (abs(sweep.response).max(axis=0) == 0).nonzero()[0]):
        raise InputError(f"channel {dead[0]} is zero in every row")
    if options.symmetric:
        group = symmetry.symmetries(config.array.positions)
        if len(group) < 2:
            raise InputError("the array has no symmetry; measure all round, without --symmetric")
        notes.append(f"The array's symmetry makes {len(group)} directions of each one measured.")
        one_matrix = options.sectors == 1 or (azimuths < _SECTOR_AZIMUTHS and not options.sectors)
        if one_matrix and options.method == "transformation":
            return _from_few(sweep, config, group, summary, notes)
        sweep, groups = _expanded(sweep, config, group)
    if options.method in FROM_PATTERNS:
        outcome = from_patterns(sweep, config, options.method, options.element, options.spacing)
    else:
        outcome = by_selection(sweep, config, options, azimuths, groups, tried)
    misfit = outcome.least_misfit or outcome.calibration.model.misfit
    warnings = _contradiction(misfit) * options.symmetric
    return replace(outcome, summary=summary, notes=notes + outcome.notes, warnings=warnings)


def _expanded(
    sweep: Sweep, config: Config, group: list[symmetry.Symmetry]
) -> tuple[Sweep, Integers]:
    images, orbits = symmetry.expand(sweep, config.array.positions, group)
    kept = config.search.wanted(images.azimuth_deg) & ~config.search.behind(images.azimuth_deg)
    return images[kept], np.unique(orbits[kept], return_inverse=True)[1]


def _contradiction(misfit: float) -> list[str]:
    text = (
        f"the rows contradict the array's symmetry: {np.sqrt(misfit):.0%} of their amplitude is "
        "unexplained. Cables or nearby metal break it; sweep all round, without --symmetric"
    )
    return [text] * (misfit > _CONTRADICTION)


def _from_few(
    sweep: Sweep, config: Config, group: list[symmetry.Symmetry], summary: str, notes: list[str]
) -> Outcome:
    positions_m, hertz = config.array.positions, np.unique(sweep.frequency_hz)
    needed, fits = symmetry.least_measurements(positions_m, group), []
    for part in (sweep[sweep.frequency_hz == one] for one in hertz):
        if (have := symmetry.expand(part, positions_m, group)[1].max() + 1) < needed:
            raise InputError(
                f"{part.frequency_hz[0] / 1e6:g} MHz has {counted(have, 'direction')} that are not "
                f"images of one another, and needs {needed}; see gonio calibrate plan"
            )
        if not symmetry.determines(part, positions_m, group):
            raise InputError(
                "its directions lie on the array's mirror planes; see gonio calibrate plan"
            )
        fits.append(symmetry.symmetric_matrix(part, positions_m, group))
    filters = across_band(hertz, np.array([matrix for matrix, _ in fits]))
    description, more = describe_filters("symmetric", filters)
    calibration = Calibration(positions_m, filters.model, "sweep/symmetric", description, {}, {})
    warnings = _contradiction(max(misfit for _, misfit in fits))
    return Outcome(calibration, summary, notes=notes + more, warnings=warnings)


def by_selection(
    sweep: Sweep,
    config: Config,
    options: Options,
    azimuths: int,
    groups: Integers | None,
    tried: Callable[[], None],
) -> Outcome:
    """Fit the model that does best on held-out rows. Those of one group are held out together."""
    if (azimuths if groups is None else groups.max() + 1) < MIN_AZIMUTHS:
        raise InputError(
            f"has {counted(azimuths, 'azimuth')}, and cross-validation needs {MIN_AZIMUTHS} that "
            "differ; --symmetric alone needs fewer"
        )
    if options.sectors and options.sectors > len(sweep.azimuths()[0]):
        raise InputError(f"{azimuths} azimuths are too few for {options.sectors} sectors")
    found = select(
        sweep,
        config.search,
        sectors=options.sectors,
        matrices=options.method != "gains",
        target_deg=options.target_deg,
        groups=groups,
        tried=tried,
    )
    before, after = found.held_out[Size("none")].rms_deg, found.held_out[found.size].rms_deg
    notes = []
    if options.target_deg:
        notes += _target_notes(sweep, found, options.target_deg)
    elif found.size.kind == "none":
        notes.append("Calibration does not help: no model is reliably better on held-out azimuths.")
        notes.append("Falling back to no correction. The file only adds that error to sigma_deg.")
    elif after >= before:
        notes.append("Calibration does not help with this many sectors; try --sectors auto.")
    elif found.size != list(found.held_out)[-1]:
        notes.append("Larger models do not help reliably; falling back to the simpler one.")
    if len(sweep.frequencies()) > 4 and all(
        map(has_phase_reference, by_frequency(sweep, config.array.positions))
    ):
        notes.append("These rows seem to share a phase; over a band, --method aksoy may do better.")
    if after > _SUSPECT_DEG:
        notes.append(
            "The error is large. Check the order of the channels and the sense of azimuth."
        )
    calibration = Calibration(
        config.array.positions,
        found.model,
        f"sweep/{options.method}",
        describe(found.size),
        {},
        {"before": before, "after": after},
    )
    errors = {describe(size): score.rms_deg for size, score in found.held_out.items()}
    errors[calibration.description] = after
    misfit = min(float(score.misfit.mean()) for score in found.held_out.values())
    return Outcome(calibration, "", errors, found.held_out[found.size], notes, least_misfit=misfit)


def _target_notes(sweep: Sweep, found: Selection, target_deg: float) -> list[str]:
    held_out = found.held_out[found.size]
    worst = f"the largest held-out error is {held_out.worst_deg:.3f} degrees"
    if held_out.worst_deg <= target_deg:
        return [f"The target of {target_deg:g} is met: {worst}."]
    noise_deg = row_noise_deg(sweep, found.fitted)
    luck_deg = noise_deg * np.sqrt(2 * np.log(len(sweep)))  # The largest of so many errors.
    notes = [
        f"The target of {target_deg:g} cannot be shown to be met: {worst}.",
        f"Noise in the rows, {noise_deg:.3f} degrees RMS, alone accounts for up to {luck_deg:.3f}.",
    ]
    beyond = np.abs(held_out.error_deg) > max(target_deg, 1.3 * luck_deg)
    if beyond.any():
        order = np.argsort(-np.abs(held_out.error_deg[beyond]))
        places = list(dict.fromkeys(sweep.azimuth_deg[beyond][order].round().tolist()))[:8]
        notes.append(
            f"Measure in finer steps near azimuth {', '.join(f'{p:g}' for p in sorted(places))}."
        )
    if luck_deg > 0.7 * target_deg:
        notes.append("Measure again with a stronger signal, or average for longer.")
    return notes
