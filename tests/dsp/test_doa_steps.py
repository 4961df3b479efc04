"""Each step between a detection and a bearing, against a plain form or a known answer."""

from dataclasses import replace

import numpy as np
import pytest

from dsp.array.manifold import Manifold
from dsp.channelise.integrator import Integrator
from dsp.detect.detector import Detector
from dsp.doa.coherent import Resolver, most_paths
from dsp.doa.correct import correct, sight
from dsp.doa.echoes import with_echo
from dsp.doa.error import uncoupled_share
from dsp.doa.fuse import fuse
from dsp.doa.gains import odd_gains
from dsp.doa.music import Music
from dsp.doa.overhead import from_above
from dsp.doa.paths import Fitter
from dsp.doa.problem import Problem
from dsp.doa.products import products
from dsp.doa.refine import refine
from dsp.doa.scan import scan
from dsp.doa.separate import separate
from dsp.doa.subarrays import Subarrays
from dsp.doa.subspace import Sources
from dsp.doa.waveforms import arrives_before, same_waveform
from dsp.linalg import adjoint, eigen
from tests.support import CENTER_HZ, RING5, Air, off_by, ring, rms, station, wave

NOISE = np.eye(5)


def problem_of(responses, positions=RING5, snr=1e4):
    """Return the problem of exact covariances, each with one of these responses."""
    rows, manifold = np.atleast_2d(responses), Manifold(station(positions).search, None, CENTER_HZ)
    values, vectors = eigen(snr * rows[:, :, None] * rows[:, None].conj() + np.eye(len(positions)))
    ones = np.ones(len(rows), int)
    seen = sight(manifold, CENTER_HZ * ones, 1e4 * ones, values, adjoint(vectors), ones)
    return Problem(seen, manifold, ones > 0, ones < 0)


def nulls_of(problem):
    seen = problem.seen
    noise = np.ones_like(seen.values) * (np.arange(seen.values.shape[1]) > 0)
    start = seen.azimuth_deg, seen.elevation_deg
    return refine(problem.manifold.search, seen.frequency_hz, seen.basis, noise, *start)


def test_the_scan_matches_the_plain_null_spectrum():
    a, b, manifold = wave(RING5, 40), wave(RING5, 170), problem_of(wave(RING5, 0)).manifold
    basis = adjoint(eigen((np.outer(a, a.conj()) + 3 * np.outer(b, b.conj()) + NOISE)[None])[1])
    peaks = scan(manifold, np.array([CENTER_HZ]), np.array([False]), basis, np.array([2]))
    grid = np.array([wave(RING5, azimuth) for azimuth in manifold.azimuth_deg])
    plain = np.sum(abs(grid @ basis[0, 2:].T) ** 2, axis=1) / 5
    np.testing.assert_allclose(peaks.nulls[0], plain, atol=0.01)
    assert sorted(peaks.azimuth_deg) == pytest.approx([40, 170], abs=1)


def test_refining_finds_the_azimuth_and_the_curvature_of_a_ring():
    null = nulls_of(problem_of(wave(RING5, 123.456)))
    radians_per_deg = 2 * np.pi * CENTER_HZ / 299_792_458 * np.hypot(*RING5[0, :2]) * np.pi / 180
    assert null.azimuth_deg[0] == pytest.approx(123.456, abs=0.001)
    assert null.curvature[0] == pytest.approx(radians_per_deg**2, rel=0.01)


def test_coupling_between_neighbours_is_told_from_errors_in_the_channels():
    positions, rng = ring(8, 0.3), np.random.default_rng(0)
    waves = np.array([wave(positions, azimuth) for azimuth in rng.uniform(0, 360, 200)])
    coupled = problem_of(waves + 0.2j * (np.roll(waves, 1, 1) + np.roll(waves, -1, 1)), positions)
    errors = problem_of(waves * (1 + 0.1 * Air(1, 1).noise(200, 8)), positions)
    assert uncoupled_share(coupled, nulls_of(coupled)).max() < 0.01
    assert uncoupled_share(errors, nulls_of(errors)).mean() == pytest.approx(1, abs=0.1)


def test_the_error_bar_covers_unequal_cables():
    rng = np.random.default_rng(0)
    truth = rng.uniform(0, 360, 500)
    waves = np.array([wave(RING5, azimuth) for azimuth in truth])
    found = Music().estimate(problem_of(waves * (1 + 0.1 * Air(1, 1).noise(500, 5))))
    errors = abs(off_by(found.azimuth_deg, truth))
    assert np.mean(errors < 2 * found.sigma_deg) > 0.9
    assert np.median(found.sigma_deg) < 2 * rms(errors)


def test_one_echo_is_fitted_and_the_direct_path_mended():
    problem = problem_of(wave(RING5, 100) + 0.4j * wave(RING5, 170))
    found = Music().estimate(problem)
    assert abs(found.azimuth_deg[0] - 100) > 1.5
    found = with_echo(problem, found)
    assert found.azimuth_deg == pytest.approx([100, 170], abs=1)
    assert found.snr[1] / found.snr[0] == pytest.approx(0.16, rel=0.2)


