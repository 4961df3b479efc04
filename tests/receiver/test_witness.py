"""What a station makes of announced places: its accuracy, its flags, its labels and its offers."""

import os
import resource
import socket
import subprocess
import sys
import time
from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

from calib_store.file import encode
from receiver.calibrate.traffic import calibrate_traffic
from receiver.config import load_config
from receiver.decode.feed import told
from receiver.files.pairs import TrafficFiles
from receiver.link.links import Links
from receiver.model.messages import Status
from receiver.pipeline.ledger import Ledger, is_held_out
from receiver.pipeline.offline import Pipeline
from receiver.pipeline.sight import Viewpoint
from receiver.station.traffic import TrafficKeeper
from tests.evidence import evidence
from tests.harbour import AIRCRAFT_HZ, SHIPS_HZ, Roof
from tests.support import EFFORT, assert_refused, gonio, off_by

SHIPS, AIRCRAFT = Roof(SHIPS_HZ), Roof(AIRCRAFT_HZ)
AIS = '[[decoder]]\nname = "ais"\n'


@cache
def calibration_of(roof):
    return encode(calibrate_traffic(roof.pairs(90, 9), roof.config()).calibration)[1]


def heard(roof, seconds, calibrate=True, heading_deg=-7.0, **scene):
    """Return the transmissions, and the accuracy that the station reports."""
    config = roof.config(heading_deg, decoder=[{"name": "ais" if roof is SHIPS else "adsb"}])
    pipeline = Pipeline(config, [calibration_of(roof)] if calibrate else [])
    results = list(pipeline.results(roof.simulation(**scene).blocks(0, seconds)))
    return [one for some in results for one in some.transmissions], pipeline.witness.accuracy


def flagged(transmissions):
    return {one.identity for one in transmissions if "false_position" in one.flags}


@pytest.mark.long
def test_under_one_honest_sender_in_a_thousand_is_flagged_and_liars_are():
    """Under 1 in 1,000 honest senders is flagged."""
    false = senders = 0
    for seed in range(2 * EFFORT):
        scene = {"aircraft": 700, "snr_db": (8, 30), "seed": seed}
        found = heard(AIRCRAFT, 0.76, calibrate=seed % 2 == 0, **scene)[0]
        false, senders = false + len(flagged(found)), senders + len({t.identity for t in found})
    for seed in range(2 * EFFORT - 2):
        found = heard(SHIPS, 4.9, calibrate=seed % 2 == 0, ships=90, snr_db=(10, 32), seed=seed)[0]
        false, senders = false + len(flagged(found)), senders + len({t.identity for t in found})
    found = heard(SHIPS, 4.9, ships=90, false_share=0.1)[0]
    liars = {f"MMSI {999_000_001 + n}" for n in range(9)}
    text = f"{false} of {senders} honest senders flagged; {len(flagged(found))} of 9 lying ships"
    evidence(text, "senders flagged", [false, len(flagged(found))])
    assert senders > 1000 * max(false, 1)
    assert flagged(found) == liars


def test_a_mast_that_has_turned_since_accuses_nobody_and_widens_sigma():
    found, accuracy = heard(SHIPS, 4.9, heading_deg=12.0, ships=90)
    assert not flagged(found)
    assert (accuracy.rms_deg, accuracy.mean_deg) == pytest.approx((12, 12), abs=0.5)
    first, last = (sorted(found, key=lambda one: one.time_ns)[n] for n in (0, -1))
    assert (first.sigma_deg, last.sigma_deg) == (pytest.approx(0, abs=1), pytest.approx(12, abs=2))


def test_the_accuracy_is_that_against_the_scene_s_truth():
    scene = {"ships": 90, "false_share": 0.1}
    found, accuracy = heard(SHIPS, 2.5, calibrate=False, **scene)
    ships = {
        f"MMSI {one.number}": one for one in SHIPS.simulation(**scene).scene.traffic.senders(0)
    }
    errors = [
        off_by(one.bearing_deg, np.degrees(np.arctan2(*ship.position_m)))
        for one in found
        if (ship := ships.get(one.identity)) and not ship.claims_m
    ]
    assert accuracy.rms_deg == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=0.05)
    assert accuracy.contradicted == 9
    assert sum(arc.senders for arc in accuracy.arcs) == accuracy.senders > 70


def test_a_voice_call_is_labelled_with_the_ships_on_its_bearing():
    places = {1: (3e3, 4e3), 2: (9e3, 12.05e3), 3: (4e3, 3e3)}
    ships = [
        {"kind": "ais", "number": n, "position_m": place, "start_s": 0.05 * n}
        for n, place in places.items()
    ]
    call = {"kind": "voice", "frequency_hz": 161.9e6, "position_m": places[1], "start_s": 0.4}
    found = heard(SHIPS, 1.5, emitters=[call], sender=ships)[0]
    (voice,) = [one for one in found if one.on_air_s > 0.5]
    assert set(voice.on_bearing) == {"MMSI 000000001", "MMSI 000000002"}
    assert not any(one.on_bearing for one in found if one.identity)


