"""Fixes, against geographiclib's geodesics and the Cramér-Rao bound."""

import csv
import json
from xml.etree import ElementTree

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from receiver.config.outputs import Locate
from receiver.locate.locator import Locator
from receiver.model.fix import Fix
from tests.fleet import START_NS, TOWN, bearing, bound_m2, east_north, go, inside, toward, write_log
from tests.support import ROOT, assert_refused, gonio, rms

RING = [go(TOWN, course, 8000) for course in (0, 80, 150, 220, 290)]
TARGET = go(TOWN, 40, 1500)


def locate(bearings, **settings):
    locator, fixes = Locator(Locate(**settings)), []
    for one in sorted(bearings, key=lambda one: one.time_ns):
        now_s = (one.time_ns - START_NS) / 1e9
        fixes += locator.step(now_s)
        locator.take(one, now_s)
    return fixes + locator.step()


def heard(places, truth, errors=0.0, **more):
    errors = np.broadcast_to(errors, len(places))
    return [
        bearing(f"s{number}", place, toward(place, truth) + error, **more)
        for number, (place, error) in enumerate(zip(places, errors, strict=True))
    ]


def miss_m(fix, truth):
    return float(np.hypot(*east_north(truth, fix.place)))


def trials(count, fewest, echo):
    """Yield each fix's error over its bound, and whether its ellipse holds the truth."""
    rng = np.random.default_rng(1)
    for _ in range(count):
        truth, number = (rng.uniform(-80, 80), rng.uniform(-180, 180)), rng.integers(fewest, 7)
        courses = rng.uniform(0, 360) + np.linspace(
            0, rng.uniform(60, 130) * (number - 1) ** 0.6, number
        )
        places = [go(truth, course, rng.uniform(3e3, 30e3)) for course in courses]
        sigmas = rng.uniform(0.2, 2.0, number)
        errors, good = rng.normal(0, sigmas), np.ones(number, bool)
        if echo:
            good[bad := rng.integers(number)] = False
            errors[bad] = rng.choice([-1, 1]) * rng.uniform(20, 170)
        (fix,) = locate(
            bearing(f"s{n}", places[n], toward(places[n], truth) + errors[n], sigmas[n])
            for n in range(number)
        )
        if fix.place:
            bound = bound_m2(np.array(places)[good], sigmas[good], truth)
            yield miss_m(fix, truth) / np.sqrt(np.trace(bound)), inside(fix, truth)


def test_a_thousand_fixes_reach_the_bound_and_their_ellipses_are_honest():
    ratios, held = np.array(list(trials(1000, 2, echo=False))).T
    print(f"\n{len(held)} fixes: {rms(ratios):.3f} of the bound, {held.mean():.1%} inside")
    assert len(held) >= 995
    assert 0.9 < rms(ratios) < 1.2
    assert 0.93 <= held.mean() <= 0.97


def test_one_station_in_multipath_is_left_out():
    ratios, held = np.array(list(trials(300, 4, echo=True))).T
    print(f"\n{len(held)} fixes with an echo: {held.mean():.1%} inside")
    assert len(held) > 290
    assert np.quantile(ratios, 0.9) < 1.8
    assert held.mean() > 0.9
    (fix,) = locate(heard(RING[:4], TARGET, [0.3, -0.5, 25, 0.1]))
    assert (fix.stations, fix.rejected) == (["s0", "s1", "s3"], ["s2"])


def test_of_three_stations_none_can_be_blamed_so_the_ellipse_covers_each_case():
    for errors in 15 * np.eye(3):
        (fix,) = locate(heard(RING[::2], TARGET, errors, sigma_deg=0.2))
        assert "disagree" in fix.flags
        assert inside(fix, TARGET)


@given(st.floats(-89.99, 89.99), st.sampled_from([-180, -179.99, 0, 77, 180]), st.floats(50, 1e5))
def test_exact_bearings_give_the_place_anywhere_on_earth(latitude, longitude, range_m):
    truth = latitude, longitude
    (fix,) = locate(heard([go(truth, course, range_m) for course in (10, 100, 230)], truth))
    assert miss_m(fix, truth) < 0.01 + 1e-6 * range_m


