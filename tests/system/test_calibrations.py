"""The `gonio calibrate` commands, and a station that follows its store."""

import base64
import re
import shutil

import pytest

from receiver.testing.station import LiveStation
from tests.support import ARRAYS, ROOT, assert_refused, gonio, recordings

SCENE = """
center_hz = 434e6
sample_rate_hz = 3e5
antenna = { kind = "wires", file = "model.toml" }
emitter = [{ frequency_hz = 434.05e6, azimuth_deg = 77, snr_db = 30 }]
"""


def calibrate(config, *arguments):
    done = gonio("calibrate", *arguments, "--config", config, cwd=config.parent)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_running_station_follows_its_store(write_config, tmp_path):
    (tmp_path / "scene.toml").write_text(SCENE)
    shutil.copy(ROOT / "configs" / "models" / "mast.toml", tmp_path / "model.toml")
    config = write_config('[source]\nkind = "simulator"\nscene = "scene.toml"\n')
    calibrate(config, "model", "model.toml", "--output", "made.cal")
    identity = calibrate(config, "import", "made.cal").split()[-1]

    def bearing_with(ids):
        station.wait_for_status(lambda status: status.calibrations == ids)
        return station.wait_for_bearings(2)[-1]

    with LiveStation(config) as station:
        assert abs(bearing_with([]).azimuth_deg - 77) > 0.5
        calibrate(config, "use", identity[:6])
        bearing = bearing_with([identity])
        assert (bearing.calibration, bearing.azimuth_deg) == (identity, pytest.approx(77, abs=0.1))
        noisy = calibrate(config, "noise", "--sky-kelvin", 1).split("calibration ")[1][:12]
        assert bearing_with([noisy]).azimuth_deg == pytest.approx(77, abs=0.1)
        assert re.search(rf"  {identity} .*\n\* {noisy} ", calibrate(config, "list"))
        assert "noise model" in calibrate(config, "show", noisy)
        calibrate(config, "rollback")
        bearing_with([identity])
        (tmp_path / "station.calibrations" / "active").write_text("0" * 12)
        station.wait_for_status(lambda status: "keeping the calibration" in status.reason)
        assert bearing_with([identity]).calibration == identity
        assert station.status.lost_blocks == 0
        assert "restarting" not in station.log
    calibrate(config, "export", identity, "--output", "back.cal")
    assert (tmp_path / "back.cal").read_bytes() == (tmp_path / "made.cal").read_bytes()


def test_each_signal_gets_the_calibration_of_its_band(write_config, tmp_path):
    config = write_config("")
    for megahertz in (420, 450):
        (tmp_path / "m.toml").write_text(f"frequencies_hz = [{megahertz}e6]\nlength_m = 0.32")
        calibrate(config, "model", "m.toml")
    emitters = ", ".join(
        f"{{ frequency_hz = {f}e6, azimuth_deg = 9, bandwidth_hz = 1e5 }}" for f in (420, 440, 450)
    )
    (tmp_path / "s.toml").write_text(
        f"center_hz = 435e6\nsample_rate_hz = 48e6\nemitter = [{emitters}]"
    )
    gonio("simulate", "s.toml", "--config", config, "--output=r", "--seconds=0.005", cwd=tmp_path)
    lines = gonio("estimate", "r", "--config", config, "--format=jsonl", cwd=tmp_path).stdout
    low, high = (line.split()[1] for line in calibrate(config, "list").splitlines())
    assert re.findall(r'"calibration":"?(\w+)', lines) == [low, "null", high]


def test_compare_ranks_the_methods_and_writes_one_file(tmp_path):
    config, folder = tmp_path / "station.toml", ARRAYS / "ula4"
    config.write_text((folder / "station.toml").read_text().replace('"ula4"', '"<script>"'))
    lines = calibrate(config, "compare", folder / "sweep.csv", folder / "ports.s4p").splitlines()
    ranked = [line.split()[2] for line in lines[1:-1]]
    assert ranked.index("aksoy") < ranked.index("yamada") < ranked.index("none")
    assert re.search("fourier +needs a spacing", lines[-2])
    page = (tmp_path / "calibration.html").read_text()
    assert "<script" not in page
    pictures = re.findall('src="data:image/png;base64,([^"]+)"', page)
    assert len(pictures) == page.count("src=") == 7
    assert all(base64.b64decode(picture).startswith(b"\x89PNG") for picture in pictures)


def test_a_network_analysers_own_file_is_read(tmp_path):
    path = recordings("touchstone") / "Agilent_E5071B.s4p"
    config = shutil.copy(ARRAYS / "ula4" / "station.toml", tmp_path / "station.toml")
    assert "500 to 4504.5 MHz" in calibrate(config, "ports", path).replace("499.5", "500")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("ports ports.s8p --method yamada", "use open-circuit"),
        ("ports ports.s8p --load-ohm x", "--load-ohm"),
        ("ports sweep.csv", "not a readable Touchstone"),
        ("sweep sweep.csv --method fourier", "kuehnke takes any"),
        ("sweep sweep.csv --method hui --sectors 4", "hui has no sectors"),
        ("model station.toml", "unknown key"),
        ("use abc", "0 calibrations"),
        ("rollback", "none can be undone"),
        ("noise --sky-kelvin 200", "0 calibrations in use"),
        ("compare ports.s8p", "needs one sweep"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, line, words):
    shutil.copytree(ARRAYS / "uca8", tmp_path, dirs_exist_ok=True)
    assert_refused(gonio("calibrate", *line.split(), "--config=station.toml", cwd=tmp_path), words)