def test_the_ledger_is_bounded_and_keeps_every_direction_whatever_the_clock_does():
    rng, ledger = np.random.default_rng(0), Ledger(Viewpoint(SHIPS.config().station))
    ledger.add(rare := SHIPS.pair("MMSI 7", 200, rng, time_s=2e9))
    crowd = [SHIPS.pair(f"MMSI 1{n}", rng.uniform(10, 16), rng) for n in range(100)]
    for n in range(3000):
        ledger.add(last := replace(crowd[n % 100 // 5], time_ns=-n))
    assert (ledger.pairs[0], ledger.pairs[-1]) == (rare, last)
    assert len(ledger.pairs) <= 1 + 3 * 5 * 3


@pytest.fixture
def station(tmp_path):
    config = SHIPS.write(tmp_path / "station.toml", f"{AIS}[traffic]\napply = true\n")
    files = TrafficFiles(load_config(config), config)
    files.keep(SHIPS.pairs(120))
    return config, files


def offer(config):
    result = gonio("calibrate", "traffic", "--offer", "--config", config)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_a_station_applies_only_what_is_proved_and_respects_a_rollback(station):
    config, files = station
    store = load_config(config).store
    assert "is better" in offer(config)
    (identity,) = store.active()
    assert not any(map(is_held_out, store.get(identity).senders))
    assert "not clearly better" in offer(config)
    store.rollback()
    assert "is better" in offer(config)
    assert not store.active()
    files.keep(SHIPS.pairs(15))
    assert "too few" in offer(config)


def test_without_the_config_s_word_a_station_only_offers(station):
    config, files = station
    config.write_text(config.read_text().replace("apply = true", ""))
    assert "is better" in offer(config)
    assert not load_config(config).store.active()
    assert files.accept(load_config(config)) in load_config(config).store.active()


def test_pairs_outlast_a_full_disk_and_a_kill(station):
    config, files = station
    before = files.pairs()
    code = (
        "import sys, pathlib; from receiver.files.pairs import TrafficFiles as T; "
        "from receiver.config import load_config as l; p = pathlib.Path(sys.argv[1]); "
        "f = T(l(p), p); pairs = f.pairs(); print(flush=True)\nwhile True: f.keep(pairs)"
    )
    command = [sys.executable, "-c", code, config]
    full = subprocess.run(
        command,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)),
        capture_output=True,
        check=False,
    )
    assert b"cannot write" in full.stderr
    with subprocess.Popen(command, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        time.sleep(0.2)
        writer.kill()
    assert files.pairs() == before


def test_damaged_pairs_are_set_aside_and_forgetting_starts_anew(station):
    config, files = station
    links, whole = Links(load_config(config), config), files.pairs_path.read_bytes()
    files.pairs_path.write_bytes(whole[:-9])
    assert_refused(gonio("calibrate", "traffic", "--config", config), "pairs.json", "damaged")
    TrafficKeeper(links).close()
    assert files.pairs_path.with_suffix(".old").read_bytes() == whole[:-9]
    files.pairs_path.write_bytes(whole)
    os.utime(files.pairs_path, (0, 0))
    keeper = TrafficKeeper(links)
    assert len(keeper.witness.ledger.pairs) > 100
    gonio("calibrate", "traffic", "--forget", "--config", config).check_returncode()
    keeper.attend(Status())
    keeper.close()
    assert keeper.witness.ledger.pairs == files.pairs() == []


SENTENCE = "!AIVDM,1,1,,B,177KQJ5000G?tO`K>RA1wUbN0TKH,0*5C"  # From gpsd's notes on AIVDM.
SQUITTER = (
    "MSG,3,1,1,4CA2D6,1,2026/12/25,10:00:00.000,2026/12/25,10:00:00.000,,37000,,,53.5,-6.25,,,0"
)


def test_a_feed_s_places_are_announced_and_its_loss_is_reported(tmp_path):
    assert told(SENTENCE[:-1] + "D", 0) is None
    with socket.create_server(("127.0.0.1", 0)) as server:
        feed = f'[traffic]\nfeed = "tcp://127.0.0.1:{server.getsockname()[1]}"\n'
        config = SHIPS.write(tmp_path / "station.toml", feed)
        keeper, status = TrafficKeeper(Links(load_config(config), config)), Status()
        keeper.listen(0)
        with server.accept()[0] as line:
            line.sendall(f"rubbish\xff\r\n{SENTENCE}\r\n{SQUITTER}\r\n".encode())
    deadline = time.monotonic() + 20
    while not status.traffic_fault and time.monotonic() < deadline:
        keeper.listen(0)
        keeper.attend(status)
    keeper.witness.take([], 0)
    keeper.close()
    places = {one.identity: one.latitude_deg for one in keeper.witness.announced()}
    assert places == pytest.approx({"MMSI 477553000": 47.5828, "ICAO 4CA2D6": 53.5}, abs=1e-3)
    assert "closed the connection" in status.traffic_fault
