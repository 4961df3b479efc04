"""Calibrating from ships and aircraft, on a full-wave roof."""

import re
from functools import cache, reduce

import numpy as np
import pyais
import pytest
from msgspec.structs import replace

from calib_store import load
from calib_store.store import Store
from dsp.errors import InputError
from receiver.calibrate.directions import directions_of
from receiver.calibrate.traffic import calibrate_traffic
from receiver.config import load_config
from receiver.pipeline.sight import Viewpoint
from tests.evidence import evidence
from tests.harbour import AIRCRAFT_HZ, SHIPS_HZ, TURNED_DEG, Roof
from tests.support import EFFORT, Air, assert_refused, gonio, off_by, rms, wave

SHIPS = Roof(SHIPS_HZ)


def calibrate(roof, folder, *arguments):
    config = roof.write(folder / "station.toml")
    result = gonio("calibrate", "traffic", *arguments, "--config", config, "--output", folder / "c")
    assert result.returncode == 0, result.stderr
    return load_config(config), load(folder / "c"), result.stdout


@pytest.mark.parametrize(
    ("hertz", "kind", "seconds"), [(SHIPS_HZ, "ships", 2.5), (AIRCRAFT_HZ, "aircraft", 0.6)]
)
def test_ninety_senders_bring_a_turned_roof_to_0_4_degrees_though_nine_lie(
    hertz, kind, seconds, tmp_path
):
    """90 senders, 9 with a false place, bring a roof that is turned by 7 degrees to 0.4 RMS."""
    roof, before, after, turns = Roof(hertz), [], [], []
    for seed in range(EFFORT):
        scene = {kind: 90, "false_share": 0.1, "seed": seed}
        recording = roof.record(tmp_path / f"air{seed}", seconds, **scene)
        config, calibration, text = calibrate(roof, tmp_path, recording)
        before.append(roof.error_deg(config, None))
        after.append(roof.error_deg(config, calibration, every=2))
        turns.append(float(re.search(r"Add ([-+.\d]+) degrees", text)[1]))
        assert "order is as configured" in text
    evidence(
        f"{kind.capitalize()}, from {seconds} s: {rms(before):.1f} degrees RMS before, "
        f"{rms(after):.2f} after and {max(after):.2f} at worst. "
        f"The heading's error reads {min(turns)} to {max(turns)}",
        "degrees RMS",
        after,
        limits=[0.4],
    )
    assert min(before) > 6
    assert max(after) <= 0.4
    assert turns == pytest.approx([TURNED_DEG] * EFFORT, abs=1)


@cache
def from_ships():
    return calibrate_traffic(SHIPS.pairs(90), SHIPS.config()).calibration


def test_a_calibration_from_ais_serves_the_voice_channels_with_an_honest_sigma():
    """From AIS, 3 % lower: under 1 degree RMS. At every frequency, 85 % within two sigma."""
    percents, errors, inside = [-4.5, -2.8, -1.6, 0, 1.1, 2.8, 4.5], [], []
    for percent in percents:
        error, found = SHIPS.judge(SHIPS.config(), from_ships(), 1 + percent / 100, every=5)
        errors.append(rms(error))
        inside.append(np.mean(abs(error) < [2 * one.sigma_deg for one in found]))
        assert not any(one.flags for one in found)
        assert np.median([one.sigma_deg for one in found]) < 2.5 * errors[-1]
    rows = zip(percents, errors, inside, strict=True)
    text = "; ".join(f"{p:+g} %: {e:.2f} degrees RMS, {i:.0%} within 2 sigma" for p, e, i in rows)
    evidence(text, "degrees RMS", errors, "percent of frequency", percents, lines=True)
    assert errors[1] < 1
    assert min(inside) > 0.85


def test_the_bearings_are_right_before_and_after_the_heading_is_corrected():
    _, found_deg = from_ships().model.heading_deg
    for heading_deg in -TURNED_DEG, found_deg:
        assert SHIPS.error_deg(SHIPS.config(heading_deg), from_ships(), every=20) < 0.4


def test_a_stretched_calibration_leaves_a_measured_one_in_use_beside_it(tmp_path):
    voice = Roof(157e6, SHIPS_HZ)
    store, measured = Store(tmp_path), calibrate_traffic(voice.pairs(40), voice.config())
    again = calibrate_traffic(SHIPS.pairs(40, 1), SHIPS.config())
    ids = [store.add(one).id for one in (measured.calibration, from_ships(), again.calibration)]
    for identity in ids:
        store.use(identity)
    assert store.active() == [ids[0], ids[2]]


