"""A moving station: its pose, and its fixes among reflections."""

import json
import sqlite3
from datetime import UTC, datetime
from functools import cache

import numpy as np
import pytest
from pmtiles.tile import Compression, TileType, zxy_to_tileid
from pmtiles.writer import write

from dsp.errors import InputError
from receiver.acquire.gpsd import Navigator
from receiver.config.outputs import Locate
from receiver.config.tables import Gpsd, Station
from receiver.files.tiles import TileFile
from receiver.locate.hunts import read_hunts, write_hunts
from receiver.locate.locator import Locator
from tests.cities import CITIES, city, from_masts, lap, place_of
from tests.evidence import evidence
from tests.fleet import START_NS, TOWN, bearing, go, inside, toward
from tests.receiver.test_locate import miss_m
from tests.support import ROOT, assert_refused, gonio

START_S = START_NS // 10**9


def last_fix(bearings):
    locator = Locator(Locate())
    for one in bearings:
        locator.take(one, 0.0)
    return (locator.step() or [None])[-1]


def lap_fixes(name, masts):
    truths = (place_of(city(name)[0]["mast"][mast, 1:]) for mast in masts)
    return list(zip((last_fix(lap(name, mast)) for mast in masts), truths, strict=True))


def test_a_lap_of_munich_is_not_misled_by_the_street_that_guides_the_signal():
    ((fix, truth),) = lap_fixes("munich", [0])
    assert miss_m(fix, truth) < 50
    assert inside(fix, truth)


@pytest.mark.long
def test_a_lap_to_each_mast():
    """An uncalibrated car's lap misses by a median of 16 m or less, with 7 of 8 inside."""
    found = [one for name in CITIES for one in lap_fixes(name, range(4))]
    misses = np.array([miss_m(*one) for one in found])
    held = sum(inside(*one) for one in found)
    evidence(
        f"misses of {misses.round().tolist()} m; median {np.median(misses):.0f} m; "
        f"{held} of 8 inside",
        "miss, m",
        misses,
        log=True,
    )
    assert np.median(misses) <= 16
    assert np.sum(misses > 100) < 3
    assert held >= 7