@pytest.mark.parametrize(
    ("places", "errors", "word"),
    [
        ([go(TARGET, 0, 9e3), go(TARGET, 3, 9e3)], 0, "parallel"),
        ([go(TARGET, 0, 9e3), go(TARGET, 178, 9e3)], 0, "parallel"),
        (RING[:2], [0, 180], "do not cross"),
        (RING[:1], 0, "only one station"),
    ],
)
def test_no_fix_says_why(places, errors, word):
    (fix,) = locate(heard(places, TARGET, errors))
    assert fix.place is None
    assert word in fix.reason


def test_bearings_are_matched_by_frequency_and_time():
    other, later = go(TOWN, 200, 3000), go(TOWN, 300, 2500)
    bearings = heard(RING[:2], TARGET) + heard(RING[:2], other, hertz=433.9325e6)
    bearings += heard(RING[:2], later, time_s=1.0)
    bearings[1].frequency_hz += 900
    bearings[-1].time_ns -= 30_000_000
    wrong_clock = heard(RING, other, time_s=3600)[4]
    first, second, third, lone = locate([*bearings, wrong_clock])
    assert max(map(miss_m, (first, second, third), (TARGET, other, later))) < 1
    assert len({first.emitter, second.emitter, third.emitter}) == 3  # None jumps kilometres.
    assert lone.place is None


def test_two_emitters_on_one_channel_need_three_stations_and_keep_their_numbers():
    other = go(TOWN, 200, 3000)

    def both(places):
        return [
            one
            for step in range(30)
            for truth in (TARGET, other)[:: 1 if step % 20 < 10 else -1]
            for one in heard(places, truth, sigma_deg=0.3, time_s=step / 10)
        ]

    assert {fix.place for fix in locate(both(RING[1:4:2]))} == {None}
    fixes = locate(both(RING[1:]))
    assert len({(fix.emitter, miss_m(fix, TARGET) < 1) for fix in fixes}) == 2
    assert max(min(miss_m(fix, TARGET), miss_m(fix, other)) for fix in fixes) < 1


def test_a_stations_bearings_are_averaged_across_north():
    places = [go(TARGET, 180, 5000), go(TARGET, 270, 5000)]
    (fix,) = locate(b for n in range(4) for b in heard(places, TARGET, (-1) ** n, time_s=n / 10))
    assert miss_m(fix, TARGET) < 1


def test_one_moving_station_with_echoes_on_the_way():
    rng, start = np.random.default_rng(2), go(TARGET, 200, 3000)
    errors = rng.normal(0, 2, 240) + (rng.random(240) < 0.15) * rng.uniform(20, 90, 240)
    places = [go(start, 80, 14 * second) for second in range(240)]
    fixes = locate(
        bearing("car", place, toward(place, TARGET) + errors[n], 2.0, n)
        for n, place in enumerate(places)
    )
    assert fixes[5].place is None
    assert miss_m(fixes[-1], TARGET) < 80
    assert inside(fixes[-1], TARGET)


def test_extra_sigma_widens_the_ellipse():
    (plain,), (wide,) = (
        locate(heard(RING, TARGET, sigma_deg=0.3), extra_sigma_deg=x) for x in (0, 0.4)
    )
    assert wide.semi_major_m / plain.semi_major_m == pytest.approx(0.5 / 0.3, rel=1e-3)
    assert (plain.flags, wide.flags) == (["noise_only"], [])


NAME = '=<b>&"\x07, ü'


@pytest.fixture
def logs(tmp_path):
    bearings = heard(RING[:3], TARGET) + heard(RING[:3], TARGET, time_s=2)
    bearings[0].station = bearings[3].station = NAME
    return [write_log(tmp_path / f"{n}.jsonl", bearings[n::3]) for n in range(3)]


