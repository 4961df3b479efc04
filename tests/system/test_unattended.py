"""Faults, overload, systemd, the log and keys."""

import json
import os
import select
import shutil
import signal
import socket
import subprocess
import time

import pytest
import zmq

from receiver.client import Client
from receiver.testing.rig import FAULTS
from receiver.testing.station import LiveStation
from tests.fakes.servers import Gpsd
from tests.support import ROOT, assert_refused, assert_resumes, endpoint, gonio

SCENE = """
center_hz = 434e6
sample_rate_hz = 3e5
array = { shape = "ring", elements = 5, radius_m = 0.2 }
emitter = [{ frequency_hz = 434.05e6, azimuth_deg = 77 }]
"""
SIMULATOR = '[source]\nkind = "simulator"\nscene = "scene.toml"\n'


@pytest.fixture(autouse=True)
def scene(tmp_path):
    (tmp_path / "scene.toml").write_text(SCENE)


def test_bearings_come_back_after_every_kind_of_fault(gonio_rig, tmp_path):
    gonio_rig.play(SCENE, '[log]\nfile = "bearings.jsonl"\nmax_bytes = 8000\nkeep = 2')
    for fault in FAULTS:
        gonio_rig.expect(434.05e6, 77, tolerance_deg=0.5, count=2)
        gonio_rig.inject(fault)
    status = gonio_rig.status()
    assert (status.bad_blocks, status.clipped_blocks) == (2, 20)
    assert status.lost_blocks > 100
    gonio_rig.play(SCENE.replace("77", "200"))
    gonio_rig.expect(434.05e6, 200)
    gonio_rig.expect(434.05e6, bearing_deg=160)
    with pytest.raises(AssertionError, match="expected at azimuth 77"):
        gonio_rig.expect(434.05e6, 77)
    assert gonio_rig.station.log.count("restarting") == 6
    gonio_rig.station.process.kill()
    logs = sorted(tmp_path.glob("bearings.jsonl*"))
    assert len(logs) == 3
    for path in logs:
        assert path.stat().st_size <= 8000
        assert all(json.loads(line)["sigma_deg"] < 1 for line in path.read_text().splitlines())


def test_a_stage_that_keeps_dying_is_restarted_ever_more_slowly(write_config):
    with LiveStation(write_config(SIMULATOR)) as station:
        killed = set()
        while len(killed) < 4:
            if process := station.stages().get("estimate"):
                process.kill()
                killed.add(process.pid)
        assert_resumes(station)
        delays = [line.split()[-2] for line in station.log.splitlines() if "restarting" in line]
        assert delays == ["0.1", "0.2", "0.4", "0.8"]


def test_overload_drops_blocks_and_says_so(write_config):
    with LiveStation(write_config(SIMULATOR)) as station:
        assert_resumes(station)
        dsp = station.stages()["dsp"]
        dsp.suspend()
        time.sleep(1.7)  # Longer than the ring holds, and shorter than a hang.
        dsp.resume()
        assert station.wait_for_status(lambda status: status.state == "overloaded").lost_blocks
        assert "does not keep up" in station.log
        assert_resumes(station)


def test_a_client_that_never_reads_costs_nothing(write_config):
    config = write_config(SIMULATOR + "[estimator]\nintegration_s = 0.005")
    with LiveStation(config) as station, zmq.Context() as context, context.socket(zmq.SUB) as deaf:
        deaf.rcvhwm, deaf.rcvbuf, deaf.linger = 1, 1024, 0
        deaf.subscribe(b"")
        deaf.connect(station.endpoint)
        station.wait_for_bearings(1000, timeout_s=120)
        assert "restarting" not in station.log


