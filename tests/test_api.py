"""`import gonio`, and its examples."""

import runpy
import subprocess
import sys

import matplotlib
import numpy as np
import pytest

import gonio
from tests.support import (
    ARRAYS,
    CENTER_HZ,
    RATE_HZ,
    RING5,
    ROOT,
    Air,
    calibrated,
    off_by,
    read_table,
    ring,
    station,
    wave,
)

TUNING = {"sample_rate_hz": RATE_HZ, "center_hz": CENTER_HZ}
matplotlib.use("Agg")


def test_an_array_a_stream_and_a_recording_agree(tmp_path):
    air = Air(samples=500_000).arrive(77, 3e5).arrive(200, -6e5)
    whole = gonio.estimate(
        air.samples.astype(complex), positions_m=RING5[:, :2], heading_deg=90, **TUNING
    )
    assert np.abs(off_by([one.bearing_deg for one in whole[:2]], [250, 13])).max() < 0.3
    assert gonio.estimate(air.save(tmp_path / "r"), positions_m=RING5, heading_deg=90) == whole
    stream, fed, buffer = (
        gonio.Stream(positions_m=RING5, heading_deg=90, **TUNING),
        [],
        air.noise(5, 1000),
    )
    for block in np.split(air.samples, 500, axis=1):
        buffer[:] = block  # A driver fills the same buffer again and again.
        fed += stream.feed(buffer)
    fed += stream.flush()
    assert [one.azimuth_deg for one in fed] == [one.azimuth_deg for one in whole]
    assert len(stream.transmissions()) == 2
    table = gonio.to_dataframe(whole)
    assert list(table.bearing_deg) == [one.bearing_deg for one in whole]
    assert list(gonio.to_dataframe([])) == list(table)


def test_a_calibration_from_a_table_is_used_from_a_config(tmp_path):
    config = ARRAYS / "roof5/station.toml"
    fitted = gonio.calibrate(ARRAYS / "roof5/sweep.csv", config=str(config), sectors=12)
    gonio.save_calibration(fitted, tmp_path / "a.cal")
    assert gonio.load_calibration(tmp_path / "a.cal").id == fitted.id
    band = gonio.simulate(
        {
            "center_hz": CENTER_HZ,
            "antenna": {"kind": "table", "file": ARRAYS / "roof5/truth.csv"},
            "emitter": [{"frequency_hz": "434.2M", "azimuth_deg": np.float32(123)}],
        },
        0.11,
        positions_m=RING5,
    )
    (bearing,) = gonio.estimate(
        band.samples, config=config, calibration=tmp_path / "a.cal", **TUNING
    )
    assert (bearing.calibration, round(bearing.azimuth_deg)) == (fitted.id, 123)
    axes = gonio.plot_music(
        band.samples, frequency_hz=434.2e6, config=config, calibration=fitted, **TUNING
    )
    azimuths, levels = axes.lines[0].get_data()
    assert abs(azimuths[levels.argmax()] - 123) <= 0.5


NOISE = Air(samples=50_000).samples


