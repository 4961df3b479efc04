"""The error bar that every estimator shares.

Let the measured response be the true one plus an error with `m` of its power in each complex
dimension. Half of that lies along the manifold's tangent, and moves the azimuth with a variance of
`m / c`, where `c` is the curvature of the null spectrum. Noise gives a known `m`. The antenna and
echoes give an unknown one, which shows as the misfit in the dimensions across the manifold.
"""

import numpy as np

from dsp.doa.estimates import UNIFORM_DEG, Estimates
from dsp.doa.problem import POOR_FIT, Problem, inverse
from dsp.doa.refine import Nulls
from dsp.geometry import difference, steering
from dsp.types import Integers, Mask, Reals

HIDDEN_ECHO = 1.5e-4
"""Where one echo shows, others hide close to the direct path. They count as this much misfit."""
_ALONG_OVER_ACROSS = 1.6**2  # Echoes and coupling mostly look like nearby directions.
_FAULT_GAIN = 50.0


def with_errors(
    problem: Problem, null: Nulls, azimuth_deg: Reals, elevation_deg: Reals, spare: Mask
) -> Estimates:
    """Give an estimator's peaks their error bars, from the MUSIC nulls that lie beside them."""
    seen, search = problem.seen, problem.manifold.search
    sources, channels = seen.sources, seen.values.shape[1]
    snr, scatter = _noise(seen.values, sources, null.shares, seen.snapshots)
    misfit = np.maximum(null.misfit - 3 * (channels - sources) * scatter, 0)
    calibration_deg, limit = problem.calibration_deg(seen.sector), problem.misfit_limit()
    # A calibration with a measured error has covered its usual misfit already.
    whole = np.maximum(misfit, problem.antenna_misfit)
    surprise = np.maximum(whole - problem.usual_misfit, 0)
    if not calibration_deg.all():
        unmeasured = np.maximum(
            harmful_part(misfit, uncoupled_share(problem, null)),
            harmful_part(problem.antenna_misfit, 1.0),
        )
        surprise = np.where(calibration_deg > 0, surprise, unmeasured)
    surprise = np.maximum(surprise, HIDDEN_ECHO * problem.echoed)
    across = np.maximum(2 * (channels - sources) - 1 - search.scans_elevation, 1)
    unit = 2 * _ALONG_OVER_ACROSS / across / null.curvature
    # Where a peak parts from MUSIC's, it is drawn aside by another source.
    known = difference(azimuth_deg, null.azimuth_deg) ** 2 + calibration_deg**2
    fault_deg, alone = np.zeros(len(misfit)), problem.wanted & (sources == 1) & (channels > 4)
    if len(rows := np.flatnonzero(alone & (misfit > POOR_FIT))):
        fault_deg[rows] = _one_channel_at_fault(problem, null, rows)
    known += scatter / null.curvature + fault_deg**2 / 2
    cautious = known + unit * np.maximum(whole, surprise)
    return Estimates(
        subspace=np.arange(len(snr)),
        azimuth_deg=azimuth_deg,
        elevation_deg=elevation_deg,
        sigma_deg=np.minimum(np.sqrt(known + unit * surprise), UNIFORM_DEG),
        sigma_noise_deg=np.minimum(np.sqrt(scatter / null.curvature), UNIFORM_DEG),
        cautious_sigma_deg=np.minimum(np.sqrt(cautious), UNIFORM_DEG),
        calibration_deg=calibration_deg,
        snr=snr,
        misfit=misfit,
        sector=seen.sector.copy(),
        ambiguous=seen.ambiguous.copy(),
        poor_fit=(misfit > limit) | (fault_deg > 0),
        variance_per_misfit=unit,
        spare=spare | _mere_scatter(seen.signal, snr, misfit, limit),
    )


def _noise(
    values: Reals, sources: Integers, shares: Reals, snapshots: Reals
) -> tuple[Reals, Reals]:
    """Return each path's SNR, and the share that noise alone moves into each noise dimension.

    That share follows Stoica and Nehorai (1989).
    """
    channels = values.shape[1]
    signal = np.arange(channels) < sources[:, None]
    noise = np.sum(values * ~signal, axis=1) / (channels - sources)
    ratio, along = np.maximum(values / noise[:, None] - 1, 1e-6), shares * signal
    snr = along.sum(axis=1) / np.sum(along / ratio + 1e-30, axis=1) / channels
    return snr, np.sum(along * (ratio + 1) / ratio**2, axis=1) / snapshots


