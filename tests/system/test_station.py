"""The real processes, on loopback."""

import json
import os
import signal
import subprocess
import time

import msgpack
import numpy as np
import pytest
import zmq

from receiver.client import Bearing, Client, Spectrum
from receiver.config import load_config
from receiver.testing.station import LiveStation
from tests.support import CENTER_HZ, RATE_HZ, Air, assert_refused, endpoint, gone, gonio, off_by

SIMULATOR = '[source]\nkind = "simulator"\nscene = "scene.toml"\n'
SCENE = """
center_hz = 434e6
sample_rate_hz = 3e5
[[emitter]]
frequency_hz = 434.05e6
azimuth_deg = 77
"""


@pytest.fixture(autouse=True)
def scene(tmp_path):
    (tmp_path / "scene.toml").write_text(SCENE)
    return tmp_path / "scene.toml"


def assert_right(bearings):
    assert max(abs(off_by(bearing.azimuth_deg, 77)) for bearing in bearings) < 0.5


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_three_processes_give_bearings_and_leave_nothing_behind(write_config, number):
    with LiveStation(write_config(SIMULATOR)) as station:
        assert_right(station.wait_for_bearings(5))
        stages = station.stages()
        assert sorted(stages) == ["acquire", "dsp", "estimate"]
        os.killpg(station.process.pid, number)
        assert station.process.wait(20) == (-number if number == signal.SIGKILL else 0)
        assert gone(stages.values())
        assert station.log.splitlines() == [f"gonio: publishing on {station.endpoint}"]


def test_stages_alone_with_the_simulator_and_the_monitor(write_config, start, scene):
    source = endpoint()
    config = write_config(f'[source]\nendpoint = "{source}"\n')
    others = [start("stage", name, config) for name in ("acquire", "estimate", "dsp")]
    others.append(start("simulate", scene, "--endpoint", source, "--config", config))
    output = load_config(config).publish.endpoint
    monitor = start("monitor", output, "--format", "jsonl", stdout=subprocess.PIPE)
    bearings = [json.loads(monitor.stdout.readline()) for _ in range(15)]
    assert_right(Bearing(**bearing) for bearing in bearings)
    assert bearings[-1]["time_ns"] < time.time_ns(), "the simulator ran ahead of the clock"
    for process in [monitor, *others]:
        process.terminate()
        assert process.wait(20) == 0


def test_a_file_source_gives_what_estimate_gives_and_then_ends(write_config, start, tmp_path):
    recording = Air(samples=650_000).arrive(77, 3e5).save(tmp_path / "r")
    config = write_config('[source]\nkind = "file"\nfile = "r.sigmf-meta"\n')
    offline = gonio("estimate", recording, "--config", config, "--format", "jsonl").stdout
    with Client(load_config(config).publish.endpoint, ["bearing", "spectrum"]) as client:
        assert start("run", config).wait(120) == 0
        messages = list(iter(lambda: client.receive(0.5), None))
    live = [message.azimuth_deg for message in messages if isinstance(message, Bearing)]
    assert len(live) == 3
    assert live == pytest.approx([json.loads(line)["azimuth_deg"] for line in offline.splitlines()])
    spectrum = next(message for message in messages if isinstance(message, Spectrum))
    peak_hz = spectrum.start_hz + spectrum.step_hz * np.argmax(spectrum.power_db)
    assert peak_hz == pytest.approx(CENTER_HZ + 3e5, abs=13e3)
    assert np.median(spectrum.floor_db) == pytest.approx(0, abs=0.3)


def test_bad_blocks_are_counted_and_dropped(write_config):
    source, samples = endpoint(), Air(samples=250_000).arrive(77, 3e5).samples
    header = {"version": 1, "first_sample": 0, "time_ns": 0, "center_hz": CENTER_HZ}
    header |= {"sample_rate_hz": RATE_HZ, "channels": 5, "samples": 250_000, "dtype": "cf32"}
    messages = [
        [b"junk", b""],
        [msgpack.packb(header), b"short"],
        [msgpack.packb(header | {"channels": 4}), samples[:4]],
        [msgpack.packb(header), samples * np.float32("nan")],
        [msgpack.packb(header | {"samples": 3_500_000}), np.zeros((5, 3_500_000), "c8")],
        [msgpack.packb(header), samples],
    ]
    config = write_config(f'[source]\nendpoint = "{source}"\n')
    with (
        zmq.Context() as context,
        context.socket(zmq.XPUB) as sender,
        LiveStation(config) as station,
    ):
        assert source in station.wait_for_status(lambda status: status.state == "waiting").reason
        sender.bind(source)
        assert sender.poll(20_000)
        for frames in messages:
            sender.send_multipart([b"iq", *frames])
        assert_right(station.wait_for_bearings(1))
        status = station.wait_for_status(lambda status: status.blocks)
        assert (status.blocks, status.bad_blocks, status.lost_blocks) == (1, 5, 0)


@pytest.mark.long
def test_two_stations_run_side_by_side_but_not_on_one_port(write_config):
    first, second = write_config(SIMULATOR), write_config(SIMULATOR, "second.toml")
    with LiveStation(first) as one, LiveStation(second) as two:
        third = first.with_name("third.toml")
        third.write_text(first.read_text())
        assert_refused(gonio("run", third), "third.toml", one.endpoint, "in use")
        assert_refused(gonio("run", first), "in use")
        assert_right(one.wait_for_bearings(30) + two.wait_for_bearings(30))


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ('[source]\nkind = "file"\nfile = "none.sigmf-meta"\n', "none.sigmf-meta"),
        ('[calibration]\nfile = "scene.toml"\n' + SIMULATOR, "not a Gonio calibration"),
    ],
)
def test_a_station_that_cannot_start_says_why(write_config, text, word):
    assert_refused(gonio("run", write_config(text)), word)


def test_the_demo_shows_bearings_beside_the_truth(tmp_path):
    (tmp_path / "dsp.py").write_text("raise SystemExit('the working folder is not for importing')")
    done = gonio("demo", "--seconds", 3, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    header, *rows = (line.split() for line in done.stdout.splitlines())
    assert {"azimuth", "truth"} <= set(header)
    assert max(abs(off_by(float(row[5]), float(row[6]))) for row in rows) < 1
    assert "The dashboard is at http://127.0.0.1:" in done.stderr
    assert {17, 141, 203, 255, 328} < {float(row[6]) for row in rows}
