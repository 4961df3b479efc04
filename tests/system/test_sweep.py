"""Sweeping a range with each kind of radio."""

import json
import time
from contextlib import closing

import numpy as np
import pytest

from receiver.acquire.sources import open_source
from receiver.acquire.sources.tuner import Tuner
from receiver.client import Bearing, Status
from receiver.config import load_config
from receiver.model.tuning import Tuning
from receiver.testing.station import LiveStation
from tests.evidence import evidence
from tests.fakes.radio import AZIMUTH_DEG, World
from tests.fakes.servers import Heimdall
from tests.fakes.standin import standin
from tests.support import endpoint, gonio, off_by, ring


@pytest.mark.long
def test_two_minutes_on_a_kraken(tmp_path, monkeypatch):
    """A KrakenSDR sweeps 400 to 470 MHz in 15 s, and in two minutes finds one on for 5 s in 17."""
    rng = np.random.default_rng(5)
    hertz = (400.3e6 + 2.25e6 * np.arange(31) + rng.uniform(0, 1.5e6, 31)).round(-3)
    keying = [(17, 5)] + [(period, period / 2) for period in rng.uniform(3, 30, 10)] + [(1, 1)] * 20
    air = [
        (f, 97 * n % 360, rng.uniform(0.01, 0.1), 3 * (n % 2), *keying[n])
        for n, f in enumerate(rng.permutation(hertz))
    ]
    changes = {"source.center_hz": None, "source.scan_hz": "400M:470M", "history.max_days": 9}
    with LiveStation(config := standin(tmp_path, monkeypatch, air, changes)) as station:
        station.wait_for_status(lambda status: status.state == "running", 60)
        messages = list(station.messages(120))
    statuses = [one for one in messages if isinstance(one, Status)]
    passes_s = list({s.scan.passes: s.scan.pass_s for s in statuses if s.scan.passes}.values())
    truth, errors = np.array(air), []
    for one in (one for one in messages if isinstance(one, Bearing)):
        own = truth[np.abs(truth[:, 0] - one.frequency_hz).argmin()]
        # The stand-in keys each dongle at a slightly different sample, so a click has no direction.
        click = one.duration_s < 0.003
        assert abs(own[0] - one.frequency_hz) < (5e4 if click else 5e3), one
        errors += [off_by(one.bearing_deg, own[1])] * (not click)
    rows = [
        json.loads(line) for line in gonio("survey", config, "--format=jsonl").stdout.splitlines()
    ]
    lasting = [row for row in rows if row["occupancy"] * row["observed_s"] > 0.005]
    found = [[r for r in lasting if abs(r["frequency_hz"] - f) < 5e3] for f in truth[:, 0]]
    shares = [sum(row["occupancy"] for row in some) for some in found]
    evidence(
        f"passes of {min(passes_s):.1f} to {max(passes_s):.1f} s; {sum(map(bool, found))} of 31 "
        f"found, in {len(rows)} rows; the worst of {len(errors)} bearings is "
        f"{np.abs(errors).max():.2f} degrees off; occupancy {np.mean(shares[11:]):.0%} if steady, "
        f"and {np.mean(shares[1:11]):.0%} if keyed at half",
        "seconds",
        passes_s,
        "pass",
        limits=[15],
    )
    assert max(passes_s) <= 15
    assert [len(some) for some in found] == [1] * 31
    assert np.abs(errors).max() < 2
    assert min(shares[11:]) > 0.95
    assert np.mean(shares[1:11]) == pytest.approx(0.5, abs=0.15)
    assert {one.state for one in statuses} == {"running"}


def test_dongles_are_aligned_after_each_look_and_a_slip_gives_no_wrong_bearing(tmp_path):
    # This radio hears its emitter beside every tuning, as it is at 434 MHz.
    world = World(tmp_path, devices=3, positions=ring(3, 0.15))
    with LiveStation(config := world.config(endpoint(), tuning='scan_hz = "433M:435M"')) as station:
        bearings = station.wait_for_bearings(8)
        world.fault(1, "slips")
        bearings += station.wait_for_bearings(10, timeout_s=60)
        status = station.wait_for_status(lambda one: one.scan and one.scan.passes > 1)
        assert status.scan.ranges_hz == [(433e6, 435e6)]
        assert gonio("tune", config, "434M").stdout == "Running at 434 MHz\n"
        station.wait_for_status(lambda one: one.scan and one.scan.held and one.center_hz == 434e6)
        bearings += station.wait_for_bearings(3, 434.1e6, since_ns=time.time_ns())
        assert gonio("tune", config, "--resume").stdout == "Scanning\n"
        station.wait_for_status(
            lambda one: one.scan and not one.scan.held and one.center_hz != 434e6
        )
    assert len({round(one.frequency_hz, -5) for one in bearings}) > 4
    assert np.abs(off_by([one.azimuth_deg for one in bearings], AZIMUTH_DEG)).max() < 1.5


@pytest.mark.long  # It needs a core to itself: on a starved machine it can wait a minute in vain.
def test_a_band_that_overloads_gets_less_gain_and_its_levels_stay(tmp_path):
    world = World(tmp_path, devices=3, positions=ring(3, 0.15))
    world.set(gain_turn=0)
    with LiveStation(world.config(endpoint(), tuning='scan_hz = "433.9M:434.1M"')) as station:
        calm = station.wait_for_bearings(2)[-1]
        world.set(boost=14)
        messages, since_ns = station.messages(60), time.time_ns() + 3e8
        bearings = (one for one in messages if isinstance(one, Bearing) and not one.flags)
        loud = next(one for one in bearings if one.time_ns > since_ns)
    assert loud.level_dbfs - calm.level_dbfs == pytest.approx(20 * np.log10(14), abs=1)


def test_heimdall_v2_listens_side_by_side_goes_in_steps_and_is_left_as_it_was(
    write_config, tmp_path
):
    mock = Heimdall(2)
    config = load_config(write_config(mock.source() + 'scan_hz = "1200M:1204M"\ngain_db = 20.7'))
    blocks, deadline = [], time.monotonic() + 60
    with closing(open_source(config)) as source:
        tuner = Tuner(config, source, tmp_path / "note")
        while not (blocks and len(tuner.spectra) >= 10 and mock.spread):
            assert time.monotonic() < deadline
            block = source.read(0.1)
            blocks += filter(None, [block and tuner.passed(block)])
            tuner.attend()
            if blocks and not mock.spread and len(blocks) > 8:
                tuner.schedule._sweep_at_s = 0
        assert mock.delay_ms == 100
    mock.stop()
    assert (mock.delay_ms, mock.spread, mock.violations) == (3000, False, [])
    assert not any(block.look.tuners_hz for block in blocks)
    starts_hz = np.unique([one.start_hz for one in tuner.spectra[:10]])
    assert np.diff(starts_hz) == pytest.approx(0.8 * 600e3, rel=0.01)


def test_the_first_firmware_sweeps_with_all_its_channels(write_config, tmp_path):
    mock = Heimdall(1)
    config = load_config(write_config(mock.source() + 'scan_hz = "900M:901M"'))
    with closing(open_source(config)) as source:
        tuner, centers_hz = Tuner(config, source, tmp_path / "note"), set()
        while len(centers_hz) < 4:
            if block := source.read(0.1):
                centers_hz.add(tuner.passed(block).look.center_hz)
            tuner.attend()
        tuner.ask(Tuning(434e6))
        assert tuner.report().held
    mock.stop()
    assert not mock.violations
    assert all(900e6 <= one <= 901e6 for one in centers_hz)