def test_coherent_paths_are_fitted_together():
    problem = problem_of(wave(RING5, 100) - 0.8 * wave(RING5, 150))
    seen, resolver = problem.seen, Resolver(problem.manifold, None, None)
    paths = Fitter(problem.manifold, CENTER_HZ, False, seen.basis[0], seen.values[0], 1, 1e4).fit(2)
    assert sorted(paths.direction_deg[:, 0]) == pytest.approx([100, 150], abs=0.05)
    found = resolver.resolve(problem, Music().estimate(problem), NOISE)
    assert found.azimuth_deg == pytest.approx([100, 150], abs=0.05)
    assert [most_paths(channels, 1) for channels in (3, 4, 5)] == [1, 2, 2]


def test_averaging_subarrays_restores_the_rank_of_two_coherent_paths():
    response = np.exp(0.5j * np.arange(6)) + np.exp(-1.5j * np.arange(6))
    covariance = np.outer(response, response.conj())[None]
    averaged = Subarrays(np.arange(6), 3, backward=False).average(covariance)
    assert np.linalg.matrix_rank(averaged[0]) == 2


def test_a_source_high_above_is_known_and_a_level_one_is_left():
    problem = problem_of([wave(RING5, 70, elevation_deg=60), wave(RING5, 70)])
    found = Music().estimate(problem)
    assert from_above(problem, found).tolist() == [True, False]
    assert found.elevation_deg == pytest.approx([60, 0], abs=0.1)


def test_a_gain_is_believed_only_if_the_signal_shares_it():
    gains = np.array([1, 1, 0.1, 1, 1])
    basis = problem_of([gains * wave(RING5, 70), wave(RING5, 70)]).seen.basis
    np.testing.assert_allclose(odd_gains(basis, np.diag(gains**2)), [gains, np.ones(5)])
    assert odd_gains(basis, NOISE) is None


def test_fusing_averages_the_noise_of_a_sources_pieces():
    problem = problem_of([wave(RING5, 359.9), wave(RING5, 0.3)], snr=0.05)
    found, one = Music().estimate(problem), np.zeros(1, int)
    sources = Sources(
        np.zeros(2, int), np.ones(2), one, one - 1, one, one, np.zeros((1, 2)), one, one, one
    )
    fused = fuse(problem.seen, sources, found)[1]
    assert fused.azimuth_deg[0] == pytest.approx(0.1, abs=0.01)
    assert fused.sigma_noise_deg[0] == pytest.approx(found.sigma_noise_deg[0] / 2**0.5, rel=0.01)
    apart = replace(sources, owner=np.array([0, -1]))
    assert fuse(problem.seen, apart, found)[1].azimuth_deg[0] == found.azimuth_deg[0]


def test_overlapping_sources_each_get_their_own_band():
    air = Air(5, 40_000, 300e3).arrive(40, 50e3, 60e3, 20).arrive(200, 50e3, 20e3, 20)
    detector, manifold = Detector(5, CENTER_HZ, 300e3), problem_of(wave(RING5, 0)).manifold
    detector.detect(next(Integrator(5, 256, 30_000).feed(air.samples)), 1.0)
    band = detector.band
    whole = band.steady(np.array([[140, 200]]), np.ones(256))
    seen = correct(whole, manifold, whole.sources)
    pieces, order = separate(band, whole, seen, manifold), np.argsort(seen.azimuth_deg)
    assert np.ptp(pieces.bins[order], axis=1) * band.step_hz == pytest.approx([60e3, 20e3], abs=3e3)
    assert pieces.energy[order[0]] / pieces.energy[order[1]] == pytest.approx(3, rel=0.15)


def test_a_delayed_copy_is_the_same_waveform_and_arrives_later():
    air = Air(1, 1)
    a, other = 10 * air.noise(2, 64, 32)
    late = a * np.exp(-2j * np.pi * 0.5 * np.arange(32) / 32)
    assert same_waveform(a, late, abs(a) ** 2, abs(late) ** 2)
    assert not same_waveform(a, other, abs(a) ** 2, abs(other) ** 2)
    assert (arrives_before(a, late), arrives_before(late, a)) == (True, False)


def test_a_product_is_known_by_its_frequency_and_phases():
    loud = wave(RING5, 77)
    found = products(
        np.array([1e5, -3e5, -3e5, 7e5]),
        np.full(4, 5e3),
        np.array([[0.0, 1]] * 4),
        np.array([1e6, 1e3, 1e3, 1e3]),
        np.array([loud, loud**-3, wave(RING5, 200), wave(RING5, 300)]),
        np.array([True, True, True, False]),
        1e5,
        2.4e6,
        0.1,
    )
    assert found.tolist() == [False, True, False, True]