@pytest.mark.parametrize("order", [(0, 2, 1, 3, 4), (0, 4, 3, 2, 1)], ids=["swapped", "mirrored"])
def test_aircraft_give_the_heading_and_cables_of_an_array_for_another_band(order, tmp_path):
    roof = Roof(AIRCRAFT_HZ, SHIPS_HZ, order)
    recording = roof.record(tmp_path / "air", 0.6, aircraft=60, false_share=0.1)
    text = calibrate(roof, tmp_path, recording, "--set-heading")[2]
    assert off_by(load_config(tmp_path / "station.toml").station.heading_deg, 0) == pytest.approx(
        0, abs=0.5
    )
    moved = [
        (str(channel), str(antenna)) for channel, antenna in enumerate(order) if channel != antenna
    ]
    assert re.findall(r"channel (\d) is on antenna (\d)", text) == moved


def test_swapped_cables_are_allowed_for_in_the_calibrated_band():
    roof = Roof(SHIPS_HZ, order=(0, 1, 3, 2, 4))
    calibration = calibrate_traffic(roof.pairs(90), roof.config()).calibration
    assert roof.error_deg(roof.config(), calibration, every=12) < 0.4


@pytest.mark.parametrize("arc_deg", [(100, 130), (60, 160), (200, 380)])
def test_a_one_sided_site_calibrates_only_what_it_has_heard_and_says_which(arc_deg):
    for seed in range(2 * EFFORT):
        config = SHIPS.config(0.0)
        outcome = calibrate_traffic(SHIPS.pairs(50, seed, arc_deg), config)
        edges = re.search(r"only on bearings (\d+) to (\d+)\.", " ".join(outcome.notes)).groups()
        assert max(abs(off_by(np.array(edges, float), np.array(arc_deg)))) < 20
        assert outcome.calibration.model.heading_deg is None
        assert not any("is on antenna" in note for note in outcome.notes)
    error, found = SHIPS.judge(config, outcome.calibration, every=4)
    half_deg = (int(edges[1]) - int(edges[0])) % 360 / 2  # Of the arc that it says it has heard.
    beyond = abs(off_by([one.bearing_deg for one in found], int(edges[0]) + half_deg)) - half_deg
    assert rms(error[beyond < -5]) < 0.4
    assert all("outside_calibration" in found[n].flags for n in np.flatnonzero(beyond > 5))


def test_many_reports_from_one_moored_ship_count_as_one_direction():
    rng = np.random.default_rng(0)
    liar = [SHIPS.pair("MMSI 1", 80, rng, claimed_deg=84, time_s=n) for n in range(500)]
    assert len(directions_of(liar, SHIPS.config())[0].sweep) == 1
    with pytest.raises(InputError, match="has 4 senders"):
        calibrate_traffic(liar + SHIPS.pairs(3), SHIPS.config())
    outcome = calibrate_traffic(liar + SHIPS.pairs(90), SHIPS.config())
    assert "MMSI 1" not in outcome.calibration.senders


@pytest.mark.parametrize("clock_s", [0, 23.4, -3 * 86400 + 41])
def test_a_report_s_age_is_allowed_for_whatever_the_station_s_clock_says(clock_s):
    rng, pairs, truths = np.random.default_rng(0), [], []
    for n in range(100):
        age_s, claimed_deg, fix_s = rng.uniform(0, 0.9) + 12 * (n % 3 == 0), 3.6 * n, 10**9 + 7 * n
        truths.append(claimed_deg + np.degrees(np.arctan2(10 * age_s, 3e3)))
        motion = {"speed_m_s": 10.0, "course_deg": claimed_deg + 90, "second": fix_s % 60}
        pairs.append(
            SHIPS.pair("MMSI 1", 0, rng, 3e3, claimed_deg, fix_s + age_s + clock_s, **motion)
        )
    sights = Viewpoint(SHIPS.config().station).sights(pairs)
    assert max(abs(off_by([one.bearing_deg for one in sights], np.array(truths)))) < 0.1


def test_an_aircraft_s_elevation_allows_for_the_curve_of_the_earth():
    pair = SHIPS.pair("ICAO 1", 63.0, np.random.default_rng(0), 300e3, height_m=10e3)
    sight = Viewpoint(SHIPS.config().station).sight(pair.sender, pair.report)
    radius_m = 4 / 3 * 6371e3
    turn = 300e3 / radius_m
    up, along = (radius_m + 10e3) * np.cos(turn) - radius_m, (radius_m + 10e3) * np.sin(turn)
    assert sight[:2] == pytest.approx((63.0, np.degrees(np.arctan2(up, along))), abs=0.01)


