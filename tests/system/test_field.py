"""The guided sweep, the live drive and beacons, against a running station."""

import subprocess

import numpy as np

from receiver.files.responses import read_responses
from receiver.testing.station import LiveStation
from tests.support import RING5, Air, assert_refused, gonio, read_table, wave

SCENE = """
center_hz = 434e6
sample_rate_hz = 3e5
emitter = [{ frequency_hz = 434.05e6, azimuth_deg = 77 }, { frequency_hz = 446e6, azimuth_deg = 9 }]
"""
SETTINGS = """
[source]
kind = "simulator"
scene = "scene.toml"
[station]
latitude_deg = 48
longitude_deg = 11
[[beacon]]
frequency_hz = 434.05M
bearing_deg = 278
"""


def alike(row, azimuth, hertz):
    return abs(np.vdot(row, wave(RING5, azimuth, hertz))) ** 2 / 5 / np.vdot(row, row).real > 0.999


def test_field_work_against_a_running_station(write_config, start, tmp_path):
    (tmp_path / "scene.toml").write_text(SCENE)
    config, table, walk = write_config(SETTINGS), tmp_path / "sweep.csv", tmp_path / "walk.csv"

    def guided(keys, *frequencies):
        options = ["--config", config, "--output", table, "--step=120", "--seconds=0.3"]
        options += [f"--frequency={frequency}" for frequency in frequencies]
        pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
        return start("calibrate", "measure", *options, **pipes).communicate(keys, 120)[1]

    with LiveStation(config) as station:
        status = station.wait_for_status(lambda status: status.drift)
        assert (status.drift, round(status.beacons[0].error_deg)) == ("turned_mast", 5)
        options = "--config", config, "--frequency=434.05M", "--seconds=1.5"
        done = gonio("calibrate", "drive", walk, "--live", *options)
        assert "still missing" in done.stderr
        heard = read_responses(walk, 5)
        assert len(heard.snr) > 5
        assert all(alike(row, 77, 434.05e6) for row in heard.response)
        assert "no signal at 433.95 MHz" in guided("\nq\n", "433.95M")
        assert "[6 to go]" in guided("\n\n", "434.05M", "446M")
        again = guided("s\n", "434.05M", "446M")
        assert again.startswith("[4 to go] Send on 434.05 MHz from compass bearing 240")
    hertz, azimuths, _, rows = read_table(table)
    assert (hertz.tolist(), azimuths.tolist()) == ([434.05e6, 446e6], [0, 0])
    assert alike(rows[0], 77, hertz[0])
    assert alike(rows[1], 9, hertz[1])


def test_a_list_of_recordings_resumes_after_a_bad_one(write_config, tmp_path):
    for azimuth in (10, 20, 30):
        Air(samples=50_000).arrive(azimuth, 3e5, snr_db=30 if azimuth != 30 else -40).save(
            tmp_path / f"r{azimuth}"
        )
    (tmp_path / "list.csv").write_text("File;Bearing\nr10;350\nr20.sigmf-meta;340\nr30;330\n")
    command = "calibrate", "measure", "--recordings=list.csv", "--output=s.csv"
    done = gonio(*command, "--config", config := write_config(""), cwd=tmp_path)
    assert "r30: no signal" in done.stderr.splitlines()[-1]
    assert_refused(gonio(*command, "--config", config, cwd=tmp_path), "2 rows before it are kept")
    Air(samples=50_000).arrive(30, 3e5).save(tmp_path / "r30")
    assert gonio(*command, "--config", config, cwd=tmp_path).returncode == 0
    hertz, azimuths, _, rows = read_table(tmp_path / "s.csv")
    assert azimuths.tolist() == [10, 20, 30]
    assert all(map(alike, rows, azimuths, hertz))
