"""Transmitters that move. Bearings have 2 degrees of noise, and come once a second."""

import json

import gpxpy
import numpy as np
import pytest

from dsp.locate import earth
from dsp.simulate.emitter import Emitter
from dsp.simulate.propagation import Landscape, Route
from receiver.config.outputs import Locate
from receiver.locate.locator import Locator
from receiver.locate.pursuit import advice
from tests.cities import CITIES, city, from_masts, place_of
from tests.evidence import evidence
from tests.fleet import START_NS, TOWN, bearing, east_north, go, inside, toward, write_log
from tests.support import EFFORT, gonio

STATIONS = [go(TOWN, course, 4000) for course in (0, 120, 240)]


def at(east_north_m):
    return go(TOWN, np.degrees(np.arctan2(*east_north_m)), np.hypot(*east_north_m))


def along(corners_m, speed_m_s):
    """Return the place at each time on a path."""
    corners_m = np.array(corners_m, float)
    times_s = np.append(0, np.cumsum(np.hypot(*np.diff(corners_m, axis=0).T))) / speed_m_s
    return lambda second: at([np.interp(second, times_s, axis) for axis in corners_m.T])


def heard(rng, stations, truth, second, **more):
    return [
        bearing(f"s{n}", place, toward(place, truth) + rng.normal(0, 2), 2, second, **more)
        for n, place in stations
    ]


def play(bearings):
    """Return the fixes as they would come live, by their second, and the locator."""
    locator, fixes = Locator(Locate()), []
    for one in bearings:
        now_s = (one.time_ns - START_NS) / 1e9
        fixes += locator.step(now_s)
        locator.take(one, now_s)
    fixes += locator.step()
    return [(round((fix.time_ns - START_NS) / 1e9), fix) for fix in fixes if fix.place], locator


def judged(pairs):
    """Return the median miss of fixes from their truths, and the share inside their ellipses."""
    misses = [np.hypot(*east_north(fix.place, truth)) for fix, truth in pairs]
    held = np.mean([inside(*pair) for pair in pairs])
    evidence(f"median miss {np.median(misses):.0f} m, {held:.0%} inside", "miss, m", misses)
    return np.median(misses), held


def test_a_drone_that_turns_a_corner():
    """Three stations 4 km off follow a drone at 18 m/s round a corner within 80 m."""
    path, pairs = along([(-1080, -500), (0, -500), (0, 580)], 18), []
    for seed in range(2 * EFFORT):
        rng = np.random.default_rng(seed)
        fixes, locator = play(
            one for s in range(120) for one in heard(rng, enumerate(STATIONS), path(s), s)
        )
        pairs += [(fix, path(second)) for second, fix in fixes]
        assert len({fix.emitter for _, fix in fixes}) == 1
        for first, course_deg in (35, 90), (95, 0):
            leg = [fix for _, fix in fixes[first : first + 25]]
            assert len(leg := [fix for fix in leg if fix.moving]) >= 20
            assert np.median([fix.speed_m_s for fix in leg]) == pytest.approx(18, abs=4)
            assert np.median([abs((f.course_deg - course_deg + 180) % 360 - 180) for f in leg]) < 15
        assert len(locator.targets[0].path) > 80
    miss_m, held = judged(pairs)
    assert miss_m < 80
    assert held >= 0.85


