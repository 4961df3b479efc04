"""Where one wave does not fit: the direct path's azimuth, averaged over what echo there may be.

The response is taken as the direct wave, one echo, and a diffuse rest of unknown strength. For
each direction and strength of the echo, the direct wave's azimuth has a closed-form posterior
once the manifold is taken as straight. Their mixture gives the bearing and its error bar, which
is small where one echo explains everything and wide where many would do.
"""

from typing import NamedTuple

import numpy as np

from dsp.doa.error import HIDDEN_ECHO
from dsp.doa.estimates import UNIFORM_DEG, Estimates
from dsp.doa.problem import Problem
from dsp.geometry import difference, wrap
from dsp.linalg import adjoint, power, whitener
from dsp.thresholds import FAINTEST_ECHO
from dsp.types import Complexes, Integers, Reals

# An echo's power over the rest's, and how likely each is. With none, a channel is at fault.
_ECHO_OVER_REST, _LIKELY = np.array([[0, 20, 200, 4e3], [0.05, 1, 1, 1]], np.float32)[..., None]
_NEAR_SHARE, _NEAR_DEG = 0.75, 20.0  # Most echoes come from about the direct path's side.
_DIFFUSE = 0.8  # Of the rest. What is left of it is the calibration's error.
_OWN_MISFIT = 0.4  # Of a calibration's held-out misfit, most of which is its sweep's noise.
_NEAR_USUAL, _SLIGHT, _SLIGHT_VARIANCE = 4.0, 2.0, 10.0
_USUAL_ECHO = 0.4  # Of the direct power. Stronger ones are exponentially rarer.
_STRIDE, _FINE = 2, np.linspace(-1, 1, 13)
_FURTHER_PASSES, _SETTLED_DEG = 2, 3.0
_SURE, _CLEARLY_BETTER, _UNMEASURED = 0.9, 8.0, 100.0


class _Fit(NamedTuple):
    """What is known of each signal, in its own whitened space."""

    grid: Complexes
    response: Complexes
    dimensions: Integers
    floor: Reals
    azimuth_deg: Reals


class _Posterior(NamedTuple):
    place: Reals
    """The direct path, in steps of the grid."""
    variance: Reals
    echo: Reals
    """The likeliest echo, likewise."""
    echo_variance: Reals
    sure: Reals
    """The chance that there is an echo near there."""
    strength: Reals
    """Its power over the direct path's."""
    direct_share: Reals
    rest: Reals
    """The misfit that is left."""


def with_echo(problem: Problem, found: Estimates) -> Estimates:
    """Return the estimates, mended where an echo bends them, and then the sure echoes."""
    seen, manifold = problem.seen, problem.manifold
    channels, usual = seen.values.shape[1], _OWN_MISFIT * problem.usual_misfit
    if channels < 4 or manifold.search.scans_elevation:
        return found
    # Only a signal's strongest source is mostly in its first eigenvector.
    strongest = np.zeros(seen.signal.max() + 1)
    np.maximum.at(strongest, seen.signal, found.snr * ~found.spare)
    doubted = problem.wanted & ~seen.focused & (found.snr == strongest[seen.signal])
    rows = np.flatnonzero(doubted & (found.misfit > usual + 1e-6) & (seen.sources < channels - 1))
    ratio = np.maximum(seen.values[rows, 0] / seen.values[rows, -1] - 1, 1e-6)
    floor = (channels - 1) * (ratio + 1) / (ratio**2 * seen.snapshots[rows])
    floor += np.maximum(usual[rows], problem.antenna_misfit) + 1e-6
    # A slight misfit moves no bearing, so it gets the error bar that the fit would give it. An
    # antenna that has not been measured needs an echo that explains far more than its own errors.
    measured, excess = found.calibration_deg[rows] > 0, (found.misfit - usual)[rows]
    slight = measured & (found.misfit[rows] < _SLIGHT * problem.usual_misfit[rows])
    variance = _SLIGHT_VARIANCE * excess * found.variance_per_misfit[rows]
    found.sigma_deg[rows[slight]] = np.hypot(found.sigma_deg[rows], np.sqrt(variance))[slight]
    found.cautious_sigma_deg[:] = np.maximum(found.cautious_sigma_deg, found.sigma_deg)
    worth = ~slight & (measured | (found.misfit[rows] > _UNMEASURED * floor))
    if not len(rows := rows[worth]):
        return found
    floor = floor[worth]
    steps = [
        (manifold.step(seen.frequency_hz[n]), bool(seen.sector[n] >= 0)) for n in rows.tolist()
    ]
    grids = np.array([manifold.grid(*step) for step in steps])
    grid = problem.uncorrected(rows).astype(np.complex64) @ (grids[:, 0] + 1j * grids[:, 1])
    grid /= np.linalg.norm(grid, axis=1, keepdims=True)
    # What the other counted sources put into the first eigenvector is not this one's error.
    kept = (np.arange(channels) == 0) | (np.arange(channels) >= seen.sources[rows, None])
    grid, dimensions = grid * kept[..., None], kept.sum(axis=1) - 1
    # The rest is more echoes, so make their covariance white.
    likely = _echo_prior(manifold.azimuth_deg, found.azimuth_deg[rows]) * ~manifold.hidden
    rest = (
        grid
        * (likely / likely.sum(axis=1, keepdims=True)).astype(np.float32)[:, None]
        @ adjoint(grid)
    )
    white = whitener(
        _DIFFUSE * channels * rest + np.float32(1 - _DIFFUSE) * np.eye(channels, dtype="f4")
    )
    fit = _Fit(white @ grid, white[:, :, 0], dimensions, floor, found.azimuth_deg[rows])
    return _apply(problem, found, rows, _settled(problem, fit), floor)


