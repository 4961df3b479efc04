"""What the second release wrote still opens, and what it offered is still there.

The files in `2/` were written by commit d45e057, from a simulated car that was killed on its way.
`printed/` is what that release's `gonio history` made of them. Never edit them or write them anew.
"""

import json
import shutil
import tomllib
import urllib.request
from pathlib import Path

import msgpack
import msgspec
import pytest

from receiver.client import Alert, Bearing, Status, Transmission
from receiver.config import load_config
from receiver.config.outputs import Locate
from receiver.config.rewrite import with_changes
from receiver.locate.hunts import read_hunts
from receiver.locate.locator import Locator
from receiver.testing.station import LiveStation
from receiver.wire.sockets import free_port
from tests.fleet import east_north, go
from tests.released.surface import surface
from tests.released.test_release_1 import assert_holds
from tests.support import endpoint, gonio

RELEASE = Path(__file__).with_name("2")
CLIP = "20261224T211518065350Z-3-0"
SUMS = "station", "emitter", "name", "first_ns", "last_ns", "on_air_s", "transmissions", "snr_db"


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(RELEASE, tmp_path / "release"))


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


def printed(folder, by):
    """Return what `gonio history` prints now, and what it printed then."""
    done = gonio("history", "car.toml", "--by", by, "--format=jsonl", cwd=folder)
    assert done.returncode == 0, done.stderr
    return lines(done.stdout), lines((RELEASE / "printed" / f"{by}.jsonl").read_text())


def test_every_command_flag_key_route_and_python_name_remains():
    released = (RELEASE / "surface.txt").read_text().splitlines()
    assert len(released) > 1000
    assert sorted(set(released) - set(surface())) == []


@pytest.mark.parametrize("path", sorted(RELEASE.glob("presets/*")), ids=lambda path: path.stem)
def test_each_preset_opens_with_every_value(path):
    now = msgspec.to_builtins(load_config(path), enc_hook=str)
    assert_holds(now, tomllib.loads(path.read_text()))


@pytest.mark.parametrize("by", ["transmission", "emitter", "fix", "alert", "outage"])
def test_the_history_is_read_whole(folder, by):
    now, then = printed(folder, by)
    assert then
    if by == "emitter":  # That release averaged a moving station's bearings, however far apart.
        then = [{k: v for k, v in one.items() if k in SUMS} for one in then]
    assert_holds(now, then)


def test_a_station_carries_on_with_the_history_and_serves_its_clip(folder):
    config, port = folder / "car.toml", free_port()
    changes = {"publish.endpoint": endpoint(), "web.listen": f"127.0.0.1:{port}"}
    config.write_text(with_changes(config.read_text(), changes))
    with LiveStation(config) as station:
        station.wait_for_bearings(20)
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/api/clips/{CLIP}.wav") as reply:
            assert len(reply.read()) > 1000
    for by in "transmission", "fix", "alert":
        now, then = printed(folder, by)
        kept = {(one["time_ns"], one["emitter"], one.get("name")) for one in now}
        assert kept >= {(one["time_ns"], one["emitter"], one.get("name")) for one in then}


def test_the_clip_gives_the_bearing_that_it_gave(folder):
    done = gonio("estimate", f"car.history.clips/{CLIP}.sigmf-meta", "--format=jsonl", cwd=folder)
    assert [one["azimuth_deg"] for one in lines(done.stdout)] == [pytest.approx(93.4, abs=2)]


def test_the_kept_hunt_points_at_its_transmitter():
    locator = Locator(Locate())
    for hunt in read_hunts(RELEASE / "car.hunt.json"):
        locator.resume(hunt)
    (fix,) = locator.fixes
    truth = go(go((48.137, 11.575), 90, 240), 0, 390)
    assert abs(east_north(truth, fix.place)).max() < 50


def test_the_spur_is_known():
    (spur,) = load_config(RELEASE / "car.toml").load_spurs()
    assert (spur.frequency_hz, spur.snr_db) == (434039888.9, 20.0)


def test_the_messages_are_understood():
    messages = dict(msgpack.unpackb((RELEASE / "messages.msgpack").read_bytes()))
    for kind in (Bearing, Transmission, Status, Alert):
        now = msgspec.to_builtins(msgspec.msgpack.decode(messages[kind.topic], type=kind))
        assert_holds(now, msgpack.unpackb(messages[kind.topic]))
