import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.geometry import steering, wrap
from tests.support import CENTER_HZ, RING5, Air, off_by, rms, station, wave

LINE = [[0, -0.3 * index, 0] for index in range(4)]


def one(azimuth, positions, **estimator):
    air = Air(len(positions), 20_000).arrive(azimuth, 300e3, 200e3, 30, positions=positions)
    return air.bearings(station(positions, **estimator))


def test_the_element_nearer_the_source_leads():
    quarter_wave = np.array([[0, 0, 0], [0, 299792458 / 4e9, 0]])
    assert steering(quarter_wave, 1e9, 90.0) == pytest.approx([1, 1j])


@given(st.floats(-1e6, 1e6))
def test_wrap_stays_below_360(angle):
    assert 0 <= wrap(angle) < 360


@given(seed=st.integers(0, 1000), azimuth=st.floats(0, 360), heading=st.floats(0, 360))
def test_any_geometry_and_heading(seed, azimuth, heading):
    positions = RING5 + np.random.default_rng(seed).uniform(-0.06, 0.06, (5, 3))
    (bearing,) = one(azimuth, positions, heading_deg=heading)
    assert abs(off_by(bearing.azimuth_deg, azimuth)) < 0.1
    assert abs(off_by(bearing.bearing_deg, heading - azimuth)) < 0.1
    assert 0 <= bearing.azimuth_deg < 360
    assert (bearing.flags, bearing.sigma_scope, bearing.sector) == ([], "noise", None)


@pytest.mark.parametrize("snr_db", [0, 20])
def test_error_and_sigma_follow_the_cramer_rao_bound(snr_db):
    samples, bandwidth_hz = 40_000, 200e3
    bearings = [
        Air(5, samples, seed=seed).arrive(77, 400e3, bandwidth_hz, snr_db).bearings()[0]
        for seed in range(120)
    ]
    snr, snapshots, kr = 10 ** (snr_db / 10), samples / 12, 2 * np.pi * 0.2 * CENTER_HZ / 299792458
    bound = np.degrees(np.sqrt((1 + 1 / (5 * snr)) / (snapshots * snr * 5 * kr**2)))
    error = rms([bearing.azimuth_deg - 77 for bearing in bearings])
    assert 0.85 * bound < error < 1.3 * bound
    assert rms([bearing.sigma_deg for bearing in bearings]) == pytest.approx(error, rel=0.2)


@pytest.mark.parametrize(
    ("limits", "reported", "mirror"),
    [([-90, 90], 30, 150), ([90, 270], 150, 30), ([0, 360], 30, 150)],
)
def test_a_line_reports_in_its_range_and_names_the_mirror(limits, reported, mirror):
    (bearing,) = one(150, LINE, azimuth_range_deg=limits)
    assert bearing.azimuth_deg == pytest.approx(reported, abs=0.1)
    assert bearing.mirror_azimuth_deg == pytest.approx(mirror, abs=0.1)
    assert bearing.flags == ["mirror"]


def test_a_source_outside_the_range_is_not_reported_at_its_edge():
    assert not one(150, RING5, azimuth_range_deg=[-30, 120])
    assert len(one(350, RING5, azimuth_range_deg=[330, 120])) == 1


def test_a_grating_lobe_is_flagged_unless_the_range_rules_it_out():
    sparse = 2.2 * np.array(LINE)
    assert "ambiguous" in one(25, sparse, azimuth_range_deg=[-90, 90])[0].flags
    (bearing,) = one(25, sparse, azimuth_range_deg=[-30, 30])
    assert bearing.azimuth_deg == pytest.approx(25, abs=0.1)
    assert "ambiguous" not in bearing.flags


def test_elevation_is_estimated_when_it_has_a_range():
    air = Air(samples=40_000).add(wave(RING5, 77, CENTER_HZ + 3e5, 33), 300e3, 100e3, 30)
    (bearing,) = air.bearings(station(elevation_range_deg=[0, 60]))
    assert (bearing.azimuth_deg, bearing.elevation_deg) == pytest.approx((77, 33), abs=0.1)


def test_a_fixed_number_of_sources_is_obeyed():
    air = Air().arrive(77, 300e3).arrive(200, 300e3, snr_db=10)
    assert [len(air.bearings(station(sources=count))) for count in (1, 2)] == [1, 2]


def test_a_signal_a_fifth_of_its_frequency_wide_is_one_source():
    air = Air(samples=200_000, rate_hz=120e6)
    spectrum = np.fft.fft(air.signal(10e6, 86e6, 30))
    paths_m = RING5 @ [np.cos(1.0), np.sin(1.0), 0]
    turns = np.outer(paths_m, CENTER_HZ + air.offsets_hz) / 299792458
    air.samples += np.fft.ifft(spectrum * np.exp(2j * np.pi * turns))
    (bearing,) = air.bearings()
    assert bearing.azimuth_deg == pytest.approx(np.degrees(1.0), abs=0.01)
    assert bearing.snr_db == pytest.approx(30, abs=1.5)
