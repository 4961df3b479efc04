"""`gonio record`, `doctor`, `verify` and `tune`."""

import json
import resource
import subprocess
import time
from xml.etree import ElementTree

import numpy as np
import pytest

from receiver.files.recording import Recording
from receiver.testing.station import LiveStation
from tests.fakes.radio import World
from tests.support import (
    ARRAYS,
    CENTER_HZ,
    Air,
    assert_refused,
    endpoint,
    gonio,
    read_table,
)

SCENE = """
center_hz = 434e6
sample_rate_hz = 3e5
emitter = [
  { frequency_hz = 434.05e6, azimuth_deg = 77 },
  { frequency_hz = 446.1e6, azimuth_deg = 9 },
]
"""
SIMULATOR = '[source]\nkind = "simulator"\nscene = "scene.toml"\n'
FILE = '[source]\nkind = "file"\nfile = "r.sigmf-meta"\n'


@pytest.fixture(autouse=True)
def scene(tmp_path):
    (tmp_path / "scene.toml").write_text(SCENE)


def azimuths(recording, config):
    done = gonio("estimate", recording, "--config", config, "--format=jsonl")
    assert done.returncode == 0, done.stderr
    return {round(json.loads(line)["azimuth_deg"]) for line in done.stdout.splitlines()}


def test_record_from_a_scanning_station_keeps_retunes_as_captures(write_config, tmp_path):
    config = write_config(SIMULATOR + "scan_hz = [434e6, 446e6]\ndwell_s = 0.3")
    with LiveStation(config):
        done = gonio("record", config, "--output", tmp_path / "r", "--seconds", 1)
    assert "running station" in done.stderr
    assert Recording(tmp_path / "r", 5).samples == 300_000
    captures = json.loads((tmp_path / "r.sigmf-meta").read_text())["captures"]
    assert len(captures) >= 4
    assert azimuths(tmp_path / "r", config) == {77, 9}
    assert_refused(gonio("record", config, "--output", tmp_path / "r"), "exists already")


def test_record_from_a_radio_is_aligned(tmp_path):
    config = World(tmp_path).config(endpoint())
    assert gonio("record", config, "--output", tmp_path / "r", "--seconds", 0.5).returncode == 0
    assert azimuths(tmp_path / "r", config) == {77}
    assert next(Recording(tmp_path / "r", 5).blocks()).usable_share == 0.9


def test_a_killed_recorder_leaves_a_readable_file(write_config, start, tmp_path):
    config, data = write_config(SIMULATOR), tmp_path / "r.sigmf-data"
    recorder = start("record", config, "--output", data)
    while recorder.poll() is None and not (data.exists() and data.stat().st_size > 3e6):
        time.sleep(0.01)
    recorder.kill()
    recorder.wait()
    assert azimuths(data, config) == {77}


def test_a_full_disk_leaves_a_readable_file(write_config, start, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3_000_001, 3_000_001))

    config = write_config(SIMULATOR)
    options = {"preexec_fn": limit, "stderr": subprocess.PIPE}
    recorder = start("record", config, "--output", tmp_path / "r", **options)
    assert "samples are kept" in recorder.communicate()[1].splitlines()[-1]
    assert recorder.returncode == 2
    assert azimuths(tmp_path / "r", config) == {77}


def test_verify_passes_and_fails_and_writes_junit(write_config, tmp_path):
    config, plan, report = write_config(SIMULATOR), tmp_path / "plan.toml", tmp_path / "out.xml"
    right = "seconds = 1.5\n[[emitter]]\nfrequency_hz = 434.05e6\nbearing_deg = 283\n"
    more = """
    [[emitter]]
    name = "<wrong> & \\u0007"
    frequency_hz = 446.1e6
    azimuth_deg = 20
    center_hz = 446e6
    [[emitter]]
    frequency_hz = 433.9e6
    azimuth_deg = 0
    """
    with LiveStation(config) as station:
        plan.write_text(right)
        assert gonio("verify", plan, "--endpoint", station.endpoint).returncode == 0
        plan.write_text(right + more)
        assert gonio("verify", plan, "--config", config, "--junit", report).returncode == 1
    cases = {
        case.get("name"): "".join(one.get("message") for one in case.iter("failure"))
        for case in ElementTree.parse(report).iter("testcase")
    }
    assert cases["434.05 MHz"] == ""
    assert cases["433.9 MHz"].startswith("0 bearings")
    assert "0% within 2 degrees" in cases["<wrong> & \\x07"]
    assert_refused(gonio("tune", config, 434e6), "no station")


def test_doctor_on_a_radio(tmp_path):
    world = World(tmp_path)
    config = world.config(endpoint())
    done = gonio("doctor", config, "--frequency", CENTER_HZ + 100e3, "--bearing", 283)
    assert done.returncode == 0, done.stdout
    for subject in ("library", "devices", "channels", "alignment", "spacing", "wiring"):
        assert f"ok    {subject}" in done.stdout
    world.fault(4, "unplugged")
    done = gonio("doctor", config, "--wait", 4)
    assert done.returncode == 1
    assert "serial=4: cannot open" in done.stdout


@pytest.mark.parametrize(
    ("order", "words"),
    [
        ([0, 1, 2, 3, 4], "ok    wiring"),
        ([0, 4, 3, 2, 1], "FAIL  wiring       mirrored"),
        ([0, 3, 2, 1, 4], "FAIL  wiring       antennas 1 and 3 are swapped"),
        ([1, 2, 3, 4, 0], "channel 0 is on antenna 1"),
    ],
)
def test_doctor_names_miswiring_on_an_uncalibrated_roof(write_config, tmp_path, order, words):
    hertz, directions, _, rows = (c[283] for c in read_table(ARRAYS / "roof5" / "truth.csv"))
    Air(center_hz=hertz - 3e5).add(rows[order], 3e5, kind="fm").save(tmp_path / "r")
    done = gonio("doctor", write_config(FILE), "--frequency", hertz, "--bearing", 360 - directions)
    assert words in done.stdout


def test_doctor_names_dead_and_clipped_channels_and_wide_spacing(write_config, tmp_path):
    air = Air(center_hz=900e6)
    air.samples *= np.float32([[0.1], [0.1], [0], [0.1], [1]])
    meta = air.save(tmp_path / "r")
    parts = np.ascontiguousarray(air.samples.T).view("f4")
    (127.5 + 127.5 * parts.clip(-1, 1)).round().astype("u1").tofile(tmp_path / "r.sigmf-data")
    meta.write_text(meta.read_text().replace("cf32_le", "cu8"))
    done = gonio("doctor", write_config(FILE))
    assert done.returncode == 1
    for words in ("channel 2 is dead", "clipped, in channel 4", "0.71 wavelengths"):
        assert words in done.stdout


def test_a_recording_carries_its_array_and_a_small_retune_is_answered(write_config, tmp_path):
    config = write_config(SIMULATOR + "[station]\nheading_deg = 100")
    with LiveStation(config):
        done = gonio("tune", config, 434.01e6)
        assert "434.01" in done.stdout + done.stderr
        assert gonio("record", config, "--output", tmp_path / "r", "--seconds", 0.5).returncode == 0
    lines = gonio("estimate", tmp_path / "r.sigmf-meta", "--format=jsonl").stdout.splitlines()
    assert {round(json.loads(line)["bearing_deg"]) for line in lines} == {23}
