"""The commands that need no running station, as a user types them."""

import csv
import json
import shutil

import numpy as np
import pytest

from receiver.config import load_config
from tests.support import ARRAYS, RING5, ROOT, Air, assert_refused, gonio, off_by

ROOF = ARRAYS / "roof5" / "station.toml"
BEARING_KEYS = {
    *("version", "station", "time_ns", "duration_s", "frequency_hz", "bandwidth_hz"),
    *("azimuth_deg", "elevation_deg", "bearing_deg", "sigma_deg", "snr_db"),
    *("calibration", "sector"),
}


def test_from_init_to_calibrated_bearings(tmp_path):
    def run(line):
        done = gonio(*line.split(), cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def errors():
        lines = run("estimate r.sigmf-meta --config station.toml --format jsonl").splitlines()
        bearings = [json.loads(line) for line in lines]
        assert all(set(bearing) >= BEARING_KEYS for bearing in bearings)
        link = [b["azimuth_deg"] for b in bearings if abs(b["frequency_hz"] - 433.7e6) < 1e4]
        assert len(link) == 3
        return np.abs(off_by(link, 141)), {bearing["calibration"] for bearing in bearings}

    shutil.copy(ROOT / "configs" / "scenes" / "roof.toml", tmp_path)
    run("init")
    run("simulate roof.toml --output r.sigmf-meta --seconds 0.3 --sweep sweep.csv")
    before, none = errors()
    report = run("calibrate sweep sweep.csv --config station.toml")
    after, (identity,) = errors()
    assert after.max() < 0.3 < before.min()
    assert none == {None}
    assert identity in report
    assert "degrees before" in report


def test_calibrate_says_when_it_does_not_help(tmp_path):
    table = ARRAYS / "backed8" / "sweep.csv"
    options = "--config", ARRAYS / "backed8" / "station.toml", "--output", tmp_path / "c"
    assert "does not help" in gonio("calibrate", "sweep", table, *options, "--sectors=1").stdout


def test_csv_keeps_a_stations_name_as_text(tmp_path):
    config = tmp_path / "station.toml"
    config.write_text(ROOF.read_text().replace('"roof5"', """'=1+1, "x"'"""))
    recording = Air().arrive(77, 3e5).save(tmp_path / "r")
    done = gonio("estimate", recording, "--config", config, "--format", "csv")
    (row,) = csv.DictReader(done.stdout.splitlines())
    assert row["station"] == '\'=1+1, "x"'
    assert float(row["bearing_deg"]) == pytest.approx(283, abs=0.2)


def test_bad_samples_are_named_and_the_good_ones_still_give_bearings(tmp_path):
    air = Air(samples=500_000).arrive(77, 3e5)
    air.samples[2, 1000] = np.nan
    done = gonio("estimate", air.save(tmp_path / "r"), "--config", ROOF, "--format", "jsonl")
    assert_refused(done, "r.sigmf-meta", "not finite", "1 of 2")
    assert json.loads(done.stdout)["azimuth_deg"] == pytest.approx(77, abs=0.2)


def test_the_kraken_preset_numbers_its_elements_clockwise(tmp_path):
    assert gonio("init", "--preset", "kraken", cwd=tmp_path).returncode == 0
    positions = load_config(tmp_path / "station.toml").array.positions
    np.testing.assert_allclose(positions, RING5 * [1, -1, 1], atol=1e-9)
    assert_refused(gonio("init", cwd=tmp_path), "station.toml", "exists")


@pytest.mark.parametrize("preset", sorted((ROOT / "configs" / "stations").glob("*.toml")))
def test_every_preset_is_a_valid_config(tmp_path, preset):
    gonio("init", "--preset", preset.stem, cwd=tmp_path)
    assert load_config(tmp_path / "station.toml").channels >= 2


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("estimate r --config none.toml", "none.toml"),
        ("estimate none --config roof.toml", "none"),
        ("estimate short --config roof.toml", "too short"),
        ("estimate r --config roof.toml --calibration roof.toml", "not a Gonio calibration"),
        ("estimate r --config roof.toml --format xml", "xml"),
        ("estimate r", "--config"),
        ("calibrate sweep roof.toml --config roof.toml", "frequency_hz"),
        ("calibrate sweep s.csv --config roof.toml --sectors 0", "--sectors"),
        ("calibrate sweep s.csv --config roof.toml --output s.csv", "one of the inputs"),
        ("simulate roof.toml --output x", "unknown key"),
        ("simulate roof.toml", "--endpoint"),
        ("monitor 5556", "tcp://HOST:PORT"),
        ("run roof.toml --seconds -1", "--seconds"),
        ("init --preset other", "kraken"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, line, word):
    shutil.copy(ROOF, tmp_path / "roof.toml")
    Air(samples=1000).save(tmp_path / "r")
    Air(samples=100).save(tmp_path / "short")
    done = gonio(*line.split(), cwd=tmp_path)
    assert_refused(done, word)
    assert not done.stdout


def test_a_channel_list_becomes_watched_channels(tmp_path):
    from_list = tmp_path / "s.toml"
    gonio("init", from_list, "--from", ROOT / "tests/data/cases/chirp.csv").check_returncode()
    config = load_config(from_list)
    assert [(w.name, w.frequency_hz) for w in config.watches] == [
        ("Fox", 146.565e6),
        ("Call", 146.52e6),
    ]
    assert abs(config.source.center_hz - 146.54e6) < 1e5
    (table := tmp_path / "list.txt").write_text(
        'Label;Frequency (kHz)\n"a ""b"" \\";433 500\nc;433500\n;446006,25\n'
    )
    gonio("init", from_list, "--from", table, "--preset=kraken", "--force").check_returncode()
    config = load_config(from_list)
    assert [w.label for w in config.watches] == ['a "b" \\ / c', "446.00625 MHz"]
    assert config.source.scan_hz == [433.5e6, 446.00625e6]
    table.write_text("name,frequency\n" + "".join(f"x,{430 + n / 1e3}\n" for n in range(1001)))
    assert_refused(gonio("init", "-", "--from", table), "1001 channels", "1000")
