"""gpsd's reports, key files, plans, SigMF metadata and the bearing log, on good and bad input."""

import contextlib
import json

import pytest
import zmq.auth
from hypothesis import given
from hypothesis import strategies as st

from dsp.errors import InputError
from receiver.acquire.gpsd import Navigator
from receiver.check.verify import load_plan
from receiver.config import load_config
from receiver.config.tables import Gpsd, Log, Station
from receiver.files.bearing_log import BearingLog
from receiver.files.recording import Recording
from receiver.files.sweep import read_sweep
from receiver.station import internal
from receiver.wire.curve import read_keys, write_keys
from receiver.wire.iq import BadBlockError
from tests.support import ROOT, Air, mangled

FIX = {"class": "TPV", "mode": 3, "lat": 48.0, "lon": 11.0, "speed": 10.0, "track": 90.0}
PLAN = b"seconds = 2\n[[emitter]]\nfrequency_hz = 434e6\nazimuth_deg = 77\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parsers")
    write_keys(folder / "good")
    Air(2, 500).save(folder / "good")
    Air(2, 500).save(folder / "bad")
    return folder


def line(**changes):
    return json.dumps(FIX | changes).encode() + b"\r\n"


def test_the_heading_stands_at_a_standstill_and_goes_with_the_fix():
    navigator = Navigator(Gpsd(), Station(heading_deg=10))
    navigator.feed(line(speed=0.1), 0)
    assert navigator.pose(0)[:4] == (48, 11, None, False)
    navigator.feed(line(), 1)
    navigator.feed(line(speed=0.1, track=270), 2)
    assert navigator.pose(2)[:4] == (48, 11, 100, False)
    navigator.feed(line(track=120), 3)
    assert navigator.pose(3)[:4] == (48, 11, 130, True)
    assert navigator.pose(7)[:4] == (None, None, None, False)
    navigator.feed(line(speed=0), 18)
    assert navigator.pose(18).heading_deg is None


def test_a_compass_wins_over_the_track():
    navigator = Navigator(Gpsd(), Station())
    navigator.feed(b'{"class":"ATT","heading":45}\n' + line(), 0)
    assert navigator.pose(0).heading_deg == 45


@given(mangled(line()), st.integers(0, 90))
def test_gpsd_noise_does_not_hide_the_next_report(noise, cut):
    navigator = Navigator(Gpsd(), Station())
    for part in (noise + b"x" * 70_000, b"\n" + line(lat=1)[:cut], line(lat=1)[cut:]):
        navigator.feed(part, 0)
    assert navigator.pose(0).latitude_deg == 1


def test_our_keys_are_zeromq_certificates(folder):
    path = folder / "good.key_secret"
    assert zmq.auth.load_certificate(path) == read_keys(path, secret=True)
    theirs, _ = zmq.auth.create_certificates(folder, "theirs")
    assert read_keys(folder / "theirs.key").public == zmq.auth.load_certificate(theirs)[0]
    with pytest.raises(InputError, match="no secret key"):
        read_keys(folder / "good.key", secret=True)


@given(st.data())
def test_mangled_files_are_read_or_refused(folder, data):
    def attempt(name, content, read):
        (folder / name).write_bytes(data.draw(mangled(content)))
        with contextlib.suppress(InputError):
            assert read(folder / name)

    attempt("plan", PLAN, lambda path: load_plan(path).emitters)
    attempt("key", (folder / "good.key_secret").read_bytes(), lambda path: read_keys(path).public)
    attempt("radio", (ROOT / "configs/stations/x310.toml").read_bytes(), load_config)
    meta = (folder / "good.sigmf-meta").read_bytes()
    attempt("bad.sigmf-meta", meta, lambda path: list(Recording(path, 2).blocks()))


@given(st.sampled_from([b"frame", b"status", b"mark", b"other"]), st.binary(max_size=40))
def test_noise_between_stages_is_refused(topic, body):
    with contextlib.suppress(BadBlockError):
        assert type(internal.decode([topic, body], 5)).__name__.lower().encode() == topic


@pytest.mark.parametrize(
    "read",
    [load_config, load_plan, read_keys, lambda p: read_sweep(p, 2), lambda p: Recording(p, 2)],
)
def test_a_huge_file_is_refused_without_being_read(tmp_path, read):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(1 << 40)
    with pytest.raises(InputError, match="larger than"):
        read(tmp_path / "huge")


def test_the_log_mends_a_torn_line_and_counts_what_a_full_disk_loses(tmp_path):
    bearings = Air().arrive(77, 3e5).bearings()
    path = tmp_path / "log"
    path.write_text('{"whole": 1}\n{"torn')
    log = BearingLog(Log(path, max_bytes=4096, keep=1))
    log.add(bearings)
    log.close()
    assert [len(json.loads(text)) > 1 for text in path.read_text().splitlines()] == [False, True]
    log = BearingLog(Log(path, max_bytes=4096, keep=1))
    (tmp_path / "log.1" / "in the way").mkdir(parents=True)
    log.add(bearings * 20)
    log.close()
    assert log.unlogged == 20
    assert "cannot write the log" in log.error
