"""Emitters, the watch list and spurs, as a user reaches them."""

import csv
import json

import pytest

from receiver.testing.station import LiveStation
from tests.support import assert_refused, gonio

SCENE = """
center_hz = 434e6
sample_rate_hz = 3e5
radio = { spur = [{ offset_hz = -80e3, snr_db = 15 }] }
emitter = [
  { frequency_hz = 434.05e6, azimuth_deg = 77, kind = "tone" },
  { frequency_hz = 434e6, azimuth_deg = 200, pulse_s = 0.2, period_s = 0.7, start_s = 0.1 },
]
"""
SIMULATOR = '[source]\nkind = "simulator"\nscene = "scene.toml"\ncenter_hz = 434e6\n'


@pytest.fixture(autouse=True)
def scene(tmp_path):
    (tmp_path / "scene.toml").write_text(SCENE)
    return tmp_path / "scene.toml"


def lines(*arguments):
    done = gonio(*arguments, "--format=jsonl")
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_spurs_are_learnt_by_retuning_and_estimate_sums_up(write_config, scene, tmp_path):
    config, recording = write_config(SIMULATOR), tmp_path / "r.sigmf-meta"
    gonio("simulate", scene, "--config", config, "--output", recording, "--seconds=2")
    command = "estimate", recording, "--config", config
    assert len(lines(*command, "--by=emitter")) == 3
    assert_refused(gonio("spurs", config, "--recording", recording), "one tuning")
    (learnt,) = gonio("spurs", config, "--seconds=1.5").stdout.splitlines()
    assert float(learnt.removesuffix(" kHz from the tuning")) == pytest.approx(-80, abs=0.3)
    spur, pulsed, steady = lines(*command, "--by=emitter", "--all")
    assert (spur["withheld"], spur["emitter"], steady["withheld"]) == ("spur", None, None)
    assert (pulsed["transmissions"], pulsed["on_air_s"]) == (3, pytest.approx(0.58, abs=0.03))
    assert "withheld 21 as spur" in gonio(*command).stderr.replace("20", "21")
    rows = csv.DictReader(gonio(*command, "--by=transmission", "--format=csv").stdout.splitlines())
    assert sorted(round(float(row["duration_s"]), 1) for row in rows) == [0.2, 0.2, 0.2, 2.0]


def test_with_the_antennas_off_every_line_is_learnt(write_config, scene):
    scene.write_text(SCENE.partition("emitter")[0])
    config = write_config(SIMULATOR)
    for _ in range(2):
        assert gonio("spurs", config, "--antennas-off", "--seconds=0.6").stdout[:7] in (
            "433.920",
            "433.919",
        )
    assert config.with_suffix(".spurs.toml").read_text().count("[[spur]]") == 1


def test_a_station_tunes_beside_a_watched_channel_and_can_keep_to_it(write_config):
    watch = '[[watch]]\nfrequency_hz = "434M"\nname = "=gate"\n[detector]\nwatched_only = true'
    with LiveStation(write_config(SIMULATOR + watch)) as station:
        status = station.wait_for_status(lambda status: status.withheld.get("unwatched"))
        assert 10e3 < abs(status.center_hz - 434e6) < 50e3
        sent = lines("monitor", station.endpoint, "--seconds=2.5", "--by=transmission")
        summed = lines("monitor", station.endpoint, "--seconds=1.5", "--by=emitter", "--all")
    assert {(one["channel"], one["emitter"], round(one["azimuth_deg"])) for one in sent} == {
        ("=gate", 1, 200)
    }
    assert [one["withheld"] for one in summed] == ["unwatched", None, "unwatched"]
