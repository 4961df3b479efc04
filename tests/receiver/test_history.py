"""The history and the alert rules, on made-up messages."""

import json
import sqlite3
import time
from datetime import datetime

import numpy as np
import pytest
from msgspec.structs import asdict, replace

from receiver.config.watch import Rule
from receiver.history import query
from receiver.history.asking import read_filter
from receiver.history.database import Database
from receiver.history.overview import overview
from receiver.history.writer import Writer
from receiver.model.fix import Fix
from receiver.model.messages import Status, Transmission
from receiver.outputs.alerts.rules import Rules
from tests.fleet import START_NS, TOWN, bearing
from tests.support import ROOT, assert_refused, gonio

S = 10**9


def heard(second, length_s=1.0, hertz=433.92e6, bearing_deg=100.0, emitter=1, **more):
    keys = {"time_ns": START_NS + round((second + length_s / 2) * S), "duration_s": length_s}
    keys |= {"frequency_hz": hertz, "emitter": emitter, "on_air_s": length_s}
    return Transmission(**asdict(bearing("roof", TOWN, bearing_deg)) | keys | more)


@pytest.fixture
def database(tmp_path):
    with Database(tmp_path / "h.sqlite", write=True) as opened:
        yield opened


def test_the_database_filters_as_plain_python_does(database):
    rng = np.random.default_rng(0)
    stored = [
        heard(
            *map(
                float,
                (
                    rng.uniform(0, 5000),
                    10 ** rng.uniform(-2, 3.4),
                    433.9e6 + rng.integers(9) * 6e3,
                    rng.uniform(0, 360),
                ),
            ),
            n % 7,
        )
        for n in range(400)
    ]
    Writer(database).store(stored + stored[:9])
    for _ in range(60):
        since_ns, low_hz = START_NS + int(rng.integers(5000)) * S, 433.9e6 + rng.uniform(-5e3, 4e4)
        band, sector = (low_hz, low_hz + 2e4), tuple(rng.uniform(0, 360, 2).tolist())
        more = [one if rng.random() < 0.5 else None for one in (band, sector, (2, 3))]
        wanted = query.Filter(since_ns, since_ns + 300 * S, more[0], more[1], more[2] or ())
        found = sorted(query.transmissions(database, wanted), key=lambda one: one.time_ns)
        assert found == sorted(filter(wanted.passes, stored), key=lambda one: one.time_ns)


def test_sums_take_over_from_single_marks_and_keep_the_occupancy(database):
    Writer(database).store([heard(n / 2, 0.1, bearing_deg=255.0) for n in range(14_400)])
    for seconds, summed in (600, False), (7200, True):
        view = overview(database, query.Filter(START_NS, START_NS + seconds * S))
        assert view["summed"] == summed
        assert view["occupancy"] == [(433.925e6, pytest.approx(0.2, rel=0.1))]
        assert np.argmax(view["rose_s"]) == 25


def test_what_was_on_the_air_outlasts_a_kill_and_the_gap_is_an_outage(database):
    def status(second, state="running"):
        return Status(station="roof", time_ns=START_NS + second * S, state=state)

    Writer(database).store(
        [status(0), heard(0, 5, ended=False), heard(0, 6, ended=False), status(6)]
    )
    assert [one.duration_s for one in query.transmissions(database, query.Filter())] == [6]
    Writer(database).store([status(100, "waiting"), status(104), status(105)])
    assert [one.ended for one in query.transmissions(database, query.Filter())] == [True]
    gaps = [(o.state, (o.end_ns - o.start_ns) / S) for o in query.outages(database, query.Filter())]
    assert gaps == [("stopped", 94), ("waiting", 4)]


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize(
    ("typed", "since", "until"),
    [
        ({"since": "8h"}, "2026-12-24 01:30", None),
        ({"on": "yesterday"}, "2026-12-23", "2026-12-24"),
        ({"since": "22:00", "until": "6:00"}, "2026-12-23 22:00", "2026-12-24 06:00"),
        ({"since": "2026-12-01T10:00Z", "until": "2026-12-02"}, "2026-12-01 10:00Z", "2026-12-03"),
    ],
)
def test_times_as_people_type_them(database, typed, since, until):
    wanted = read_filter(database, typed, datetime(2026, 12, 24, 9, 30))
    assert wanted.since_ns / S == datetime.fromisoformat(since).timestamp()
    assert wanted.until_ns == (
        datetime.fromisoformat(until).timestamp() * S if until else query.FOREVER_NS
    )


