"""The peaks of an emitter's probability map, and the region that holds 95 % of it."""

from dataclasses import dataclass

import numpy as np

from dsp.locate.cross import ELLIPSE_95
from dsp.locate.likelihood import GPS_ERROR_M, Plane
from dsp.types import Mask, Reals

_HEADING_ERROR = np.radians(2.0)
_ANTENNA_SHARE, _ANTENNA_ORDERS = 0.7, 5  # Of sigma, and the harmonics that it is spread over.
_SAMPLES, _PEAKS, _ROUNDS = 1500, 3, 9
_SCALES = np.array([0.3, 1.0, 3.0, 10.0])
_MASTS_HOLD = 0.97  # Of the map. A few masts cannot outvote a town that is unlike the model.
_LEAST_SECOND = 0.05
_VALLEY = 0.1  # In the logarithm of the density.
_COMPASS = np.array([(np.sin(turn), np.cos(turn)) for turn in np.arange(8) * np.pi / 4])


@dataclass(frozen=True)
class Posterior:
    """On a `Plane`."""

    best_m: Reals
    ellipse_m2: Reals
    """(2, 2): the squared semi-axes of the 95 % ellipse round the best place, as a matrix."""
    second_m: Reals | None
    second_share: float
    direct: Mask
    """The bearings that are more likely than not to be direct, if the best place is right."""
    plane: Plane
    """With the steady error of heading taken out."""


def _climb(plane: Plane, points_m: Reals, step_m: Reals) -> tuple[Reals, Reals]:
    """Move each point uphill, by a compass search. Return them, and their log densities."""
    each = np.arange(len(points_m))
    for _ in range(_ROUNDS):
        trials = points_m[:, None] + step_m[:, None, None] * np.vstack(
            [[0, 0], _COMPASS, _COMPASS / 3]
        )
        logs = plane.log_density(trials.reshape(-1, 2)).reshape(len(points_m), -1)
        best = logs.argmax(axis=1)
        points_m, step_m = trials[each, best], step_m * np.where((best > 0) & (best <= 8), 1, 0.35)
    return points_m, logs[each, best]


def _peaks(plane: Plane, starts_m: Reals) -> Reals:
    """Return the highest few peaks that lie apart, the highest first."""
    logs, chosen = plane.log_density(starts_m), list[int]()
    range_m = np.sqrt(plane.misses(starts_m)[1].min(axis=1))
    while len(chosen) < 2 * _PEAKS and np.isfinite(logs).any():
        chosen.append(best := int(logs.argmax()))
        logs[np.hypot(*(starts_m - starts_m[best]).T) <= 0.3 * range_m[best] + 10] = -np.inf
    points_m, logs = _climb(plane, starts_m[chosen], 0.15 * range_m[chosen] + 5)
    peaks: list[Reals] = []
    for row in np.argsort(-logs).tolist():
        if all(
            np.hypot(*(points_m[row] - one)) > 0.15 * range_m[chosen[row]] + 10 for one in peaks
        ):
            peaks.append(points_m[row])
    return np.array(peaks[:_PEAKS])


def _distinct(plane: Plane, peaks_m: Reals) -> Reals:
    """Return the peaks that a valley parts from each earlier one. The others are its shoulders."""
    kept, steps = [peaks_m[0]], np.linspace(0, 1, 17)[:, None]
    for peak_m in peaks_m[1:]:
        paths = (plane.log_density(peak_m + steps * (one - peak_m)) for one in kept)
        if all(logs.min() < min(logs[0], logs[-1]) - _VALLEY for logs in paths):
            kept.append(peak_m)
    return np.array(kept)


def _linearised(plane: Plane, point_m: Reals) -> tuple[Reals, Reals, Reals, Mask]:
    """Return the covariance of east, north and heading, from the direct bearings.

    Also return how far an error in each bearing moves those, each one's miss, and which are direct.
    """
    density, direct, _ = plane.terms(point_m[None])
    miss, square_m2 = (one[0] for one in plane.misses(point_m[None]))
    apart_m, share = point_m - plane.origin_m, (direct / density)[0]
    slopes = np.column_stack([apart_m[:, 1] / square_m2, -apart_m[:, 0] / square_m2, plane.moving])
    weight = np.repeat(plane.weight, np.diff(plane.starts, append=len(miss))) * share
    weight /= plane.sigma**2 + GPS_ERROR_M**2 * plane.moving / square_m2
    prior = np.diag([plane.reach_m**-2, plane.reach_m**-2, _HEADING_ERROR**-2])
    covariance = np.linalg.inv(slopes.T * weight @ slopes + prior)
    return covariance, covariance @ (slopes.T * weight), miss, share > 0.5