def harmful_part(misfit: Reals | float, uncoupled: Reals | float) -> Reals:
    """Return the part of an unmeasured antenna's misfit that goes with an error in the bearing.

    The harm grows more slowly than the misfit, and comes mostly from its `uncoupled` share. Beyond
    what any coupling can do, the peak may be the wrong one.
    """
    counted = np.minimum(0.1 + 1.5 * uncoupled, 1)
    return np.asarray(counted * misfit / (1 + misfit / 0.08) + 2 * np.maximum(misfit - 0.3, 0))


def uncoupled_share(problem: Problem, null: Nulls) -> Reals:
    """Return the share of each misfit that equal coupling between neighbours cannot explain.

    In a ring, such coupling changes the response alike on either side of the wave's direction, and
    hardly moves the bearing. A line has ends, so there it does, and none is explained. For errors
    that differ from channel to channel, the share is one on average.
    """
    seen, search = problem.seen, problem.manifold.search
    channels = len(search.positions_m)
    across = 2 * (channels - seen.sources) - 1
    apart = np.linalg.norm(search.positions_m[:, None] - search.positions_m, axis=2)
    np.fill_diagonal(apart, np.inf)
    neighbours = apart < 1.1 * apart.min()
    if search.axis_deg is not None or np.ptp(neighbours.sum(axis=1)):
        return np.ones(len(across))
    ideal = steering(search.positions_m, problem.steering_hz, null.azimuth_deg, null.elevation_deg)
    span = np.linalg.qr(seen.basis @ np.stack([ideal, ideal @ neighbours], axis=2))[0]
    span *= (np.arange(channels) >= seen.sources[:, None])[..., None]
    left = np.linalg.svd(span, compute_uv=False)[:, 1] ** 2 / (null.misfit + 1e-12)
    # The coupling's size and phase have used up two of the dimensions.
    return np.where(across > 3, left * across / np.maximum(across - 2, 1), 1)


def _mere_scatter(signal: Integers, snr: Reals, misfit: Reals, limit: Reals) -> Mask:
    """Return the peaks of an eigenvalue too many, which fit far worse than their signal's best."""
    first = np.searchsorted(signal, signal)
    worse = misfit > np.minimum(np.maximum(4 * misfit[first], np.minimum(limit, 0.05)), 0.25)
    strongest = np.zeros(len(first) + signal.max())
    np.maximum.at(strongest, signal, snr * (misfit < 0.5))
    return np.asarray(worse & (snr < strongest[signal]) & (first < np.arange(len(first))))


def _one_channel_at_fault(problem: Problem, null: Nulls, rows: Integers) -> Reals:
    """Return how far bearings move without one channel, where the others alone fit far better."""
    seen, manifold = problem.seen, problem.manifold
    measured = inverse(problem.uncorrected(rows))[:, :, 0]
    keys = [(manifold.step(seen.frequency_hz[n]), bool(seen.sector[n] >= 0)) for n in rows.tolist()]
    grids = np.array([manifold.grid(*key) for key in keys])
    terms = (grids[:, 0] - 1j * grids[:, 1]) * measured[..., None].astype(np.complex64)
    powers, own = grids[:, 0] ** 2 + grids[:, 1] ** 2, np.abs(measured[..., None]) ** 2
    fits = np.abs(terms.sum(axis=1, keepdims=True) - terms) ** 2
    fits /= (1 - powers) * (own.sum(axis=1, keepdims=True) - own) + 1e-30
    fits = fits.max(axis=1) * ~np.tile(manifold.hidden, len(manifold.elevation_deg))
    azimuth_deg = manifold.azimuth_deg[fits.argmax(axis=1) % len(manifold.azimuth_deg)]
    moved_deg = np.abs(difference(azimuth_deg, null.azimuth_deg[rows])) + manifold.step_deg / 2
    return moved_deg * (_FAULT_GAIN * (1 - fits.max(axis=1)) < null.misfit[rows])