@cache
def mast_fixes(name):
    places = city(name)[0]
    points = np.vstack([places["roof"], places["street"][3 :: len(places["street"]) // 60]])
    found = [(last_fix(from_masts(name, one[0])), place_of(one[1:])) for one in points]
    return found, [(fix, truth) for fix, truth in found if fix and fix.place]


@pytest.mark.long
@pytest.mark.parametrize("name", CITIES)
def test_four_masts_to_roofs_and_streets(name):
    """Four calibrated masts fix 90 % of places, with 88 % inside the ellipse."""
    found, fixed = mast_fixes(name)
    misses, held = [miss_m(*one) for one in fixed], np.mean([inside(*one) for one in fixed])
    axis_m = np.median([fix.semi_major_m for fix, _ in fixed])
    evidence(
        f"{name}: {len(fixed)} of {len(found)} fixed, {held:.0%} inside; "
        f"median miss {np.median(misses):.0f} m, semi-axis {axis_m:.0f} m",
        "miss, m",
        misses,
        log=True,
    )
    assert len(fixed) >= 0.9 * len(found)
    assert held >= 0.88
    assert axis_m < 320


@pytest.mark.long
def test_four_masts_in_munich():
    """In Munich, their median miss is under 20 m."""
    misses = [miss_m(*one) for one in mast_fixes("munich")[1]]
    evidence(f"{np.median(misses):.1f} m", "miss, m", misses, limits=[20], log=True)
    assert np.median(misses) < 20


def drive(truth, seconds, *, wall=None, reflected=0.0, askew_deg=0.0, seed=0):
    """Yield a bearing a second, round a circle of 600 m. The first part hears only the wall."""
    rng = np.random.default_rng(seed)
    for second in range(seconds):
        here, echo = go(TOWN, second, 600), second % 360 < 360 * reflected
        toward_deg = toward(here, wall if echo else truth) + askew_deg + rng.normal(0, 2)
        one = bearing(
            "car", here, toward_deg, sigma_deg=2.0, snr_db=(18 if echo else 28) + rng.normal(0, 3)
        )
        one.time_ns = START_NS + second * 10**9
        yield one


def test_a_reflector_that_is_heard_for_longer_does_not_win_over_its_source():
    truth, wall = go(TOWN, 270, 300), go(TOWN, 100, 950)
    fix = last_fix(drive(truth, 360, wall=wall, reflected=0.55))
    assert miss_m(fix, truth) < 15
    assert inside(fix, truth)


@pytest.mark.parametrize("seconds", [90, 360])
def test_a_steady_error_of_heading_is_in_the_ellipse(seconds):
    truth = go(TOWN, 45, 1500)
    assert inside(last_fix(drive(truth, seconds, askew_deg=3.0)), truth)


def test_a_long_drive_takes_bounded_memory_and_outlasts_a_restart(tmp_path):
    truth, locator = go(TOWN, 45, 200), Locator(Locate())
    for one in drive(truth, 700):
        locator.take(one, 0.0)
    before = locator.step()[-1]
    assert locator.hunt(before.frequency_hz)
    write_hunts(path := tmp_path / "hunt.json", locator.hunts())
    (hunt,) = read_hunts(path)
    assert 100 < len(hunt.places) <= 400
    (again := Locator(Locate())).resume(hunt)
    assert miss_m(again.fixes[0], before.place) < 2
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(InputError, match=r"hunt\.json"):
        read_hunts(path)


def report(second, **keys):
    when = datetime.fromtimestamp(START_S + second, UTC).isoformat()
    fix = {"class": "TPV", "mode": 3, "time": when, "lat": 48.137, "lon": 11.575}
    return json.dumps(fix | keys).encode() + b"\n"


@pytest.mark.parametrize("clock_s", [0, -86400 * 400])
def test_a_turning_car_has_the_heading_of_the_bearings_own_time(clock_s):
    def true_deg(time_s):
        return 350 + 18 * np.clip(time_s - 3.4, 0, 5)

    navigator, now_s = Navigator(Gpsd(), Station()), START_S + clock_s
    for second in range(12):  # Each epoch comes three times, and only once with its velocity.
        for keys in {}, {"speed": 8, "track": true_deg(second) % 360}, {}:
            navigator.feed(report(second, **keys), now_s + second + 0.03)
    for time_s in np.arange(0.5, 11, 0.1):
        pose = navigator.pose(now_s + time_s)
        error = abs((pose.heading_deg - true_deg(time_s) + 180) % 360 - 180)
        assert error < min(2 * pose.sigma_deg, 5)
        assert pose.turning or not 3.1 < time_s < 8.9
    assert navigator.pose(now_s + 1.5).sigma_deg < 1
    assert navigator.awaits(now_s + 11.5)


@pytest.mark.parametrize(("given", "expected_deg"), [(None, 112.8), (-3.0, 97.0)])
def test_a_magnetic_compass_gets_the_declination(given, expected_deg):
    """San Francisco's is near 13 degrees east in the late 2020s."""
    navigator = Navigator(Gpsd(declination_deg=given), Station())
    navigator.feed(report(0, lat=37.77, lon=-122.42) + b'{"class":"ATT","mheading":100}\n', START_S)
    assert navigator.pose(START_S).heading_deg == pytest.approx(expected_deg, abs=0.6)


@pytest.mark.parametrize(
    ("sent", "expected_deg"),
    [
        (b"$HCHDG,98.3,1.7,E,12.6,W*51", 110),
        (b"$HCHDM,100.0,M*28", 110),
        (b"$HEHDT,100.0,T*2E\r\n$HCHDM,50.0,M", 100),
        (b'$OHPR,100.0,1.0,2.0,21.0\r\n{"class":"ATT","heading":100.0}', 110),
        (b"$HCHDM,100.0,M*00\r\n$GPTHS,100.0,V\r\n$HCHDM,,M\r\n$HCHDM,nan,M\r\n$", None),
    ],
)
def test_a_compass_is_read_from_its_sentences(sent, expected_deg):
    navigator = Navigator(Gpsd(declination_deg=10.0), Station())
    navigator.feed(report(0) + sent + b"\r\n", START_S)
    assert navigator.pose(START_S).heading_deg == pytest.approx(expected_deg)


def test_a_recorded_drive_is_replayed_and_located(tmp_path):
    scene = (
        (ROOT / "configs/scenes/hunt.toml").read_text().replace("speed_m_s = 16", "speed_m_s = 40")
    )
    (tmp_path / "s.toml").write_text(
        scene.replace("3e5", "1e5").replace("434e6", "433.9e6").replace("434.075e6", "433.87e6")
    )

    def run(line):
        return gonio(*line.split(), cwd=tmp_path)

    run("simulate s.toml --output r.sigmf-meta --track t.csv --seconds 18").check_returncode()
    lines = run("estimate r.sigmf-meta --track t.csv --format jsonl").stdout
    (tmp_path / "b.jsonl").write_text(lines)
    assert any("turning" in json.loads(line)["flags"] for line in lines.splitlines())
    fixes = [json.loads(line) for line in run("locate b.jsonl --format jsonl").stdout.splitlines()]
    fix = [one for one in fixes if one["frequency_hz"] > 433.9e6][-1]
    truth = go((48.137, 11.575), np.degrees(np.arctan2(240, 390)), np.hypot(240, 390))
    assert abs(fix["latitude_deg"] - truth[0]) + abs(fix["longitude_deg"] - truth[1]) < 6e-4
    assert_refused(
        run("estimate r.sigmf-meta --track t.csv --clock-offset 7200"), "t.csv", "time zone"
    )
    rows = (tmp_path / "t.csv").read_text().splitlines()
    parked = [row.split(",")[0] + ",48,11" for row in rows[1:]]
    (tmp_path / "t.csv").write_text("\n".join(rows[:1] + parked))
    done = run("estimate r.sigmf-meta --track t.csv --format jsonl")
    assert not done.stdout
    assert "no_heading" in done.stderr


PICTURE = b"\x89PNG and so on"


def write_mbtiles(path, picture=PICTURE, tiles=((3, 4, 5),)):
    with sqlite3.connect(path) as database:
        database.execute("CREATE TABLE metadata (name, value)")
        database.execute("INSERT INTO metadata VALUES ('attribution', '<a>&copy; Mapmakers</a>')")
        database.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        database.executemany(
            "INSERT INTO tiles VALUES (?, ?, ?, ?)", [(*one, picture) for one in tiles]
        )


def test_offline_maps(tmp_path):
    write_mbtiles(tmp_path / "a #1.mbtiles")
    with write(tmp_path / "b.pmtiles") as writer:
        writer.write_tile(zxy_to_tileid(3, 4, 2), PICTURE)
        writer.finalize({"tile_type": TileType.PNG, "tile_compression": Compression.NONE}, {})
    for name in "a #1.mbtiles", "b.pmtiles":  # MBTiles counts its rows from the south.
        tiles = TileFile(tmp_path / name)
        assert (tiles.tile(3, 4, 2), tiles.tile(3, 4, 5), tiles.zooms) == (PICTURE, None, (3, 3))
        (tmp_path / "cut").write_bytes((tmp_path / name).read_bytes()[:110])
        with pytest.raises(InputError, match="not a whole"):
            TileFile(tmp_path / "cut")
    write_mbtiles(tmp_path / "c.mbtiles", b"\x1f\x8b")
    with pytest.raises(InputError, match="vector"):
        TileFile(tmp_path / "c.mbtiles")
