"""An identity in the history, the alerts, the fixes, TAK and the settings."""

import json
from xml.etree import ElementTree

import pytest

from dsp.errors import InputError
from receiver.config import load_config
from receiver.config.editing import Editor, settings_of
from receiver.config.outputs import Locate, Tak
from receiver.config.watch import Rule
from receiver.history import query
from receiver.history.database import Database
from receiver.history.writer import Writer
from receiver.locate.locator import Locator
from receiver.model.geodesy import bearing_and_range, destination
from receiver.model.messages import Bearing, Transmission
from receiver.outputs import cot
from receiver.outputs.alerts.rules import Rules
from receiver.outputs.tracks import Tracks
from receiver.pipeline.tracker import Tracker
from tests.support import assert_refused, gonio

NASTY = "=<b>50%_x' 7"
RING = '[array]\nshape = "ring"\nelements = 5\nradius_m = 0.2\n'


def heard(time_s, emitter, bearing_deg=10.0, kind=Transmission, **more):
    keys = {"station": "roof", "time_ns": round((1.8e9 + time_s) * 1e9), "duration_s": 0.1}
    keys |= {"frequency_hz": 433.92e6, "bandwidth_hz": 12e3, "snr_db": 20.0, "sigma_deg": 0.3}
    keys |= {"azimuth_deg": -bearing_deg % 360, "elevation_deg": 0.0, "bearing_deg": bearing_deg}
    return kind(**keys | {"calibration": None, "sector": None, "emitter": emitter} | more)


@pytest.fixture
def history(tmp_path):
    with Database(path := tmp_path / "history.sqlite", write=True) as database:
        Writer(database).store(
            [
                heard(0, 1, identity="Nexus-TH 181", modulation="ook", decoded=[{"id": 181}]),
                heard(1, 2, identity=NASTY, modulation="fsk"),
                heard(2, 3, modulation="fm", ctcss_hz=88.5),
                heard(3, 1),
            ]
        )
    return path


def test_the_history_is_filtered_by_identity_and_by_modulation(history):
    def found(*options):
        lines = gonio("history", history, "--format=jsonl", *options).stdout.splitlines()
        return [json.loads(line) for line in lines]

    assert [one["decoded"] for one in found("--identity=nexus*")] == [[{"id": 181}]]
    assert [one["emitter"] for one in found("--identity", NASTY)] == [2]
    assert not found("--identity=%")
    assert [one["ctcss_hz"] for one in found("--modulation=FM")] == [88.5]
    assert f"'{NASTY}" in gonio("history", history, "--format=csv").stdout
    assert_refused(gonio("history", history, "--modulation=qam"), "qam", "ook")


def test_an_identity_keeps_its_number_over_a_restart_from_any_direction(history):
    with Database(history) as database:
        tracker = Tracker(query.known_emitters(database, "roof"))
    tracker.take(found := [heard(99, None, 250, Bearing, identity="Nexus-TH 181")])
    assert found[0].emitter == 1


def test_a_rule_takes_an_identity_a_modulation_or_a_flag():
    rules = [Rule("who", identity="nexus* 181"), Rule("what", modulation="am")]
    rules = Rules([*rules, Rule("sos", flag="swept_tone")], "roof", 0, 0)
    firings = [
        *rules.transmission(heard(0, 1, identity="Nexus-TH 181"), 0),
        *rules.transmission(heard(0, 2, identity="Nexus-TH 182", modulation="am"), 0),
        *rules.bearing(heard(0, 3, kind=Bearing, modulation="am", flags=["swept_tone"]), 0),
        *rules.bearing(heard(0, 4, kind=Bearing, modulation="fm"), 0),
    ]
    fired = [(alert.alert, alert.emitter, alert.identity) for _, alert, _ in firings]
    assert fired == [("who", 1, "Nexus-TH 181"), ("what", 3, None), ("sos", 3, None)]


def test_a_named_track_ignores_another_s_burst_and_tak_gets_its_name_as_text():
    tracks = Tracks()
    tracks.take([heard(0, 9, 40, Bearing), heard(0, 2, 40, identity=NASTY, heard_as=9)], 0)
    tracks.take([heard(5, 2, 55, Bearing)], 5)
    (track,) = tracks
    assert (track.number, track.bearing_deg) == (2, 40)
    event = cot.bearing_event(track, (48, 11), Tak(endpoint="udp://127.0.0.1:6969"))
    assert ElementTree.fromstring(event).find("detail/contact").get("callsign").startswith(NASTY)


def test_identities_cross_the_right_bearings_where_two_stations_alone_could_not():
    stations = {"west": (48.0, 11.0), "east": (48.0, 11.1)}
    ships = {"MMSI 1": destination((48.0, 11.05), 10, 6e3), "MMSI 2": (48.09, 11.03)}
    locator = Locator(Locate())
    for offset, (name, place) in enumerate(stations.items()):
        for number, (identity, where) in enumerate(ships.items(), 1 + 5 * offset):
            keys = {"station": name, "latitude_deg": place[0], "longitude_deg": place[1]}
            bearing_deg = bearing_and_range(place, where)[0]
            locator.take(heard(0, number, bearing_deg, Bearing, **keys), 0)
            locator.learn(heard(0, number, identity=identity, **keys))
    fixes = {fix.identity: fix for fix in locator.step()}
    assert all(bearing_and_range(fixes[name].place, ships[name])[1] < 30 for name in ships)
    assert len({fix.emitter for fix in fixes.values()}) == 2


def test_the_page_switches_named_decoders_and_never_a_command(tmp_path):
    (path := tmp_path / "s.toml").write_text(f'{RING}[[decoder]]\ncommand = ["wc", "-c"]\n')
    editor = Editor(path)
    editor.save(editor.propose({"decoder.ais": True, "decoder.adsb": True})[0])
    editor.save(editor.propose({"decoder.ais": False})[0])
    config = load_config(path)
    assert [one.label for one in config.decoders] == ["wc", "adsb"]
    assert "wc" not in json.dumps(settings_of(config))
    for change in {"decoder": [{"command": ["id"]}]}, {"decoder.command": ["id"]}:
        with pytest.raises(InputError, match="cannot be changed"):
            editor.propose(change)
