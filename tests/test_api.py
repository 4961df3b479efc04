"""`import gonio`, and its examples."""

import runpy
import subprocess
import sys

import matplotlib
import numpy as np
import pytest

import gonio
from tests.support import ARRAYS, CENTER_HZ, RATE_HZ, RING5, ROOT, Air, off_by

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
    assert not {"numba", "matplotlib", "pandas"} & set(loaded)