def _settled(problem: Problem, fit: _Fit) -> _Posterior:
    """Make two passes, and more for a direct path that is still on its way to a much better fit."""
    first = _posterior(problem, fit, None)
    post = _posterior(problem, fit, first)
    rows, moved = np.arange(len(post.place)), post.place - first.place
    for _ in range(_FURTHER_PASSES):
        if not len(rows := rows[np.abs(moved) * problem.manifold.step_deg > _SETTLED_DEG]):
            break
        before = _Posterior._make(one[rows] for one in post)
        after = _posterior(problem, _Fit._make(one[rows] for one in fit), before)
        better = after.rest < before.rest / 2
        rows, moved = rows[better], (after.place - before.place)[better]
        for every, some in zip(post, after, strict=True):
            every[rows] = some[better]
    return post


def _echo_prior(azimuth_deg: Reals, direct_deg: Reals) -> Reals:
    """Return the density of echoes, for each direct path."""
    near = np.exp(-np.abs(difference(azimuth_deg, direct_deg[:, None])) / _NEAR_DEG)
    return (1 - _NEAR_SHARE) / 360 + _NEAR_SHARE * near / (2 * _NEAR_DEG)


def _at(grid: Complexes, place: Reals) -> Complexes:
    """Return (signals, channels, places): the responses between the grid's directions."""
    below = np.floor(place).astype(int)
    low, high = (
        np.take_along_axis(grid, ((below + n) % grid.shape[2])[:, None], 2) for n in (0, 1)
    )
    return low + (high - low) * (place - below).astype(np.float32)[:, None]


def _posterior(problem: Problem, fit: _Fit, before: _Posterior | None) -> _Posterior:
    """Average over echoes. After a first pass, look more finely round its likeliest one."""
    grid, x, dimensions, floor, azimuth_deg = fit
    manifold, (count, _, size) = problem.manifold, grid.shape
    place = before.place if before else azimuth_deg / manifold.step_deg
    back, a, ahead = np.moveaxis(_at(grid, place[:, None] + [-0.5, 0, 0.5]), 2, 0)
    coarse = np.arange(0, size, _STRIDE)
    echoes, b = np.tile(coarse * 1.0, (count, 1)), grid[..., ::_STRIDE]
    width = np.tile(~manifold.hidden[coarse] * float(_STRIDE), (count, 1))
    if before:
        middle = np.round(before.echo / _STRIDE)[:, None] * _STRIDE
        fine = middle + _FINE * 1.5 * _STRIDE * (1 - 1 / len(_FINE))
        width *= np.abs((echoes - middle + size / 2) % size - size / 2) > 1.5 * _STRIDE
        echoes, b = np.hstack([echoes, fine]), np.concatenate([b, _at(grid, fine)], axis=2)
        width = np.hstack([width, np.full(fine.shape, 3 * _STRIDE / len(_FINE))])
    prior = width * _echo_prior(echoes * manifold.step_deg, place * manifold.step_deg)
    prior = prior.astype(np.float32)[:, None]

    # Inner products through the inverse of I + rho b b^H. The measured response is x.
    vectors = np.stack([a, ahead - back], axis=1)
    (ab, db), bx = np.moveaxis(vectors.conj() @ b, 1, 0)[:, :, None], (x.conj()[:, None] @ b).conj()
    bb, rho = np.sum(b.real**2 + b.imag**2, axis=1, keepdims=True), _ECHO_OVER_REST
    k, gram = rho / (1 + rho * bb), (vectors.conj() @ vectors.swapaxes(1, 2))[..., None, None]
    own, xx = (vectors.conj() @ x[..., None])[..., None], power(x)[:, None, None]
    aa = np.maximum(gram[:, 0, 0].real - k * np.abs(ab) ** 2, 1e-7)
    ad, ax = gram[:, 0, 1] - k * (ab * db.conj()), own[:, 0] - k * (ab * bx)
    gain = ax / aa
    slope = gram[:, 1, 1].real - k * np.abs(db) ** 2 - np.abs(ad) ** 2 / aa
    slope = np.maximum(slope * np.abs(gain) ** 2, 1e-12)
    pull = (gain.conj() * (own[:, 1] - k * (db * bx) - ad.conj() * gain)).real
    reach = np.float32(size / 24)  # Further than this, the manifold is not straight.
    shift = np.clip(pull / slope, -reach, reach)
    rest = xx - k * np.abs(bx) ** 2 - np.abs(ax) ** 2 / aa - shift * (2 * pull - shift * slope)
    rest = np.maximum(rest, 0) + floor.astype(np.float32)[:, None, None]
    direct = gain * (1 - shift * ad / aa)
    strength = np.abs(k * (bx - direct * ab.conj() - gain * shift * db.conj())) ** 2
    strength /= np.abs(direct) ** 2 + 1e-9
    freedom = dimensions.astype(np.float32)[:, None, None]
    evidence = (0.5 - freedom) * np.log(rest) - np.log((1 + rho * bb) * aa * np.sqrt(slope))
    evidence -= np.minimum(strength, 4) / _USUAL_ECHO
    weight = prior * _LIKELY * np.exp(evidence - evidence.max(axis=(1, 2), keepdims=True)) + 1e-30
    weight /= weight.sum(axis=(1, 2), keepdims=True)

    def mean(values: Reals, weights: Reals = weight) -> Reals:
        return np.sum(weights * values, axis=(1, 2)) / weights.sum(axis=(1, 2))

    # A robust mean, so that an unlikely far solution widens the error bar and moves nothing.
    spread = rest / ((2 * freedom - 2) * slope)
    centre = mean(shift)
    for _ in range(3):
        distance = np.sqrt((shift - centre[:, None, None]) ** 2 + spread)
        centre = mean(shift, weight / distance)
    best = np.take_along_axis(
        echoes, (weight[:, 1:].sum(axis=1) / (width + 1e-9) * (width > 0)).argmax(1)[:, None], 1
    )
    away = ((echoes - best + size / 2) % size - size / 2)[:, None]
    there = weight * (rho > 0) * (np.abs(away) < size / 24) + 1e-30
    offset = mean(away, there)
    return _Posterior(
        place=place + centre,
        variance=mean((shift - centre[:, None, None]) ** 2 + spread),
        echo=best[:, 0] + offset,
        echo_variance=mean(away**2, there) - offset**2,
        sure=there.sum(axis=(1, 2)),
        strength=mean(strength, there),
        direct_share=mean(np.abs(direct) ** 2),
        rest=np.maximum(np.exp(mean(np.log(rest))) - floor, 0),
    )


