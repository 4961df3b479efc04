"""Drives round the full-wave roof array. `pytest -s` prints the figures."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from dsp.drive.coverage import Coverage
from dsp.drive.points import Heard
from dsp.errors import InputError
from receiver.calibrate.drive import Trip, calibrate_drive, follow
from receiver.config import load_config
from tests.support import (
    ARRAYS,
    CENTER_HZ,
    RING5,
    Air,
    assert_refused,
    calibrated,
    errors_of,
    gonio,
    off_by,
    read_table,
    rms,
    row_by_row,
    station,
    wave,
)

HERTZ, AZIMUTHS, _, ROWS = (c[270:360] for c in read_table(ARRAYS / "roof5" / "truth.csv"))
START_S, HEADING_DEG = 1_800_000_000, 40
PLACE = f"heading_deg = {HEADING_DEG}\nlatitude_deg = 48.0\nlongitude_deg = 11.0"
STATION = (ARRAYS / "roof5" / "station.toml").read_text().replace('name = "roof5"', PLACE)


def response(azimuth_deg):
    closed = np.append(AZIMUTHS, AZIMUTHS[0] + 360), np.vstack([ROWS, ROWS[0]]) / rms(abs(ROWS))
    return CubicSpline(*closed, bc_type="periodic")(azimuth_deg)


def lap(time_s, uneven=0.0, degrees=360):
    turns = time_s / 180
    return 10 + degrees * (turns + uneven * np.sin(2 * np.pi * 2.5 * turns) / (2 * np.pi * 2.5))


def write_track(path, time_s, north_east_m, rng, course=None):
    """On WGS84 at 48 N, a degree is 111,190 m north and 74,625 m east."""
    place = north_east_m + rng.normal(0, 3, (len(time_s), 2)).view(complex)[:, 0]
    columns = [START_S + time_s, 48 + place.real / 111_190, 11 + place.imag / 74_625]
    header = "time,lat,lon" + ",course" * (course is not None)
    rows = np.transpose(columns + [course] * (course is not None))
    np.savetxt(path, rows, "%.7f", ",", header=header, comments="")
    return path


def walk(folder, seed, uneven=0.0, late_s=0.0, corrupt=False, degrees=360):
    """Return what the array hears at 25 dB, and the trip. Its clock is slow by `late_s`."""
    air, time_s, fixes_s = Air(1, 1, seed=seed), np.arange(0.05, 180, 0.1), np.arange(0.0, 181)
    azimuth = lap(time_s, uneven, degrees)
    rows, snr = response(azimuth), np.full(len(time_s), 316.0)
    for kind, start in enumerate(air.rng.choice(180, 18, replace=False) * 10 if corrupt else ()):
        span, other = slice(start, start + 10), response(air.rng.uniform(0, 360))
        if kind % 3 == 0:
            snr[span] = 0
        else:
            rows[span] = other if kind % 3 == 1 else rows[span] + 0.5 * other
    rows = (rows + 0.003 * air.noise(*rows.shape)) * air.noise(len(rows), 1)
    place = 300 * np.exp(1j * np.radians(HEADING_DEG - lap(fixes_s, uneven, degrees)))
    place[air.rng.choice(180, 5)] += 80 * corrupt
    trip = Trip(write_track(folder / "track.csv", fixes_s, place, air.rng), CENTER_HZ)
    return Heard(START_S + time_s - late_s, snr, np.ones(len(snr), int), rows), trip


@pytest.fixture
def config(tmp_path):
    (tmp_path / "station.toml").write_text(STATION)
    return load_config(tmp_path / "station.toml")


def judge(heard, trip, config):
    drive = follow(heard, trip, config)
    outcome = calibrate_drive(drive, trip, config)
    bearings = row_by_row(config, outcome.calibration, HERTZ[::2], ROWS[::2])
    return drive, outcome, bearings, errors_of(bearings, AZIMUTHS[::2])


@pytest.mark.parametrize("seed", range(3))
def test_one_even_lap(tmp_path, config, seed):
    drive, outcome, bearings, errors = judge(*walk(tmp_path, seed), config)
    print(f"\neven lap: {rms(errors):.2f} RMS, sigma {rms([b.sigma_deg for b in bearings]):.2f}")
    assert rms(errors) < 0.3
    assert drive.offset is None
    assert "cannot be estimated" in " ".join(outcome.notes)


@pytest.mark.parametrize(("seed", "uneven"), [(0, 0.5), (1, 0.2), (2, 0.9), (3, 0.35)])
def test_an_uneven_lap_with_bad_points_and_a_slow_clock(tmp_path, config, seed, uneven):
    drive, _, _, errors = judge(*walk(tmp_path, seed, uneven, 2.0, corrupt=True), config)
    print(f"\nhard lap: {rms(errors):.2f} RMS, {drive.offset}, {drive.dropped}")
    assert rms(errors) < 0.5
    assert drive.offset.seconds == pytest.approx(2, abs=0.2)
    assert drive.dropped["in pauses"] == 60
    assert 80 < drive.dropped["with other users"] + drive.dropped["as multipath"] < 200


def test_a_wrong_heading_is_not_taken_for_a_slow_clock(tmp_path, config):
    turned = msgspec.structs.replace(config.station, heading_deg=HEADING_DEG + 9)
    drive = follow(*walk(tmp_path, 0, 0.9), msgspec.structs.replace(config, station=turned))
    assert not drive.offset.by_heading
    assert abs(drive.offset.seconds) < 0.7


def test_directions_never_visited_are_flagged(tmp_path, config):
    _, outcome, bearings, _ = judge(*walk(tmp_path, 0, degrees=200), config)
    assert "Never visited" in outcome.notes[-1]
    for bearing, azimuth in zip(bearings, AZIMUTHS[::2], strict=True):
        if min(abs(azimuth - 10), abs(azimuth - 210)) > 6:
            assert ("outside_calibration" in bearing.flags) == (not 10 < azimuth < 210)


@pytest.mark.parametrize("seed", range(2))
def test_a_third_of_a_lap_leaves_the_rest_as_it_was(tmp_path, config, seed):
    rest = np.abs(off_by(AZIMUTHS[::2], 70)) > 70
    plain = errors_of(row_by_row(config, None, HERTZ[::2], ROWS[::2]), AZIMUTHS[::2])
    errors = judge(*walk(tmp_path, seed, degrees=120), config)[3]
    assert errors[rest] == pytest.approx(plain[rest], abs=0.1)
    config.use_calibration(config.store.add(calibrated("roof5")[1]).id)
    _, outcome, bearings, errors = judge(*walk(tmp_path, seed, degrees=120), config)
    assert "stays" in outcome.notes[-1]
    assert rms(errors[rest]) < 0.2 < 1.5 < rms(plain[rest])
    assert rms(errors[~rest]) < 0.5
    assert not any(one.flags for one in bearings)


@pytest.mark.parametrize(("has_course", "limit"), [(True, 0.5), (False, 1.0)])
def test_a_vehicle_that_turns_circles_near_a_transmitter(tmp_path, config, has_course, limit):
    def circle(time_s):
        return 400 + 60 * np.exp(2j * np.pi * time_s / 60), 360 * time_s / 60 + 90

    air, time_s, fixes_s = Air(1, 1), np.arange(0.05, 180, 0.1), np.arange(0.0, 181)
    place, course = circle(time_s)
    rows = response(course + HEADING_DEG - np.angle(-place, deg=True))
    heard = Heard(START_S + time_s, np.full(1800, 316.0), np.ones(1800, int), rows)
    place, course = circle(fixes_s)
    course = (course + air.rng.normal(0, 1, 181)) % 360 if has_course else None
    track = write_track(tmp_path / "t.csv", fixes_s, place, air.rng, course)
    errors = judge(heard, Trip(track, CENTER_HZ, (48.0, 11.0)), config)[3]
    print(f"\nvehicle, course={has_course}: {rms(errors):.2f} RMS")
    assert rms(errors) < limit


def test_points_too_near_and_tracks_of_another_day_are_named(tmp_path, config):
    heard, trip = walk(tmp_path, 0)
    with pytest.raises(InputError, match=r"only 0 of 1800 points are usable: .*too near"):
        follow(heard, replace(trip, gps_error_m=40), config)
    with pytest.raises(InputError, match=r"runs from 2027-01-15 08:00:00.*time zone"):
        follow(replace(heard, time_s=heard.time_s + 3600), trip, config)


def test_coverage_names_the_missing_compass_arcs():
    coverage = Coverage(station().search, CENTER_HZ)
    for azimuth in np.r_[30.5:100, 200.5:300]:
        coverage.add(wave(RING5, azimuth), 100)
    assert coverage.missing(0) == "160 to 260, 330 to 60"


def test_the_command_from_samples_to_a_report(tmp_path, config):
    trip = walk(tmp_path, 0)[1]
    air = Air(5, 180 * 20_000, 20e3, CENTER_HZ - 4e3)
    rows = response(lap(air.time_s[::100])).T.astype("c8").repeat(100, axis=1)
    air.samples += rows * air.signal(4e3, 6e3, 25)
    meta = air.save(tmp_path / "r")
    command = "calibrate", "drive", meta, "--track", trip.track, "--frequency", "433.92M"
    command += "--config=station.toml", "--report=drive.html"
    assert_refused(gonio(*command, cwd=tmp_path), "core:datetime")
    dated = '"core:datetime": "2027-01-15T08:00:00Z", "core:frequency"'
    meta.write_text(meta.read_text().replace('"core:frequency"', dated))
    done = gonio(*command, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Track and coverage" in (tmp_path / "drive.html").read_text()
    bearings = row_by_row(config, *config.load_calibrations(), HERTZ, ROWS)
    print(f"\nfrom samples: {rms(errors_of(bearings, AZIMUTHS)):.2f} RMS\n{done.stdout}")
    assert rms(errors_of(bearings, AZIMUTHS)) < 0.3
