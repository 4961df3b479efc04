"""Corrupt an array, calibrate it, and get the truth back."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsp.array.manifold import Search
from dsp.coupling.fit import Fitter, Size
from dsp.coupling.select import select
from dsp.coupling.sweep import Sweep
from tests.support import RING5, Air, wave

CIRCLE = np.arange(0.0, 360.0, 10.0)


def sweep_of(coupling, azimuths=CIRCLE, frequencies=(430e6,), noise=0.0, seed=0):
    hertz, azimuth = (grid.ravel() for grid in np.meshgrid(frequencies, azimuths))
    rows = np.array([coupling(f) @ wave(RING5, a, f) for f, a in zip(hertz, azimuth, strict=True)])
    air = Air(1, 1, seed=seed)
    rows = (rows + noise * air.noise(*rows.shape)) * air.noise(len(rows), 1)
    return Sweep(hertz, azimuth, 0 * azimuth, rows)


def same_but_for_scale(first, second):
    return abs(np.vdot(first, second)) / np.linalg.norm(first) / np.linalg.norm(second)


@settings(max_examples=20)
@given(st.integers(0, 1000))
def test_a_matrix_that_turns_with_frequency_comes_back(seed):
    air = Air(1, 1, seed=seed)
    mixing = np.eye(5) + 0.15 * air.noise(5, 5)
    cables_s = air.rng.uniform(0, 4e-9, 5)

    def coupling(hertz):
        return np.exp(-2j * np.pi * hertz * cables_s)[:, None] * mixing

    sweep = sweep_of(coupling, frequencies=np.linspace(400e6, 470e6, 8), seed=seed)
    model = Fitter(RING5, sweep, sweep).fit(Size("matrix", order=4))
    assert same_but_for_scale(model.coupling(0, 433e6), coupling(433e6)) > 0.9999


def test_the_simplest_model_that_helps_is_chosen():
    gains = np.diag([1, 1.2j, -0.9, 0.8 + 0.5j, 1j])
    mixing = gains @ (np.eye(5) + 0.15 * Air(1, 1).noise(5, 5))
    for matrix, kind in [(np.eye(5), "none"), (gains, "gains"), (mixing, "matrix")]:
        size = select(sweep_of(lambda _, matrix=matrix: matrix, noise=0.01), Search(RING5)).size
        assert (size.kind, size.sectors) == (kind, 1)


def test_one_frequency_serves_one_percent_either_side():
    model = select(sweep_of(lambda _: np.eye(5)), Search(RING5)).model
    assert model.covers(430e6 * np.array([0.989, 0.991, 1.009, 1.011])).tolist() == [0, 1, 1, 0]


def test_the_gap_between_two_bands_is_not_covered():
    sweep = sweep_of(lambda _: np.eye(5), frequencies=[144e6, 146e6, 430e6, 440e6])
    np.testing.assert_allclose(sweep.valid_hz(), [[144e6, 146e6], [430e6, 440e6]], rtol=0.005)


@given(azimuth=st.floats(0, 360), sectors=st.integers(2, 12))
def test_every_direction_has_a_sector_that_knows_whether_it_was_measured(azimuth, sectors):
    sweep = sweep_of(lambda _: np.eye(5), np.r_[300:360:5, 0:61:5, 150:211:5].astype(float))
    model = Fitter(RING5, sweep, sweep).fit(Size("none", sectors=sectors))
    assert model.sectors[:, 1].sum() == pytest.approx(360)
    if min(abs(azimuth - edge) for edge in (60, 150, 210, 300)) > 1e-3:
        (sector,) = model.locate(np.array([azimuth]), np.zeros(1))
        assert model.measured[sector] == (not 60 < azimuth < 150 and not 210 < azimuth < 300)
