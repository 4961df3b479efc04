"""Aksoy's measurement reduction (2012, 3.3 and 4.3): one direction stands for its images."""

from math import ceil
from typing import NamedTuple

import numpy as np

from dsp.array.manifold import Search
from dsp.coupling.sweep import Sweep
from dsp.geometry import aperture_m, equal_distances, line_axis_deg, steering, wrap
from dsp.types import Integers, Matrices, Reals

_SAME_PLACE = 2e-3
_RIDGE = 1e-2


class Symmetry(NamedTuple):
    """A turn or a mirror that puts the array back on itself."""

    sense: int
    turn_deg: float
    """An azimuth goes to `sense * azimuth + turn_deg`."""
    order: Integers
    """The response there is the response here, with its channels taken in this order."""


def symmetries(positions_m: Reals) -> list[Symmetry]:
    """Return every symmetry about a vertical axis, with doing nothing first."""
    ground = positions_m[:, 0] + 1j * positions_m[:, 1]
    ground -= ground.mean()
    heights = np.abs(positions_m[:, 2, None] - positions_m[:, 2])
    outer = int(np.abs(ground).argmax())
    found = []
    for sense, flipped in [(1, ground), (-1, ground.conj())]:
        for image in np.roll(ground, -outer):
            turn = np.angle(image / flipped[outer])
            apart = np.abs(ground[:, None] - flipped * np.exp(1j * turn)) + heights
            fits = apart.min(axis=1).max() < _SAME_PLACE * aperture_m(positions_m)
            if fits and abs(abs(image) - abs(ground[outer])) < _SAME_PLACE * abs(image):
                found.append(Symmetry(sense, round(np.degrees(turn), 2), apart.argmin(axis=1)))
    return found


def expand(sweep: Sweep, positions_m: Reals, group: list[Symmetry]) -> tuple[Sweep, Integers]:
    """Return every image of every row, and a number that the images of one direction share."""
    azimuths = np.array([wrap(one.sense * sweep.azimuth_deg + one.turn_deg) for one in group])
    orbit = np.unique(azimuths.round(1).min(axis=0), return_inverse=True)[1]
    images = Sweep(
        np.tile(sweep.frequency_hz, len(group)),
        azimuths.ravel(),
        np.tile(sweep.elevation_deg, len(group)),
        np.concatenate([sweep.response[:, one.order] for one in group]),
    )
    # The symmetry is about the array's centre, and a phase reference is at the origin.
    centre = positions_m.mean(axis=0, keepdims=True)
    here, there = (
        steering(centre, one.frequency_hz, one.azimuth_deg, one.elevation_deg)
        for one in (sweep, images)
    )
    images.response[:] *= there / np.tile(here, (len(group), 1))
    return images, np.tile(orbit, len(group))


def wedge(group: list[Symmetry]) -> tuple[float, float]:
    """Return the start and width of an arc whose images tile the circle."""
    planes = [one.turn_deg / 2 for one in group if one.sense < 0]
    width = 360 / len(group)
    return (min(plane % width for plane in planes) if planes else 0.0), width


def least_measurements(positions_m: Reals, group: list[Symmetry]) -> int:
    """Return how many directions determine one matrix.

    On a line, front and back give the same response, so Aksoy's count does that only because
    pairs at equal distances are taken to couple alike.
    """
    channels = len(positions_m)
    if line_axis_deg(positions_m) is not None:
        return ceil(channels / len(group))
    rows = np.random.default_rng(0).standard_normal((channels, channels))
    images = rows[:, [one.order for one in group]]
    return next(
        count
        for count in range(1, channels + 1)
        if np.linalg.matrix_rank(images[:count].reshape(-1, channels)) == channels
    )


def determines(sweep: Sweep, positions_m: Reals, group: list[Symmetry]) -> bool:
    """Say whether the rows have enough images. One on a mirror plane has half as many."""
    return len(expand(sweep, positions_m, group)[0].azimuths()[0]) >= len(positions_m)


def plan_azimuths(search: Search, step_deg: float | None) -> Reals:
    """Return where to measure: the fewest for one matrix, or in steps for sectors."""
    group = symmetries(search.positions_m)
    start, width = wedge(group)
    count = ceil(width / step_deg) if step_deg else least_measurements(search.positions_m, group)
    count += len(group) == 1 and not step_deg  # Each row also has its own scale to find.
    azimuths = start + (np.arange(count) + 0.5) * width / count
    images = np.array([wrap(one.sense * azimuths + one.turn_deg) for one in group])
    unusable = search.outside(images) + search.behind(images)
    return np.sort(images[unusable.argmin(axis=0), np.arange(count)])


def symmetric_matrix(
    sweep: Sweep, positions_m: Reals, group: list[Symmetry]
) -> tuple[Matrices, float]:
    """Return the correction for one frequency's rows, and the share of them left unexplained.

    The matrix has the array's symmetries, and is its own transpose, by reciprocity. As far as
    the rows leave it free, pairs at equal distances have equal entries.
    """
    channels = len(positions_m)
    labels = np.arange(channels**2).reshape(channels, channels)
    labels = np.min([labels[one.order][:, one.order] for one in group], axis=0)
    labels = np.minimum(labels, labels.T)
    free = np.array([labels == label for label in np.unique(labels)], float)
    free -= np.eye(channels) * free.trace(axis1=1, axis2=2)[:, None, None] / channels
    terms = np.concatenate([equal_distances(positions_m), _RIDGE * free])
    rows = sweep.response / np.linalg.norm(sweep.response, axis=1, keepdims=True)
    ideal = steering(positions_m, sweep.frequency_hz, sweep.azimuth_deg, sweep.elevation_deg)
    # Only what lies across the ideal response is an error, so a row's scale does not matter.
    across = np.eye(channels) - ideal[:, :, None] * ideal[:, None].conj() / channels
    design = np.einsum("rij,tjk,rk->rit", across, terms, rows, optimize=True).reshape(
        -1, len(terms)
    )
    target = -np.einsum("rij,rj->ri", across, rows).ravel()
    gram = design.conj().T @ design + 1e-8 * np.eye(len(terms))
    matrix = np.eye(channels, dtype=complex) + np.tensordot(
        np.linalg.solve(gram, design.conj().T @ target), terms, 1
    )
    expected = ideal @ np.linalg.inv(matrix).T
    fit = np.abs(np.sum(expected.conj() * rows, axis=1)) ** 2 / np.sum(
        np.abs(expected) ** 2, axis=1
    )
    return matrix, float(np.mean(1 - fit))