def _lasting_m2(plane: Plane, point_m: Reals) -> Reals:
    """Return the covariance from a moving station's errors that no length of drive removes.

    They are the GPS's, the heading's, and the antenna's, which goes by the angle off the nose.
    """
    covariance, gain, _, _ = _linearised(plane, point_m)
    by_heading = np.outer(covariance[2, :2], covariance[2, :2]) / covariance[2, 2]
    off_nose = (plane.bearing - plane.course)[plane.moving]
    shifts_m = (gain[:2] * _ANTENNA_SHARE * plane.sigma)[:, plane.moving]
    by_order = shifts_m @ np.exp(1j * np.outer(off_nose, np.arange(1, _ANTENNA_ORDERS + 1)))
    by_antenna = (by_order @ by_order.conj().T).real / _ANTENNA_ORDERS
    return by_heading + by_antenna + GPS_ERROR_M**2 * np.eye(2)


def posterior(plane: Plane, crossings_m: Reals) -> Posterior:
    """Find the peaks from where bearings cross, and weigh the map by importance sampling."""
    rng, middle_m = np.random.default_rng(0), plane.origin_m.mean(axis=0)
    wide = np.eye(2) * plane.reach_m / 2
    peaks_m = _peaks(plane, np.vstack([crossings_m, middle_m + rng.normal(size=(200, 2)) @ wide]))
    covariance, gain, miss, _ = _linearised(plane, peaks_m[0])
    if plane.moving.any():
        plane = plane.turned(-float(gain[2] @ miss))
        peaks_m = _climb(
            plane, peaks_m, np.full(len(peaks_m), np.sqrt(covariance[:2, :2].trace()))
        )[0]
    peaks_m = _distinct(plane, peaks_m)
    # Sample round each peak at several scales, and over the whole area, with long tails.
    shapes = [np.linalg.cholesky(_linearised(plane, one)[0][:2, :2]) for one in peaks_m]
    roots = np.array([scale * shape for shape in shapes for scale in _SCALES] + [wide] * 4)
    centres_m = np.vstack([peaks_m.repeat(len(_SCALES), axis=0), [middle_m] * 4])
    count = _SAMPLES * (4 if len(plane.bearing) < 20 else 1) // len(roots)
    unit = rng.normal(size=(len(roots), count, 2)) / np.sqrt(
        rng.chisquare(2, (len(roots), count, 1)) / 2
    )
    points_m = (centres_m[:, None] + unit @ roots.swapaxes(1, 2)).reshape(-1, 2)
    whitened = (points_m - centres_m[:, None]) @ np.linalg.inv(roots).swapaxes(1, 2)
    proposal = (1 / np.linalg.det(roots)) @ (1 + np.sum(whitened**2, axis=2) / 2) ** -2
    logs = plane.log_density(points_m) - np.log(proposal)
    mass = np.exp(logs - logs.max())
    mass /= mass.sum()
    nearest = np.linalg.norm(points_m[:, None] - peaks_m, axis=2).argmin(axis=1)
    shares = np.bincount(nearest, mass, len(peaks_m))
    best, *others = np.argsort(-shares * np.where(np.arange(len(shares)), 1, 3)).tolist()
    ellipse_m2 = _ellipse(
        points_m - peaks_m[best], mass, 0.95 if plane.moving.any() else _MASTS_HOLD
    )
    if plane.moving.any():
        ellipse_m2 = ellipse_m2 + ELLIPSE_95 * _lasting_m2(plane, peaks_m[best])
    second = others[0] if others and shares[others[0]] > _LEAST_SECOND else None
    return Posterior(
        peaks_m[best],
        ellipse_m2,
        None if second is None else peaks_m[second],
        0.0 if second is None else float(shares[second]),
        _linearised(plane, peaks_m[best])[3],
        plane,
    )


def _ellipse(offsets_m: Reals, mass: Reals, share: float) -> Reals:
    """Return an ellipse round zero that holds this share of the mass, shaped like what it holds."""
    shape = np.eye(2)
    for _ in range(4):
        sizes = np.sum(offsets_m @ np.linalg.inv(shape) * offsets_m, axis=1)
        order = np.argsort(sizes)
        size = sizes[order][min(np.searchsorted(np.cumsum(mass[order]), share), len(order) - 1)]
        ellipse, inside = shape * size, mass * (sizes <= size)
        shape = offsets_m.T * inside @ offsets_m + 1e-6 * np.eye(2)
        shape += 1e-3 * shape.trace() * np.eye(2)
    return ellipse


def probability_map(plane: Plane, points_m: Reals, best_m: Reals) -> Reals:
    """Return the log density at (rows, columns, 2) points, relative to the highest."""
    logs = np.array([plane.log_density(row) for row in points_m])
    return logs - max(logs.max(), plane.log_density(best_m[None])[0])