def test_the_sea_s_reflection_does_not_spoil_a_calibration():
    rng, pairs = np.random.default_rng(0), []
    for pair in SHIPS.pairs(90):
        for _ in range(3):  # As the ship moves, the reflection at times cancels the direct wave.
            both = 1 - 0.97 * np.exp(1j * rng.uniform(-0.8, 0.8))
            scatter = 0.01 * wave(SHIPS.positions, rng.uniform(0, 360), SHIPS_HZ) / 5**0.5
            response = both * np.array(pair.response) @ [1, 1j] + scatter
            parts = [(one.real, one.imag) for one in response / np.linalg.norm(response)]
            pairs.append(replace(pair, response=parts, spread=2e-5 / abs(both) ** 2))
    calibration = calibrate_traffic(pairs, SHIPS.config()).calibration
    assert SHIPS.error_deg(SHIPS.config(), calibration, every=4) < 0.6


def nmea_log(simulation, start_s, stamp):
    """Return what another receiver would log of each ship's first report."""
    lines = []
    for ship in sorted(simulation.scene.traffic.senders(0), key=lambda one: one.start_s):
        north, east = simulation.place(ship.position_m)
        keys = {"type": 1, "mmsi": ship.number, "lat": north, "lon": east, "speed": 0}
        channel = "AB"[ship.number % 2]
        (sentence,) = pyais.encode_dict(
            keys, talker_id="AI", sentence_type="VDM", radio_channel=channel
        )
        lines.append(stamp(start_s + ship.start_s, sentence))
    return "\n".join(lines) + "\n"


def tagged(time_s, sentence):
    tag = f"s:pier,c:{round(1e3 * time_s)}"
    return f"\\{tag}*{reduce(int.__xor__, tag.encode()):02X}\\{sentence}"


def test_places_may_come_from_another_receiver_whose_clock_differs(tmp_path):
    recording = SHIPS.record(tmp_path / "air", 2.45, ships=90)
    (tmp_path / "log").write_text(nmea_log(SHIPS.simulation(ships=90), 1_800_000_004.2, tagged))
    config, calibration, _ = calibrate(SHIPS, tmp_path, recording, "--nmea", tmp_path / "log")
    assert len(calibration.senders) > 70
    assert SHIPS.error_deg(config, calibration) < 0.4


def test_places_may_come_from_a_list_of_transmitters(tmp_path):
    roof, rows = Roof(100e6), ["Name;Frequency (MHz);Latitude;Longitude"]
    air = Air(5, 300_000, 2.4e6, 100e6)
    for n, pair in enumerate([roof.pair("", 97 * n, air.rng) for n in range(40)]):
        offset_hz = 25e3 * (n - 19.5)
        (response,) = roof.antenna(np.array([100e6 + offset_hz]), -97 * n % 360, 0.0)
        air.add(response, offset_hz, 8e3, 30)
        place = pair.report.latitude_deg, pair.report.longitude_deg
        rows.append(";".join(map(str, [f"Mast {n}", 100 + offset_hz / 1e6, *place])))
    (tmp_path / "masts.csv").write_text("\n".join(rows))
    arguments = air.save(tmp_path / "air"), "--known", tmp_path / "masts.csv"
    config, calibration, _ = calibrate(roof, tmp_path, *arguments)
    assert roof.error_deg(config, calibration) < 1


def test_what_cannot_calibrate_is_refused_in_one_line(tmp_path):
    config = SHIPS.write(tmp_path / "station.toml")

    def run(*arguments):
        return gonio("calibrate", "traffic", *arguments, "--config", config)

    assert_refused(run(), "station.toml", "heard no places")
    assert_refused(run(Air().save(tmp_path / "ism")), "ism", "433.92 MHz", "--known")
    quiet = Air(5, 50_000, 250e3, SHIPS_HZ).save(tmp_path / "quiet")
    assert_refused(run(quiet), "quiet", "no sender")
    assert_refused(run(SHIPS.record(tmp_path / "few", 2.1, ships=4)), "few", "4 senders")
    (tmp_path / "log").write_text(nmea_log(SHIPS.simulation(ships=3), 0, lambda _, line: line))
    assert_refused(run(quiet, "--nmea", tmp_path / "log"), "log: line 1", "no time")
    config.write_text(config.read_text().replace("54.3", "-54.3"))
    assert_refused(run(SHIPS.record(tmp_path / "far", 2.1, ships=30)), "far", "own place")
    assert not (tmp_path / "station.calibrations").exists()