@pytest.mark.parametrize(("apart_m", "numbered"), [(1500, False), (300, True)])
def test_two_boats_in_turn_on_one_channel(apart_m, numbered):
    """Two boats that take turns on one channel are two tracks."""
    paths = [along([(-400, north), (2000, north)], 5) for north in (0, apart_m)]
    rng = np.random.default_rng(apart_m)
    fixes, _ = play(
        one
        for s in range(160)
        for boat in [s // 8 % 2]
        for one in heard(
            rng, enumerate(STATIONS), paths[boat](s), s, emitter=boat + 1 if numbered else None
        )
    )
    assert {(second // 8 % 2, fix.emitter) for second, fix in fixes} == {(0, 1), (1, 2)}
    assert judged([(fix, paths[second // 8 % 2](second)) for second, fix in fixes])[1] >= 0.85
    assert fixes[-1][1].speed_m_s == pytest.approx(5, abs=3)


def test_a_standing_transmitter_is_not_said_to_move():
    rng = np.random.default_rng(0)
    fixes, _ = play(
        one for s in range(200 * EFFORT) for one in heard(rng, enumerate(STATIONS), TOWN, s)
    )
    assert len({fix.emitter for _, fix in fixes}) == 1
    assert np.mean([fix.moving for _, fix in fixes]) < 0.01


def test_stations_that_hear_it_ten_seconds_apart():
    """Three stations that hear a standing transmitter 10 s apart give a fix."""
    rng, pairs = np.random.default_rng(0), []

    def in_turn(truths):
        turns = zip(enumerate(STATIONS), truths, strict=True)
        return play(one for s, truth in turns for one in heard(rng, [s], truth, 10 * s[0]))[0]

    for _ in range(40):
        pairs += [(fix, TOWN) for _, fix in in_turn([TOWN] * 3)]
    assert len(pairs) >= 38
    assert all("apart_in_time" in fix.flags for fix, _ in pairs)
    assert judged(pairs)[1] >= 0.85
    assert not in_turn([TOWN, TOWN, go(TOWN, 150, 2000)])


SQUARE = along([(0, 0), (600, 0), (600, 600), (0, 600)] * 3, 10)


def drive(car, target, seconds, seed=0):
    rng = np.random.default_rng(seed)
    return play(one for s in range(seconds) for one in heard(rng, [(0, car(s))], target(s), s))


def test_one_car_on_a_square():
    """After a lap of a 600 m square, a target at 4 m/s and 1.3 km is within 120 m."""
    pairs = []
    for course in np.radians([30, 200, 340, 90, 270][: 1 + EFFORT]):
        start_m = np.array([300, 1600])
        path = along([start_m, start_m + 4000 * np.array([np.sin(course), np.cos(course)])], 4)
        later = [(second, fix) for second, fix in drive(SQUARE, path, 300)[0] if second >= 240]
        assert len(later) == 60
        assert all(fix.moving and abs(fix.speed_m_s - 4) < 1.5 for _, fix in later)
        pairs += [(fix, path(second)) for second, fix in later]
    miss_m, held = judged(pairs)
    assert miss_m < 120
    assert held >= 0.85


@pytest.mark.parametrize("seed", range(2 * EFFORT))
def test_an_uncalibrated_antenna_does_not_make_a_standing_transmitter_move(seed):
    rng, sent = np.random.default_rng(seed), []
    truth, terms = at(rng.normal(300, 900, 2)), rng.normal(0, 1.5, (4, 2)) @ [1, 1j]
    for s in range(260):
        true_deg = toward(SQUARE(s), truth)
        off_nose = np.radians(true_deg - toward(SQUARE(s), SQUARE(s + 1)))
        error_deg = (terms @ np.exp(1j * off_nose * np.arange(1, 5))).real + rng.normal(0, 2)
        sent.append(bearing("car", SQUARE(s), true_deg + error_deg, 4, s))
    assert not any(fix.moving for _, fix in play(sent)[0])


def test_a_straight_drive_says_that_it_cannot_tell_and_is_told_to_turn():
    target = at([300, 1300])
    fixes, locator = drive(along([(0, 0), (900, 0)], 10), lambda _: target, 60)
    assert "range_assumes_standing" in fixes[-1][1].flags
    (trail,) = locator.signal(433.92e6).trails.values()
    code, way_deg = advice(trail, fixes[-1][1])
    assert code == "cross"
    assert abs((way_deg - 90 + 180) % 360 - 180) >= 30
    fixes, locator = drive(SQUARE, lambda _: at([300, 900]), 240)
    assert not any(fix.moving for _, fix in fixes)
    assert "range_assumes_standing" not in fixes[-1][1].flags
    (trail,) = locator.signal(433.92e6).trails.values()
    assert advice(trail, fixes[-1][1]) == ("close_in", pytest.approx(19, abs=3))


def test_elevations_give_a_height():
    # At 4 km, the earth's curve and the air's bending hide 0.9 m.
    up_deg = np.degrees(np.arctan((700 - 0.9) / 4000))
    sent = [
        bearing(f"s{n}", place, toward(place, TOWN), elevation_deg=float(up_deg))
        for n, place in enumerate(STATIONS)
    ]
    assert play(sent)[0][0][1].height_m == pytest.approx(700, abs=0.3)
    sent[0].elevation_deg = sent[1].elevation_deg = 0.0
    assert play(sent)[0][0][1].height_m is None


@pytest.mark.long
@pytest.mark.parametrize("name", CITIES)
def test_four_masts_follow_a_lap(name):
    """Four masts follow a transmitter round a lap of each city, as one emitter."""
    street, bearings = city(name)[0]["street"], []
    for second, point in enumerate(street):
        for one in from_masts(name, point[0]):
            one.time_ns += second * 10**9
            bearings.append(one)
    fixes, _ = play(bearings)
    miss_m, held = judged([(fix, place_of(street[second, 1:])) for second, fix in fixes])
    assert len({fix.emitter for _, fix in fixes}) == 1
    assert miss_m < 62
    assert held >= 0.85


def test_whole_tracks_are_exported(tmp_path):
    path, rng = along([(0, 0), (3000, 0)], 25), np.random.default_rng(0)
    sent = [one for s in range(50) for one in heard(rng, enumerate(STATIONS), path(s), s)]
    files = {form: tmp_path / f"t.{form}" for form in ("geojson", "kml", "gpx")}
    done = gonio(
        "locate", write_log(tmp_path / "a.jsonl", sent), *(f"--{k}={v}" for k, v in files.items())
    )
    assert "m/s toward" in done.stdout.splitlines()[-1]
    features = json.loads(files["geojson"].read_text())["features"]
    (line,) = (one["geometry"] for one in features if one["properties"]["kind"] == "track")
    points = gpxpy.parse(files["gpx"].read_text()).tracks[0].segments[0].points
    assert len(points) == len(line["coordinates"]) == done.stdout.count("m/s") > 30
    for point, (x, y) in zip(points, line["coordinates"], strict=True):
        truth = path(point.time.timestamp() - START_NS / 1e9)
        assert np.hypot(*east_north((point.latitude, point.longitude), truth)) < 300
        assert (point.latitude, point.longitude) == pytest.approx((y, x), abs=1e-6)
    assert f"{x},{y}</coordinates></LineString>" in files["kml"].read_text()


def test_a_simulated_emitter_follows_its_route():
    emitter = Emitter(434e6, position_m=(0, 1000), route_m=[(1000, 1000)], speed_m_s=10)
    world = Landscape(Route(), [])
    azimuths = [world.paths(emitter, time_s)[0].azimuth_deg for time_s in (20, 80, 180)]
    np.testing.assert_allclose(azimuths, -np.degrees(np.arctan([0.2, 0.8, 0.2])))


@pytest.mark.parametrize("origin", [(0, 179.9999), (48.1, 11.5), (-80, -70)])
def test_short_steps_agree_with_the_geodesic(origin):
    for course in 0, 70, 225:
        there = go(origin, course, 300)
        step = earth.step_m(origin, *there)
        for found in [step.real, step.imag], earth.east_north(origin, there):
            np.testing.assert_allclose(found, east_north(origin, there), atol=0.1)


def test_bearings_that_come_late_do_not_pull_a_track_back():
    path, rng = along([(0, 0), (3000, 0)], 25), np.random.default_rng(0)
    _, locator = play(one for s in range(40) for one in heard(rng, enumerate(STATIONS), path(s), s))
    (before,) = locator.fixes
    for one in heard(rng, enumerate(STATIONS), path(36), 36):
        locator.take(one, 41)
    assert locator.step()[0].emitter == before.emitter
    assert locator.fixes == [before]