def test_the_command_writes_lines_and_maps_in_which_names_stay_text(logs, tmp_path):
    maps = tmp_path / "f.geojson", tmp_path / "f.kml"
    done = gonio("locate", *logs, "--format=csv", "--geojson", maps[0], "--kml", maps[1])
    rows = list(csv.DictReader(done.stdout.splitlines()))
    assert [json.loads(row["stations"]) for row in rows] == [[NAME, "s1", "s2"]] * 2
    point, ellipse, *stations = json.loads(maps[0].read_text())["features"]
    assert point["geometry"]["coordinates"] == pytest.approx(TARGET[::-1], abs=1e-6)
    assert stations[0]["properties"]["name"] == NAME
    east, north = np.array(
        [east_north(TARGET, p[::-1]) for p in ellipse["geometry"]["coordinates"][0]]
    ).T
    assert np.sum(east[:-1] * north[1:] - east[1:] * north[:-1]) > 0, "not counter-clockwise"
    variances = np.linalg.eigvalsh(bound := bound_m2(RING[:3], [1] * 3, TARGET))
    assert np.hypot(east, north).max() == pytest.approx(np.sqrt(5.991 * variances[1]), rel=0.01)
    ring = np.array([east, north])
    assert np.sum(ring * np.linalg.solve(bound, ring), axis=0) == pytest.approx(5.991, rel=0.01)
    root = ElementTree.parse(maps[1]).getroot()
    assert NAME.replace("\x07", "\ufffd") in [one.text for one in root.iterfind(".//{*}name")]
    assert json.loads(gonio("locate", *logs, "--format=geojson").stdout)["features"][0] == point


def test_logs_read_as_people_have_them(logs, tmp_path):
    clean = gonio("locate", *logs, "--format=jsonl").stdout
    joined = tmp_path / "joined"
    joined.write_text(
        "".join(log.read_text() for log in logs) + '\n{"stat', "utf-16", newline="\r\n"
    )
    done = gonio("locate", joined, "--format=jsonl")
    assert (done.stdout, "cut short" in done.stderr) == (clean, True)
    table = tmp_path / "bearings.csv"
    table.write_text(
        "Station;time_ns;frequency_hz;bearing_deg;sigma_deg\n"
        + "".join(f"{n};0;433920000;{toward(RING[n], TARGET)};1\n" for n in (0, 1)).replace(
            ".", ","
        )
    )
    places = [f"--station={n}={RING[n][0]},{RING[n][1]}" for n in (0, 1)]
    fix = json.loads(gonio("locate", table, *places, "--format=jsonl").stdout)
    assert (fix["latitude_deg"], fix["longitude_deg"]) == pytest.approx(TARGET, abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ("none.jsonl", "none.jsonl"),
        ("0.jsonl bad.jsonl", "bad.jsonl: line 3"),
        ("0.jsonl --kml 0.jsonl", "one of the inputs"),
        ("0.jsonl --window 0", "--window"),
        ("0.jsonl --band 433M", "--band"),
        ("0.jsonl --station roof=91,0", "--station"),
        ("0.jsonl tcp://127.0.0.1:1", "not both"),
        ("http://127.0.0.1:1", "tcp://HOST:PORT"),
    ],
)
def test_bad_input_gets_one_line(logs, tmp_path, arguments, word):
    (tmp_path / "bad.jsonl").write_text(logs[1].read_text() + '{"station": "x"}\n')
    done = gonio("locate", *arguments.split(), cwd=tmp_path)
    assert_refused(done, word)
    assert not done.stdout


CASES, FOX = ROOT / "tests" / "data" / "cases", (50.0, 8.0)


def last_fix_of(*arguments):
    done = gonio("locate", *arguments, "--format=jsonl")
    return msgspec.json.decode(done.stdout.splitlines()[-1], type=Fix), done.stderr


