"""The corners of timing, echoes, images and the other estimators, on ideal arrays."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsp.types import Carrier
from receiver.config import Config, load_config
from receiver.config.channels import Spur
from receiver.pipeline.offline import Pipeline
from tests.hard import INTEGRATION_S
from tests.support import CENTER_HZ, RING5, Air, ring, station, wave

LINE = np.array([[0, -0.3 * index, 0] for index in range(6)])


def azimuths(bearings):
    return sorted(bearing.azimuth_deg for bearing in bearings)


def during(air, start_s, length_s):
    return (start_s <= air.time_s) & (air.time_s < start_s + length_s)


@settings(max_examples=15)
@given(late_ms=st.floats(-12, 4), cut=st.integers(1000, 40_000), snr_db=st.floats(6, 40))
def test_a_burst_near_a_border_is_reported_once_however_the_blocks_are_cut(late_ms, cut, snr_db):
    air, start_s = Air(samples=500_000), INTEGRATION_S + late_ms / 1e3
    air.arrive(77, 300e3, 50e3, snr_db, envelope=during(air, start_s, 0.005))
    blocks = [air.block().part(n, n + cut) for n in range(0, 500_000, cut)]
    ((bearing,),) = Pipeline(station()).run(blocks)
    assert bearing.time_ns / 1e9 == pytest.approx(start_s + 0.0025, abs=5e-4)
    assert bearing.duration_s == pytest.approx(0.005, abs=1e-3)


def test_a_burst_that_the_recording_cuts_short_is_not_lost():
    air = Air(samples=245_000)
    (bearing,) = air.arrive(77, 300e3, envelope=during(air, 0.09, 1)).bearings()
    assert bearing.duration_s == pytest.approx(0.01, abs=0.002)


def test_each_pulse_of_a_tag_has_its_own_bearing():
    air = Air(samples=1_000_000)
    air.arrive(77, 300e3, 12.5e3, 10, "tone", envelope=(air.time_s + 0.03) % 0.045 < 0.012)
    times_s = [bearing.time_ns / 1e9 for bearing in air.bearings()]
    assert times_s == pytest.approx(0.021 + 0.045 * np.arange(9), abs=0.002)


def test_a_burst_on_top_of_a_steady_signal():
    air = Air().arrive(200, 300e3, snr_db=-3)
    air.arrive(77, 300e3, snr_db=20, envelope=during(air, 0.03, 0.01))
    burst, steady = sorted(air.bearings(), key=lambda bearing: bearing.azimuth_deg)
    assert (burst.azimuth_deg, steady.azimuth_deg) == pytest.approx((77, 200), abs=1.5)
    assert burst.duration_s < 0.012 < 0.09 < steady.duration_s


@pytest.mark.parametrize("bandwidth_hz", [100, 400, 2000])
@pytest.mark.parametrize("snr_db", [10, 30])
def test_a_narrow_signal_that_fades_is_one_bearing(bandwidth_hz, snr_db):
    for seed in range(5):
        found = Air(seed=seed).arrive(77, 300e3, bandwidth_hz, snr_db + 10).bearings()
        assert azimuths(found) == pytest.approx([77], abs=2)


@pytest.mark.parametrize("beat_hz", [4, 12, 40])
def test_two_carriers_that_beat_are_not_taken_for_turns(beat_hz):
    air = Air().arrive(77, 300e3, snr_db=30, kind="tone")
    air.arrive(200, 300e3 + beat_hz, snr_db=30, kind="tone")
    assert azimuths(air.bearings()) == pytest.approx([77, 200], abs=0.5)


@settings(max_examples=25)
@given(seed=st.integers(0, 1000), channels=st.sampled_from([5, 8]))
def test_an_echo_on_any_geometry(seed, channels):
    air = Air(channels, 60_000, seed=seed)
    positions = ring(channels, 0.05 * channels) + air.rng.uniform(-0.06, 0.06, (channels, 3))
    truth = air.rng.uniform(5, 150) + np.array([0, air.rng.uniform(50, 200)])
    direct, echo = (wave(positions, one, CENTER_HZ + 3e5) for one in truth)
    air.add(direct + 0.63 * np.exp(2j * np.pi * air.rng.random()) * echo, 3e5, 50e3)
    found = air.bearings(station(positions, coherent=True))
    assert azimuths(found) == pytest.approx(truth, abs=1)
    assert found[0].snr_db - found[1].snr_db == pytest.approx(4, abs=0.5)
    assert [bearing.flags for bearing in found] == [[], ["echo"]]


def test_three_paths_with_elevation_and_one_path_alone():
    positions, paths = ring(8, 0.4), [(30, 10, 1), (140, 35, 0.7j), (260, 20, -0.5)]
    response = sum(gain * wave(positions, a, CENTER_HZ + 3e5, e) for a, e, gain in paths)
    air = Air(8, 100_000).add(response, 3e5, 50e3, 30).arrive(77, -3e5, positions=positions)
    config = station(positions, coherent=True, elevation_range_deg=[0, 60])
    alone, *found = air.bearings(config)
    assert alone.azimuth_deg == pytest.approx(77, abs=0.3)
    directions = sorted((bearing.azimuth_deg, bearing.elevation_deg) for bearing in found)
    np.testing.assert_allclose(directions, np.array(paths)[:, :2].real, atol=0.5)


def test_a_line_may_fit_echoes_and_not_smooth():
    air = Air(6, 60_000).add(wave(LINE, 20) + 0.6j * wave(LINE, 55), 3e5)
    config = station(LINE, coherent=True, smoothing="none", azimuth_range_deg=[-90, 90])
    assert azimuths(air.bearings(config)) == pytest.approx([20, 55], abs=0.5)


@pytest.mark.parametrize("method", ["bartlett", "capon", "root-music"])
def test_each_method_agrees_with_its_textbook_form(method):
    air = Air(6, 100_000)
    for azimuth in 10, 42:
        air.arrive(azimuth, 5e5, 400e3, 0, positions=LINE)
    inside = np.abs(air.offsets_hz - 5e5) < 2e5
    lines = np.fft.fft(air.samples)[:, inside]
    covariance, grid = lines @ lines.conj().T, np.arange(0, 60, 0.01)
    steering = np.array([wave(LINE, one, CENTER_HZ + 5e5) for one in grid])
    noise = np.linalg.eigh(covariance)[1][:, :4]
    matrix = {"bartlett": -covariance, "capon": np.linalg.inv(covariance)}
    matrix = matrix.get(method, noise @ noise.conj().T)
    cost = np.einsum("gi,ij,gj->g", steering.conj(), matrix, steering).real
    peaks = grid[1:-1][(cost[1:-1] < cost[:-2]) & (cost[1:-1] < cost[2:])]
    found = air.bearings(station(LINE, method=method, azimuth_range_deg=[-90, 90]))
    assert azimuths(found) == pytest.approx(peaks, abs=0.04)
    assert all(min(abs(b.azimuth_deg - np.array([10, 42]))) < 3 * b.sigma_deg for b in found)


@pytest.mark.parametrize(("offset_hz", "kind"), [(3e5, "noise"), (3e5, "tone"), (5e3, "noise")])
def test_an_image_is_no_signal_and_a_signal_under_it_is(offset_hz, kind):
    air = Air().arrive(77, offset_hz, 25e3, 50, kind).arrive(130, 6e5, snr_db=50)
    air.arrive(20, -6e5, snr_db=10)
    air.samples += np.complex64(0.03 + 0.03j) * air.samples.conj()
    assert azimuths(air.bearings()) == pytest.approx([20, 77, 130], abs=0.5)


def test_a_line_is_heard_however_it_fits_unless_it_is_listed_or_ignored():
    air = Air().arrive(77, 3e5).add(np.ones(5), -4e5, kind="tone").arrive(130, 7e5, kind="tone")
    air.add(wave(RING5, 200) + 0.6 * wave(RING5, 330), 1e5, kind="tone")

    def heard(**changes):
        found = air.bearings(msgspec.structs.replace(station(), **changes))
        return sorted({round(b.frequency_hz - CENTER_HZ, -4) for b in found})

    assert heard() == [-4e5, 1e5, 3e5, 7e5]
    assert heard(spurs=[Spur(offset_hz=-4e5), Spur(CENTER_HZ + 7e5, snr_db=5)]) == [1e5, 3e5, 7e5]
    detector = msgspec.structs.replace(station().detector, ignore_hz=[(434.6e6, 434.63e6)])
    assert heard(detector=detector) == [-4e5, 1e5, 3e5]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"estimator": {"method": "root-music"}}, "evenly spaced line"),
        ({"estimator": {"coherent": True}, "array": {"positions_m": RING5[:3].tolist()}}, "4 or"),
        ({"carrier": [{"frequency_hz": 434e6, "integration_s": 0.1}]}, "at least 4 times"),
        ({"detector": {"ignore_hz": [[435e6, 434e6]]}}, "lower frequency"),
    ],
)
def test_settings_that_cannot_work_are_refused(table, words):
    with pytest.raises(msgspec.ValidationError, match=words):
        msgspec.convert({"array": {"positions_m": RING5.tolist()}} | table, Config)


def test_threads_follow_the_load(monkeypatch):
    from receiver.station.threads import Governor

    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 1, 2})
    governor, counts = Governor(0), []
    for second, busy_s in enumerate([0.5, 0.9, 0.9, 0.9, 0.5, 0.1, 0.1, 0.1], 1):
        governor.worked(second - busy_s, second)
        counts.append(governor.threads)
    assert counts == [1, 2, 3, 3, 3, 2, 1, 1]


def test_two_named_carriers_from_one_direction_are_both_reported():
    air = Air(samples=300_000, rate_hz=300e3)
    for offset_hz in 5e4, 9e4:
        air.arrive(77, offset_hz, 12.5e3, -19, "tone")
    named = [Carrier(CENTER_HZ + offset_hz, 0.8) for offset_hz in (5e4, 9e4)]
    found = air.bearings(msgspec.structs.replace(station(), carriers=named))
    assert [b.frequency_hz - CENTER_HZ for b in found] == pytest.approx([5e4, 9e4], abs=20)


def test_a_burst_that_was_held_back_keeps_its_clipped_flag():
    air = Air(samples=500_000)
    air.arrive(77, 3e5, snr_db=30, envelope=during(air, 0.08, 0.025))
    blocks = [air.block().part(n, n + 10_000) for n in range(0, 500_000, 10_000)]
    blocks[20] = replace(blocks[20], clipped=True)
    ((bearing,),) = Pipeline(station()).run(blocks)
    assert bearing.flags == ["clipped"]


def test_an_integration_too_long_to_keep_is_reported_untimed(monkeypatch):
    monkeypatch.setattr("dsp.channelise.cells._MOST_BYTES", 1 << 20)
    air = Air()
    (bearing,) = air.arrive(77, 3e5, envelope=during(air, 0.03, 0.01)).bearings()
    assert bearing.azimuth_deg == pytest.approx(77, abs=0.5)
    assert bearing.duration_s > 0.09


@pytest.mark.parametrize("ranges", ['[["433.5M", "434 MHz"]]', "[\n  [433.5M, 434MHz],\n]"])
def test_ignored_ranges_may_be_typed_with_units(tmp_path, ranges):
    text = f"[array]\npositions_m = {RING5.tolist()}\n[detector]\nignore_hz = {ranges}"
    (tmp_path / "s.toml").write_text(text)
    assert load_config(tmp_path / "s.toml").detector.ignore_hz == [(433.5e6, 434e6)]