@pytest.mark.parametrize(
    ("samples", "more", "word"),
    [
        (NOISE.T, {}, "shape"),
        (NOISE.real, {}, "complex"),
        (NOISE[:, :9], {}, "too short"),
        (NOISE * np.float32("nan"), {}, "finite"),
        (NOISE, {"center_hz": 433.92}, "hertz"),
        (NOISE, {"positions_m": RING5 * 1000}, "metres"),
        (NOISE, {"positions_m": [[0, 0], [1]]}, "positions_m"),
        (NOISE, {"positions_m": None}, "either"),
        ("absent.sigmf-meta", {}, "absent"),
    ],
    ids=range(9),
)
def test_bad_input_is_named(samples, more, word):
    with pytest.raises(gonio.InputError, match=word):
        gonio.estimate(samples, **{"positions_m": RING5, **TUNING} | more)


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("first_bearings", " 40.0 "),
        ("calibrate_an_array", "\ncalibrated: azimuth 153."),
        ("locate_from_three_roofs", "at 48.140, 11.580"),
    ],
)
def test_the_examples(name, printed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert printed in capsys.readouterr().out


def test_importing_is_light_and_changes_nothing():
    code = (
        "import os, sys; before = dict(os.environ); import gonio; "
        "assert before == dict(os.environ); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pyfftw", "matplotlib", "pandas"} & set(loaded)


def test_a_config_may_be_a_dict_and_an_empty_result_says_why():
    air, tuning = Air().arrive(77, 3e5), {"sample_rate_hz": RATE_HZ, "center_hz": CENTER_HZ}
    tables = {"array": {"positions_m": RING5}, "station": {"heading_deg": np.float64(100)}}
    (found,) = result = gonio.estimate(air.samples, config=tables, **tuning)
    assert (round(found.bearing_deg), result.why) == (23, "")
    narrow = {"estimator": {"azimuth_range_deg": (180, 270)}, "watch": [{"frequency_hz": "434M"}]}
    result = gonio.estimate(air.samples, positions_m=RING5, config=narrow, **tuning)
    assert (result, result.withheld) == ([], {"out_of_range": 1})
    assert "outside azimuth_range_deg" in result.why
    assert "stood out" in gonio.estimate(Air().samples, config=tables, **tuning).why
    with pytest.raises(gonio.InputError, match=r"config: unknown key 'sorces'.*'sources'"):
        gonio.estimate(air.samples, config=tables | {"estimator": {"sorces": 1}}, **tuning)


def test_music_from_a_covariance():
    array = {"positions_m": RING5, "frequency_hz": CENTER_HZ}
    waves = np.array([wave(RING5, 40.3), wave(RING5, 200.7)])
    assert gonio.steering_vectors([40.3, 200.7], **array) == pytest.approx(waves)
    assert gonio.steering_vectors(5, elevation_deg=30, **array) == pytest.approx(
        wave(RING5, 5, elevation_deg=30)
    )
    covariance = waves.T * [3, 10] @ waves.conj() + np.eye(5)
    found = gonio.music_bearings(covariance, sources=2, heading_deg=10, **array)
    assert found.azimuth_deg == pytest.approx([200.7, 40.3], abs=0.01)
    assert found.bearing_deg == pytest.approx([169.3, 329.7], abs=0.01)
    azimuth_deg, level_db = gonio.music_spectrum(covariance, sources=2, **array)
    assert sorted(azimuth_deg[np.argsort(level_db)[-2:]]) == [40.5, 200.5]
    for wrong in np.eye(4), waves.T @ waves, np.zeros((5, 5)):
        with pytest.raises(gonio.InputError, match="covariance"):
            gonio.music_bearings(wrong, **array)


def test_music_from_a_covariance_uses_the_calibration():
    config, calibration = calibrated("roof5")
    hertz, azimuths, _, rows = (one[100] for one in read_table(ARRAYS / "roof5" / "truth.csv"))
    array = {
        "positions_m": config.array.positions,
        "calibration": calibration,
        "frequency_hz": hertz,
    }
    found = gonio.music_bearings(np.outer(rows, rows.conj()), **array)
    assert found.azimuth_deg == pytest.approx([azimuths], abs=0.3)
    vector = gonio.steering_vectors(azimuths, **array)
    assert abs(np.vdot(vector, rows)) > 0.999 * np.linalg.norm(vector) * np.linalg.norm(rows)


@pytest.mark.parametrize(("gain", "flag"), [(0.07, "quiet_channel_2"), (8, "loud_channel_2")])
def test_a_channel_whose_noise_and_signal_differ_alike_has_only_another_gain(gain, flag):
    air = Air().arrive(47, 3e5)
    air.samples[2] *= gain
    tuning = {"sample_rate_hz": RATE_HZ, "center_hz": CENTER_HZ}
    (found,) = result = gonio.estimate(air.samples, positions_m=RING5, **tuning)
    assert found.flags == [flag]
    assert abs(found.azimuth_deg - 47) < 3 * found.sigma_deg < 3
    assert "channel 2" in result.advice


def test_directional_elements_are_calibrated_though_their_azimuths_were_right():
    positions, azimuths = ring(4), np.arange(0, 360, 5.0)

    def response(azimuth_deg):
        gain = (0.55 + 0.45 * np.cos(np.radians(azimuth_deg - np.arange(0, 360, 90)))) ** 2
        return gain * wave(positions, azimuth_deg)

    array = {"positions_m": positions}
    rows = [response(one) for one in azimuths]
    calibration = gonio.calibrate(rows, azimuth_deg=azimuths, frequency_hz=CENTER_HZ, **array)
    (found,) = Air(4).add(response(47), 3e5, snr_db=30).bearings(station(positions), calibration)
    assert abs(found.azimuth_deg - 47) < 3 * found.sigma_deg < 1
