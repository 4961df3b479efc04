"""Runs a pattern method over a sweep that has one phase reference, and cross-validates it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dsp.array.manifold import Search
from dsp.coupling.band import Filters, across_band
from dsp.coupling.fit import Size, tile
from dsp.coupling.methods import FROM_PATTERNS
from dsp.coupling.methods.inputs import Patterns
from dsp.coupling.sweep import Sweep
from dsp.coupling.validate import Score, folds, score, with_errors
from dsp.errors import InputError
from dsp.types import Complexes, Matrices, Reals

ElementPattern = Callable[[float, Reals], Complexes]
"""From a frequency and azimuths to an isolated element's response."""


@dataclass(frozen=True)
class Referenced:
    """A method's result."""

    filters: Filters
    held_out: Score | None
    """None if the method cannot spare any direction."""
    patterns: list[Patterns]
    corrections: Matrices

    @property
    def residual(self) -> float:
        """The largest share of the corrected responses, in amplitude, that is not ideal."""
        shares = []
        for patterns, matrix in zip(self.patterns, self.corrections, strict=True):
            corrected, ideal = patterns.response @ matrix.T, patterns.ideal
            along = np.sum(corrected * ideal.conj(), axis=1) / np.sum(np.abs(ideal) ** 2, axis=1)
            shares.append(
                np.linalg.norm(corrected - along[:, None] * ideal) / np.linalg.norm(corrected)
            )
        return float(max(shares))


def by_frequency(
    sweep: Sweep, positions_m: Reals, element: ElementPattern | None = None, spacing: float = 1.0
) -> list[Patterns]:
    """Split a sweep into its frequencies."""
    found = []
    for hertz in np.unique(sweep.frequency_hz):
        part = sweep[sweep.frequency_hz == hertz]
        alone = element(hertz, part.azimuth_deg) if element else np.ones(len(part), complex)
        directions = part.azimuth_deg, part.elevation_deg
        found.append(Patterns(positions_m, hertz, *directions, part.response, alone, spacing))
    return found


def has_phase_reference(patterns: Patterns) -> bool:
    """Say whether neighbouring directions agree in phase, or one matrix explains the rows."""
    ideal, rows = replace(patterns, spacing=1.0).ideal, patterns.response
    if len(rows) < 2:
        return True
    fixed = np.linalg.norm(ideal @ np.linalg.lstsq(ideal, rows)[0] - rows) / np.linalg.norm(rows)
    ratios = (rows * ideal.conj())[np.lexsort((patterns.azimuth_deg, patterns.elevation_deg))]
    steps = np.angle(np.sum(ratios[1:] * ratios[:-1].conj(), axis=1), deg=True)
    return bool(fixed < 0.05 or np.quantile(np.abs(steps), 0.9) < 30)


def fit_referenced(
    method: str, sweep: Sweep, search: Search, element: ElementPattern | None, spacing: float
) -> Referenced:
    """Return a method's model, with its held-out error, or raise `InputError`."""

    def solve_each(part: Sweep) -> tuple[list[Patterns], Matrices]:
        patterns = by_frequency(part, search.positions_m, element, spacing)
        return patterns, np.array([FROM_PATTERNS[method](one) for one in patterns])

    if not all(map(has_phase_reference, by_frequency(sweep, search.positions_m, element))):
        raise InputError("needs rows that share one phase and level; transformation does not")
    patterns, corrections = solve_each(sweep)
    hertz = np.unique(sweep.frequency_hz)
    filters = across_band(hertz, corrections, [one.response for one in patterns], spacing)
    measured, holes = tile(sweep, Size("none"))
    count = len(measured) + len(holes)
    model = replace(
        filters.model,
        sectors=np.concatenate([measured, holes]),
        measured=np.arange(count) < len(measured),
        coefficients=filters.model.coefficients.repeat(count, axis=0),
        error_deg=np.zeros(count),
    )
    held_out: Score | None = Score(np.zeros(len(sweep)), np.zeros(len(sweep)))
    try:
        for held in folds(sweep.azimuths()[1]):
            kept, matrices = solve_each(sweep[~held])
            nodes = np.array([one.frequency_hz for one in kept])
            trial = replace(
                model,
                nodes_hz=nodes,
                coefficients=np.linalg.inv(matrices)[None].repeat(count, axis=0),
            )
            part = score(trial, sweep[held], search)
            assert held_out
            held_out.error_deg[held], held_out.misfit[held] = part.error_deg, part.misfit
    except (InputError, np.linalg.LinAlgError):
        held_out = None
    if held_out:
        # The folds did without the filters, whose own error shows in the fitted rows.
        fitted = score(model, sweep, search)
        worse = np.abs(fitted.error_deg) > np.abs(held_out.error_deg)
        held_out = Score(
            np.where(worse, fitted.error_deg, held_out.error_deg),
            np.maximum(fitted.misfit, held_out.misfit),
        )
        model = with_errors(model, sweep, held_out, fitted)
    return Referenced(replace(filters, model=model), held_out, patterns, corrections)
