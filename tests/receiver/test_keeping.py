"""What is stored outlasts wrong clocks, full disks, kills and faults, and is stored once."""

import json
import logging
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import msgspec
import pytest

from dsp.errors import InputError
from receiver.config import load_config
from receiver.config.watch import History
from receiver.history import ages, query
from receiver.history.database import Database, HistoryError
from receiver.history.keeper import Contributor, Keeper, remembered
from receiver.history.lock import TakenError, submit
from receiver.history.writer import Change, Writer
from receiver.model.fix import Fix
from receiver.model.messages import Alert, Status
from receiver.outputs.alerts import shelf
from receiver.outputs.alerts.clips import Clips
from receiver.outputs.alerts.mishaps import Mishaps
from receiver.pipeline.tracker import Tracker
from tests.fakes.postgres import Postgres
from tests.fleet import START_NS
from tests.receiver.test_history import S, heard, wait_until
from tests.support import CENTER_HZ, ROOT, Air, gonio

DAY, YEAR = 86400, 365 * 86400


@pytest.fixture
def path(tmp_path):
    return tmp_path / "h.sqlite"


@pytest.fixture
def said(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("gonio"), "propagate", True)
    caplog.set_level(logging.INFO, "gonio")
    return caplog


def fix(second, emitter=1):
    place = {"latitude_deg": 50.0, "longitude_deg": 8.0, "semi_major_m": 9.0}
    time_ns = START_NS + second * S
    return Fix(emitter=emitter, time_ns=time_ns, frequency_hz=1e8, bandwidth_hz=1e4, **place)


def alert(second):
    return Alert(station="roof", time_ns=START_NS + second * S, alert="any", text="heard")


def status(second, state="running"):
    return Status(station="roof", time_ns=START_NS + second * S, state=state)


def prune(database, max_days=90, max_bytes=None):
    while ages.prune(database, max_days, max_bytes) is not None:
        pass


