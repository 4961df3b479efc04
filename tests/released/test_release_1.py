"""What the first release wrote still opens, and what it offered is still there.

The files in `1/` were written by commit 6893181. Never edit them or write them anew.
"""

import json
import shutil
import tomllib
from pathlib import Path

import msgpack
import msgspec
import numpy as np
import pytest

from calib_store import load
from receiver.client import Bearing, Spectrum, Status
from receiver.config import load_config
from receiver.files.bearing_lines import read_bearings
from receiver.files.formats import open_recording
from receiver.wire import iq
from tests.released.surface import surface
from tests.support import gonio, off_by

RELEASE = Path(__file__).with_name("1")


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(RELEASE, tmp_path / "release"))


def assert_holds(now, then):
    """Check that every value that was written is read."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    else:
        assert now == then


def estimate(folder, *arguments):
    done = gonio(
        "estimate", *arguments, "--config", "station.toml", "--format", "jsonl", cwd=folder
    )
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_every_command_flag_key_route_and_python_name_remains():
    released = (RELEASE / "surface.txt").read_text().splitlines()
    assert len(released) > 600
    assert sorted(set(released) - set(surface())) == []


@pytest.mark.parametrize("path", sorted(RELEASE.glob("presets/*")), ids=lambda path: path.stem)
def test_each_preset_opens_with_every_value(path):
    now = msgspec.to_builtins(load_config(path), enc_hook=str)
    assert_holds(now, tomllib.loads(path.read_text()))


def test_the_recording_and_the_calibrations_give_the_bearing_that_they_gave(folder):
    assert load(folder / "roof.cal").id == "be4719a275a4"
    for options, identity in [([], "9e33dfe2da0d"), (["--calibration=roof.cal"], "be4719a275a4")]:
        (bearing,) = estimate(folder, "recording.sigmf-meta", *options)
        assert bearing["calibration"] == identity
        assert abs(off_by(bearing["bearing_deg"], 30 - 77)) < 0.3
        assert abs(bearing["time_ns"] - 1798092992356e6) < 2e7


def test_a_recording_keeps_its_marks_of_clipping():
    blocks = list(open_recording([RELEASE / "clipped.sigmf-meta"], 5).blocks())
    assert sum(block.length for block in blocks) == 1000
    assert all(block.clipped for block in blocks)


def test_the_store_keeps_its_history(folder):
    gonio("calibrate", "rollback", "--config", "station.toml", cwd=folder).check_returncode()
    (calibration,) = load_config(folder / "station.toml").load_calibrations()
    assert (calibration.id, calibration.method) == ("95b04b24c5ed", "sweep/gains")


def test_the_bearing_log_is_read_whole():
    lines = (RELEASE / "bearings.jsonl").read_text().splitlines()
    read = [msgspec.to_builtins(one) for one in read_bearings(RELEASE / "bearings.jsonl")]
    assert len(lines) == 20
    assert_holds(read, [json.loads(line) for line in lines])


def test_the_walk_still_calibrates(folder):
    options = "--track=track.csv", "--frequency=433.93M", "--config=station.toml", "--output=w.cal"
    gonio("calibrate", "drive", "walk.csv", *options, cwd=folder).check_returncode()
    errors = load(folder / "w.cal").held_out_deg
    assert errors["after"] < 1 < 2 < errors["before"]


def test_the_messages_and_the_iq_stream_are_understood():
    messages = dict(msgpack.unpackb((RELEASE / "messages.msgpack").read_bytes()))
    for kind in (Bearing, Status, Spectrum):
        now = msgspec.to_builtins(msgspec.msgpack.decode(messages[kind.topic], type=kind))
        assert_holds(now, msgpack.unpackb(messages[kind.topic]))
    frames = msgpack.unpackb((RELEASE / "iq.msgpack").read_bytes())
    block = iq.decode(frames, 5)
    assert (block.center_hz, block.sample_rate_hz) == (433.92e6, 50e3)
    assert np.array_equal(block.samples.ravel(), np.frombuffer(frames[2], "<c8"))