def test_the_command_imports_the_first_releases_log_once(tmp_path):
    (config := tmp_path / "s.toml").write_text(
        "[array]\npositions_m = [[0, 0], [0, 0.3]]\n[history]"
    )
    log = next((ROOT / "tests").rglob("*bearings*.jsonl"))
    assert_refused(gonio("history", config), "no history yet")
    assert "added 0 " not in gonio("history", config, "--import", log).stderr
    assert "added 0 " in gonio("history", config, "--import", log).stderr
    first = json.loads(gonio("history", config, "--format=jsonl").stdout.splitlines()[0])
    assert set(first) == {*Transmission.__struct_fields__, "name"}
    gonio("history", config, f"--emitter={first['emitter']}", "--name==1+1").check_returncode()
    for by in "emitter", "transmission":
        assert (
            gonio("history", config, "--emitter==1+1", "--format=csv", "--by", by).stdout.count(
                "'=1+1"
            )
            == 1
        )
        assert "=1+1" in gonio("history", config, "--by", by).stdout
    assert_refused(gonio("history", config, "--since=teatime"), "teatime")
    with sqlite3.connect(tmp_path / "s.history.sqlite") as newer:
        newer.execute("UPDATE gonio SET version = 99")
    assert_refused(gonio("history", config), "version 99")


def fired(rule, spans, known=0, **keys):
    """Return when a rule fires, for an emitter that is on from and to these tenths of a second."""
    rules, tenths = Rules([rule], "roof", known, 0.0), [n for span in spans for n in range(*span)]
    return [n for n in tenths for _ in rules.bearing(heard(n / 10, 0.1, **keys), n / 10)]


def test_a_rule_fires_while_the_transmission_is_on_and_holds_off():
    spans = (0, 30), (100, 105), (700, 2000)
    assert fired(Rule("a"), spans) == [0, 700]
    assert fired(Rule("a", hold_off_s=0), spans) == [0, 100, 700]
    assert fired(Rule("a", min_duration_s=5), spans) == [749]
    assert fired(Rule("a", new_emitter=True), spans) == [0]
    assert not fired(Rule("a", new_emitter=True), spans, known=1)
    assert fired(
        Rule("a", bearing_deg=(350, 110), frequency_hz=(433e6, 434e6), min_snr_db=3),
        spans,
        snr_db=4,
    )
    for rule in (
        Rule("a", bearing_deg=(110, 90)),
        Rule("a", frequency_hz=(1e6, 2e6)),
        Rule("a", min_snr_db=99),
    ):
        assert not fired(rule, spans)
    assert not fired(Rule("a"), spans, flags=["echo"])


def test_a_flood_of_emitters_is_held_off_and_counted():
    rules = Rules([Rule("a")], "roof", 0, 0.0)
    assert sum(len(list(rules.bearing(heard(0, emitter=n), 0))) for n in range(1, 101)) == 10
    ((_, alert, _),) = rules.bearing(heard(70, emitter=200), 70)
    assert alert.held_off == 90


def test_a_fix_in_an_area_and_a_station_that_falls_silent():
    area = [(10, 179), (10, -179), (12, -179), (11, 180), (12, 179)]
    rules = Rules([Rule("a", area=area), Rule("b", health=True)], "roof", 0, 0.0)
    fix = Fix(emitter=1, time_ns=0, frequency_hz=1e8, bandwidth_hz=1e4, semi_major_m=9)
    places = (11.5, 180), (10.5, 0), (10.5, -179.5), (10.5, 179.5)
    assert [
        len(list(rules.fix(replace(fix, latitude_deg=y, longitude_deg=x), 1))) for y, x in places
    ] == [0, 0, 1, 0]
    assert not list(rules.health(Status(state="running"), 1))
    assert [(n, alert.state) for n in range(2, 99) for _, alert, _ in rules.health(None, n)] == [
        (17, "silent")
    ]


def test_a_station_that_never_gets_past_starting_sets_off_a_health_rule():
    def alerts(states):
        rules = Rules([Rule("b", health=True)], "roof", 0, 0.0)
        statuses = [state and Status(state=state) for state in states]
        return [
            (n, alert.state)
            for n, one in enumerate(statuses)
            for _, alert, _ in rules.health(one, n)
        ]

    assert alerts(["starting"] * 200) == alerts([None] * 200) == [(30, "starting")]
    assert not alerts(["starting"] * 25 + ["aligning"] * 3 + ["running"] * 99)
    assert alerts(["running"] * 100 + ["starting", "waiting"] * 99)[0] == (130, "starting")