def _apply(
    problem: Problem, found: Estimates, rows: Integers, post: _Posterior, floor: Reals
) -> Estimates:
    step_deg, search = problem.manifold.step_deg, problem.manifold.search
    gain = found.misfit[rows] / (post.rest + floor)
    # Until the antenna has been measured, its errors can pass for an echo.
    used = (found.calibration_deg[rows] > 0) | (gain > _UNMEASURED)
    sure = used & (post.sure > _SURE) & (gain > _CLEARLY_BETTER) & (post.strength > FAINTEST_ECHO)
    rows, post, sure = rows[used], _Posterior(*(one[used] for one in post)), sure[used]
    lasting = np.hypot(np.sqrt(post.variance) * step_deg, found.calibration_deg[rows])
    hidden = np.minimum(4 * (found.misfit - _OWN_MISFIT * problem.usual_misfit)[rows], HIDDEN_ECHO)
    lasting = np.sqrt(lasting**2 + hidden * found.variance_per_misfit[rows])
    found.sigma_deg[rows] = np.clip(lasting, found.sigma_noise_deg[rows], UNIFORM_DEG)
    found.cautious_sigma_deg[:] = np.maximum(found.cautious_sigma_deg, found.sigma_deg)
    # A misfit near the calibration's own may be no echo at all, so it moves the bearing less.
    share = 1 / (1 + (_NEAR_USUAL * problem.usual_misfit / (found.misfit + 1e-30))[rows] ** 2)
    azimuth_deg = found.azimuth_deg[rows]
    azimuth_deg = wrap(azimuth_deg + share * difference(post.place * step_deg, azimuth_deg))
    found.azimuth_deg[rows] = np.where(
        search.behind(azimuth_deg), search.mirror(azimuth_deg), azimuth_deg
    )
    found.poor_fit[rows[sure]] = (post.rest > problem.misfit_limit(rows))[sure]
    # Of two paths that are about as strong, either may be the echo.
    found.ambiguous[rows] |= sure & (post.strength > 0.6)
    found.snr[rows[sure]] *= np.minimum(post.direct_share[sure], 10)
    echoes = found.take(rows[sure])
    echoes.azimuth_deg[:], strength = wrap(post.echo[sure] * step_deg), post.strength[sure]
    variance = (
        np.maximum(post.echo_variance[sure], 0) * step_deg**2 + echoes.sigma_deg**2 / strength
    )
    echoes.sigma_deg[:] = echoes.cautious_sigma_deg[:] = np.minimum(np.sqrt(variance), UNIFORM_DEG)
    echoes.sigma_noise_deg[:] = np.minimum(
        echoes.sigma_noise_deg / np.sqrt(strength), echoes.sigma_deg
    )
    echoes.snr[:] *= strength
    return found + echoes