def seconds(database, table):
    return [(one - START_NS) // S for (one,) in database.rows(f"SELECT end_ns FROM {table}")]


def stored(where):
    with Database(where) as database:
        return list(query.transmissions(database, query.Filter()))


def test_a_history_full_of_fixes_loses_only_its_oldest_of_every_kind(path):
    with Database(path, write=True) as database:
        writer = Writer(database)
        for second in range(0, 200 * 60, 60):
            writer.store([heard(second), alert(second), *(fix(second, n) for n in range(30))])
            ages.advance(database, 60)
            prune(database, max_bytes=1_000_000)
        oldest = [min(seconds(database, one)) for one in ("transmissions", "alerts", "fixes")]
        assert 0 < min(oldest) < 150 * 60
        assert max(oldest) - min(oldest) <= 61
        assert not ages.is_full(database, 1_000_000)
        assert ages.is_full(database, 970_000)


def test_one_crowded_minute_is_thinned_and_names_and_numbers_stay(path):
    with Database(path, write=True) as database:
        writer = Writer(database)
        for batch in range(40):
            writer.store([heard(batch + n / 100, 0.005, emitter=1 + batch) for n in range(100)])
            writer.make(Change(name=("roof", 1, "first")))
            prune(database, max_bytes=300_000)
        assert 500 < len(stored(path)) < 4000
        assert stored(path)[-1] == heard(39.99, 0.005, emitter=40)
        ages.advance(database, 91 * DAY)
        prune(database)
        assert not stored(path)
        assert not database.value("SELECT count(*) FROM occupancy")
        assert query.names(database) == {("roof", 1): "first"}
        tracker = Tracker(query.known_emitters(database, "roof")[:1])
    again, other = heard(5000), heard(5000, bearing_deg=200.0)
    tracker.take([again, other])
    assert (again.emitter, other.emitter) == (40, 41)


@pytest.mark.parametrize("error_s", [YEAR, -30 * YEAR])
def test_entries_age_by_running_time_whatever_the_clock_says(path, error_s):
    with Database(path, write=True) as database:
        writer, times = Writer(database), [0, error_s, 1000]
        for second in times:
            writer.store([heard(second - 1)])
            ages.advance(database, 20 * DAY)
        for first in 0, 0, 1, 2, 3:
            prune(database)
            assert seconds(database, "transmissions") == sorted(times[first:])
            ages.advance(database, 20 * DAY)


def test_a_keeper_whose_clock_is_a_year_ahead_keeps_a_released_history(path, monkeypatch, said):
    shutil.copy(ROOT / "tests/released/2/car.history.sqlite", path)
    before = stored(path)
    monkeypatch.setattr(time, "time_ns", lambda: START_NS + 5 * YEAR * S)
    with closing(Keeper(path, 1, None)) as keeper:
        keeper.add([heard(5 * YEAR)])
    assert len(stored(path)) == len(before) + 1 > 50
    with closing(Keeper(path, 0.1 / DAY, None)):
        wait_until(lambda: not any(one.ended for one in stored(path)))
    assert "the oldest were deleted: " in said.text


def test_a_full_disk_loses_nothing_and_stores_nothing_twice(path, monkeypatch):
    real, pages = sqlite3.connect, [10**6]

    def cramped(*arguments, **options):
        connection = real(*arguments, **options)
        connection.execute(f"PRAGMA max_page_count = {pages[0]}")
        return connection

    submit(path, Change())
    pages[0] = 1
    monkeypatch.setattr(sqlite3, "connect", cramped)
    with closing(Keeper(path, 90, None)) as keeper:
        keeper.add([status(0), heard(0, 5, emitter=2, ended=False)])
        wait_until(lambda: stored(path))
        keeper.add(heard(2 * n) for n in range(500))
        wait_until(lambda: "full" in keeper.fault)
        keeper.add([status(1000), heard(0, 1000, emitter=2)])
        pages[0] = 10**6
        wait_until(lambda: not keeper.fault)
    with Database(path) as database:
        assert len(stored(path)) == 501
        assert not query.outages(database, query.Filter())
        assert database.value("PRAGMA integrity_check") == "ok"


def test_a_kill_while_pruning_leaves_the_newest_entries_whole(path):
    with Database(path, write=True) as database:
        Writer(database).store([heard(2 * n) for n in range(6000)])
    script = (
        "import os, sys; from pathlib import Path; from receiver.history import ages, database\n"
        "opened, real, calls = database.Database(Path(sys.argv[1]), write=True), ages._delete, []\n"
        "def deadly(*arguments):\n"
        "    calls.append(real(*arguments))\n"
        "    return calls[-1] if len(calls) < 50 else os.kill(os.getpid(), 9)\n"
        "ages._delete = deadly\n"
        "while True: ages.prune(opened, 90, 300_000)"
    )
    assert subprocess.run([sys.executable, "-c", script, path], check=False).returncode == -9
    assert 5000 < len(left := stored(path)) < 6000
    assert left == [heard(2 * n) for n in range(6000 - len(left), 6000)]


def test_a_deleted_or_moved_file_is_noticed_and_begun_anew(path, tmp_path):
    with closing(Keeper(path, 90, None)) as keeper:
        keeper.add([heard(0)])
        wait_until(lambda: path.exists() and not submit(path, Change()) and stored(path))
        path.rename(tmp_path / "kept.sqlite")
        wait_until(lambda: "deleted, moved or replaced" in keeper.fault)
        keeper.add([heard(10)])
        wait_until(lambda: not submit(path, Change()) and stored(path) == [heard(10)])
        for one in tmp_path.glob("h.sqlite*"):
            one.unlink()
        wait_until(path.exists)
        keeper.add([heard(20)])
    assert stored(tmp_path / "kept.sqlite") == [heard(0)]
    assert stored(path) == [heard(20)]


def test_one_process_writes_and_the_others_go_through_it(path, tmp_path):
    (other_name := tmp_path / "link.sqlite").symlink_to(path)
    with closing(Keeper(path, 90, None)):
        with pytest.raises(TakenError, match="another station"):
            Keeper(other_name, 90, None)
        assert submit(path, Change(transmissions=[heard(0), heard(0)])) == 1
        gonio("history", path, "--emitter=1", "--name=gate").check_returncode()
        with pytest.raises(HistoryError, match="there is no emitter 7"):
            submit(path, Change(name=(None, 7, "none")))
        with closing(Contributor(path)) as watch:
            watch.add([alert(0), fix(0)])
    with closing(Contributor(path)) as watch:  # The estimator has stopped first.
        watch.add([alert(9)])
    with Database(path) as database:
        assert query.names(database) == {("roof", 1): "gate"}
        assert (seconds(database, "alerts"), seconds(database, "fixes")) == ([0, 9], [0])
        with pytest.raises(HistoryError, match="readonly"):
            database.run("DELETE FROM alerts")


def test_an_emitter_outlasts_a_new_name_and_a_corrected_heading_of_its_station(tmp_path):
    def start(name, heading_deg):
        (path := tmp_path / "s.toml").write_text(
            f'array.positions_m = [[0, 0], [0, 0.3]]\nhistory.file = "h.sqlite"\n'
            f'station = {{ name = "{name}", heading_deg = {heading_deg} }}'
        )
        config, second = load_config(path), 1000 * heading_deg
        keys = {
            "station": name,
            "azimuth_deg": 260.0,
            "hops_hz": [433.92e6, 434e6],
            "period_s": 2.0,
        }
        found = [heard(second, bearing_deg=100.0 + heading_deg, **keys)]
        Tracker(remembered(config)).take(found)
        with closing(Keeper(config.history.file, 90, None, name)) as keeper:
            keeper.add([msgspec.structs.replace(status(second), station=name), *found])
        return path

    gonio("history", start("roof", 0), "--emitter=1", "--name=gate").check_returncode()
    for name, heading_deg in ("mast", 40), ("tower", 41), ("roof", 90):
        config = start(name, heading_deg)
        (line,) = gonio("history", config, "--by=emitter", "--format=jsonl").stdout.splitlines()
        keys = "station", "emitter", "name", "hops_hz", "period_s"
        assert [json.loads(line)[key] for key in keys] == [name, 1, "gate", [433.92e6, 434e6], 2]
    assert gonio("history", config, "--emitter=gate").stdout.count("gate") == 4


def restarts_and_refusals(where, said, refuse):
    with Database(where, write=True) as database:
        Writer(database).store([status(0), heard(0, 10, ended=False)])
        writer = Writer(database)  # A collector starts again, and takes that for ended.
        writer.store([status(15), heard(0, 20, ended=False)])
        assert [one.duration_s for one in stored(where)] == [20]
        writer.store([status(21, "offline"), status(22), heard(0, 25), heard(0, 20, ended=False)])
        assert stored(where) == [heard(0, 25)]
        sums = database.fetch("SELECT sum(transmissions), sum(on_air_s) FROM occupancy")
        assert sums == [(1, pytest.approx(25))]
        database.run(refuse)
        bad = heard(40, emitter=13, ended=False)
        writer.store([heard(30), bad, heard(40, 2, emitter=13), alert(50), heard(50)])
        assert stored(where) == [heard(0, 25), heard(30), heard(50)]
        assert "left out a row that was refused" in said.text
        ages.advance(database, 91 * DAY)
        prune(database)
        assert not stored(where)


def test_a_restart_stores_nothing_twice_and_a_refused_row_costs_only_itself(path, said):
    refuse = (
        "CREATE TRIGGER unlucky BEFORE INSERT ON transmissions WHEN new.emitter = 13 "
        "BEGIN SELECT raise(ABORT, 'unlucky'); END"
    )
    restarts_and_refusals(path, said, refuse)


def test_and_so_it_is_in_postgresql(said):
    with Postgres() as server:
        restarts_and_refusals(
            server.url, said, "ALTER TABLE transmissions ADD CHECK (emitter <> 13)"
        )


def put_clips(spec, *names):
    spec.clips.mkdir(exist_ok=True)
    for name in names:
        for ending in "wav", "sigmf-data":
            (spec.clips / f"{name}Z-1-0.{ending}").write_bytes(bytes(20_000))


def clip_names(spec):
    return sorted(one.name.partition("Z")[0] for one in spec.clips.iterdir())


def test_clips_go_whole_in_the_order_they_were_kept_whatever_the_clock(path, monkeypatch):
    spec, running_s = History(path, 1500 / DAY, max_clip_bytes=100_000), [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: running_s[0])
    monkeypatch.setattr(time, "time", lambda: 4e9)
    for name in "2027", "2026", "1970":
        put_clips(spec, name)
        kept = shelf.Shelf(spec)  # Each is a new start.
        running_s[0] += 600
        kept.tidy(())
    assert clip_names(spec) == ["1970", "1970", "2026", "2026"]
    running_s[0] += 600
    kept.tidy(())
    assert clip_names(spec) == ["1970", "1970"]


def test_a_ledger_that_is_damaged_or_cannot_be_written_deletes_no_clip(path, monkeypatch, said):
    def full(*_):
        raise InputError("No space left on device")

    put_clips(spec := History(path, max_clip_bytes=100_000), "2025", "2026")
    path.with_suffix(".clips.json").write_text('{"2025Z-1-0": 9')
    monkeypatch.setattr(shelf, "write_atomically", full)
    shelf.Shelf(spec)
    assert len(clip_names(spec)) == 4
    assert "No space" in said.text


def test_a_large_clip_is_cut_short_and_spares_the_others(tmp_path, said):
    (tmp_path / "s.toml").write_text(
        'array = { shape = "ring", elements = 5, radius_m = 0.2 }\n'
        'history.max_clip_bytes = 4_000_000\nalert = [{ name = "a", keep = "iq" }]'
    )
    config, air = load_config(tmp_path / "s.toml"), Air(5, 600_000, 3e5).arrive(77, 5e4, 1e5)
    put_clips(config.history, "2026")
    keys = {"time_ns": S, "frequency_hz": CENTER_HZ + 5e4, "bandwidth_hz": 1e5, "azimuth_deg": 77}
    blocks = [air.block().part(n, n + 30_000) for n in range(0, 600_000, 30_000)]
    with closing(Clips(config, config.history, Mishaps(tmp_path / "m"))) as clips:
        clips.take(blocks[:11], [])
        name = clips.start(config.alerts[0], msgspec.structs.replace(heard(0), **keys))
        clips.take(blocks[11:], [])
    assert clip_names(config.history).count("2026") == 2
    assert 5e5 < sum(one.stat().st_size for one in config.history.clips.glob(f"{name}.*")) < 1.01e6
    assert "cut short" in said.text
    found = gonio("estimate", config.history.clips / f"{name}.sigmf-meta", "--format=jsonl")
    assert round(json.loads(found.stdout.splitlines()[0])["azimuth_deg"]) == 77