@pytest.mark.parametrize(
    ("name", "within_m", "said"),
    [
        ("three-stops", 1, ""),
        ("five-stops", 1, ""),
        ("hand-held", 1, ""),
        ("one-peak", 50, ""),
        ("by-hand", 1, ""),
        ("kraken-app", 1, "--sigma"),
        ("zero-in-drive", 1, "zero-in-drive.csv: line 6: station 'me' at 0, 0"),
        ("zero-in-three", 1, "zero-in-three.csv: line 4: station 's2' at 0, 0"),
    ],
)
def test_logs_that_people_have_give_the_fix(name, within_m, said):
    fix, errors = last_fix_of(CASES / f"{name}.csv")
    assert miss_m(fix, FOX) < within_m
    assert inside(fix, FOX)
    assert fix.second is None
    assert said in errors
    assert name != "hand-held" or fix.semi_major_m == pytest.approx(320, rel=0.02)


def stops(places, errors, every_s=600, **more):
    return [
        bearing("me", place, toward(place, TARGET) + error, time_s=n * every_s, **more)
        for n, (place, error) in enumerate(zip(places, errors, strict=True))
    ]


def test_two_stops_hours_apart_are_enough_and_their_ellipse_is_honest():
    rng, held = np.random.default_rng(3), []
    for _ in range(200):
        places = [go(TARGET, course + rng.uniform(0, 40), 900) for course in (0, 80)]
        fix = locate(stops(places, rng.normal(0, 4, 2), 7200, sigma_deg=4))[-1]
        held.append(inside(fix, TARGET))
    assert 0.9 < np.mean(held) < 0.99
    assert locate(stops(places, [0, 0], 86400))[-1].place is None


def test_a_single_peak_among_echoes_has_no_second_place():
    rng = np.random.default_rng(4)
    for _ in range(25):
        places = [go(TARGET, course, rng.uniform(500, 1300)) for course in range(0, 240, 40)]
        fix = locate(stops(places, rng.normal(0, 2, 6), sigma_deg=2, misfit=0.01))[-1]
        second = fix.second and (fix.second.latitude_deg, fix.second.longitude_deg)
        assert not second or miss_m(fix, second) > 60


@pytest.mark.parametrize("slip", [lambda p: p[::-1], lambda p: (p[0] + 1, p[1]), lambda _: (0, 0)])
def test_a_wild_position_is_left_out_even_as_the_first(slip):
    bearings = stops([go(TARGET, course, 900) for course in range(0, 300, 50)], [0] * 6)
    first = bearings[0]
    first.latitude_deg, first.longitude_deg = slip((first.latitude_deg, first.longitude_deg))
    fix = locate(bearings)[-1]
    assert miss_m(fix, TARGET) < 1
    assert fix.semi_major_m == pytest.approx(locate(bearings[1:])[-1].semi_major_m, rel=0.01)


def test_a_teams_notebook_and_a_car_that_turns(tmp_path):
    places = [go(TARGET, course, 700) for course in (10, 100, 220)]
    (notes := tmp_path / "notes.csv").write_text(
        "Fox hunt\nObserver;Date;Time;Freq;Latitude (N);Longitude (E);Bearing (°)\n"
        + "".join(
            f"{'ABC'[n]};21.12.2026;14:{n}5;146,565;{p[0]};{p[1]};{toward(p, TARGET)}\n"
            for n, p in enumerate(places)
        )
    )
    assert_refused(gonio("locate", notes), "line 3", "--time-zone")
    fix = last_fix_of(notes, "--time-zone=+01:00", "--sigma=3")[0]
    assert (fix.stations, fix.frequency_hz) == (["A", "B", "C"], 146.565e6)
    assert miss_m(fix, TARGET) < 1 < fix.semi_major_m < 100
    notes.write_text(
        "lat,lon,bearing\n" + "".join(f"{a},{b},{toward((a, b), TARGET)}\n" for a, b in places)
    )
    assert miss_m(last_fix_of(notes)[0], TARGET) < 1
    notes.write_text(
        "".join(
            f"{1_700_000_000_000 + 60_000 * n}, {(toward(p, TARGET) - 70 * n) % 360}, 4, -50, "
            f"146565000, UCA, 205, car, {p[0]}, {p[1]}, {70 * n}, {70 * n}, "
            f"GPS, R, R, R, R{', 0.0' * 360} \n"
            for n, p in enumerate(places)
        )
    )
    assert miss_m(last_fix_of(notes)[0], TARGET) < 1