def test_the_units_pass_verification(tmp_path):
    if not shutil.which("systemd-analyze"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no systemd-analyze")
    (folder := tmp_path / "units").mkdir()
    assert gonio("units", folder).returncode == 0
    assert sorted(os.listdir(folder)) == sorted(os.listdir(ROOT / "systemd"))
    command = ["systemd-analyze", "verify", *folder.iterdir()]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0
    assert "gonio" not in done.stderr
    for unit in folder.glob("*.service"):
        lines = unit.read_text().splitlines()
        assert {"RestartPreventExitStatus=2", f"SyslogIdentifier={unit.stem}"} <= set(lines)


def test_a_stage_tells_systemd_that_it_is_ready_alive_and_stopping(write_config, start, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        name = f"gonio-test-{os.getpid()}"
        manager.bind(f"\0{name}")
        manager.settimeout(60)
        environment = os.environ | {"NOTIFY_SOCKET": f"@{name}"}
        stage = start("stage", "estimate", write_config(""), env=environment)
        assert [manager.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        stage.send_signal(signal.SIGTERM)
        assert stage.wait(20) == 0
        while select.select([manager], [], [], 0)[0]:
            last = manager.recv(99)
        assert last == b"STOPPING=1"


def test_stages_over_tcp_with_keys_and_a_stranger_refused(write_config, start, tmp_path):
    for name in ("station", "friend", "stranger"):
        assert gonio("keys", tmp_path / name).returncode == 0
    assert (tmp_path / "station.key_secret").stat().st_mode & 0o077 == 0
    assert_refused(gonio("keys", tmp_path / "station"), "never replaced")
    stages = f'[stages]\ndsp = "{endpoint()}"\nestimate = "{endpoint()}"\n'
    security = '[security]\nkey = "station.key_secret"\nallow = ["friend.key"]\n'
    config = write_config(SIMULATOR + stages + security)
    for name in ("acquire", "dsp", "estimate"):  # A file each, as on three hosts.
        start("stage", name, shutil.copy(config, tmp_path / f"{name}.toml"))
    output = config.read_text().split('"')[3]
    server_key = tmp_path / "station.key"
    with Client(output, key=tmp_path / "friend.key_secret", server_key=server_key) as client:
        assert next(client.bearings(120)).azimuth_deg == pytest.approx(77, abs=0.5)
    stranger = "--key", tmp_path / "stranger.key_secret", "--server-key", server_key
    for keys in (stranger, ()):
        done = gonio("monitor", output, "--format=jsonl", "--seconds=20", *keys)
        assert_refused(done, "refuses this client")
        assert not done.stdout


@pytest.mark.parametrize(("table", "key"), [("publish", "endpoint"), ("stages", "estimate")])
def test_an_open_address_is_refused_before_it_is_bound(write_config, table, key):
    config = write_config("")
    text = config.read_text()
    text = text[: text.index("[publish]")] if table == "publish" else text
    config.write_text(f'{text}[{table}]\n{key} = "tcp://no-such-interface:5556"\n')
    assert_refused(gonio("stage", "estimate", config), f"[{table}]", "insecure = true")
    config.write_text(config.read_text() + "insecure = true\n")
    assert_refused(gonio("stage", "estimate", config), "cannot listen")


def test_a_vehicle_takes_place_and_heading_from_gpsd(write_config):
    gpsd = Gpsd(mode=1)
    settings = f'[station]\nheading_deg = 10\n[gpsd]\nendpoint = "{gpsd.server.endpoint}"\n'
    with LiveStation(write_config(SIMULATOR + settings)) as station:
        assert (
            station.wait_for_status(lambda s: s.state == "no_heading" and s.integrations).bearings
            == 0
        )
        gpsd.report = {"mode": 3, "lat": 48.1, "lon": 11.5, "speed": 12.0, "track": 100.0}
        bearing = assert_resumes(station)[-1]
        assert (bearing.latitude_deg, bearing.longitude_deg) == (48.1, 11.5)
        assert bearing.bearing_deg == pytest.approx(100 + 10 - 77, abs=0.5)
        gpsd.server.stop()
        assert "gpsd at" in station.wait_for_status(lambda s: s.state == "no_heading").reason
