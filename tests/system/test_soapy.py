"""The `soapy` source, through the real SoapySDR library and our fake driver."""

import subprocess
import sys
import time
import urllib.request
from contextlib import closing
from itertools import islice

import msgspec
import numpy as np
import pytest

from receiver.acquire.radio.noise_gain import NoiseGain
from receiver.acquire.sources import open_source
from receiver.client import Bearing
from receiver.config import load_config
from receiver.model.tuning import Tuning
from receiver.testing.station import LiveStation
from receiver.wire.sockets import free_port
from tests.fakes.radio import NOISE_SOURCE, OFFSET_HZ, World
from tests.support import (
    CENTER_HZ,
    RING5,
    ROOT,
    Air,
    assert_refused,
    assert_resumes,
    endpoint,
    gone,
    gonio,
    off_by,
    ring,
    wave,
)

NO_REFERENCE = '[alignment]\nreference = "none"\n'
PAIR = [[0, 0, 0], [0.3, 0, 0]]


def test_five_dongles_are_aligned_again_after_each_upset(tmp_path):
    world = World(tmp_path)
    world.set(most_offset=60_000)
    config = world.config(endpoint())
    with LiveStation(config) as station:
        (bearing,) = assert_resumes(station, 1)
        assert abs(bearing.time_ns - time.time_ns()) < 30e9
        readers = station.stages()["acquire"].children()
        assert len(readers) == 5
        alignment = station.wait_for_status(lambda status: status.alignment.aligned).alignment
        assert alignment.error_deg < 0.3
        assert np.ptp(alignment.delays_samples) > 100
        for upset in (
            lambda: world.fault(3, "overflows"),
            lambda: gonio("tune", config, "--gain", 26).check_returncode(),
            lambda: gonio("tune", config, 434.5e6).check_returncode(),
        ):
            upset()
            bearing = assert_resumes(station)[-1]
        assert bearing.frequency_hz == pytest.approx(434.5e6 + OFFSET_HZ, abs=2e3)
        assert station.wait_for_status(lambda status: status.center_hz == 434.5e6).lost_blocks
        assert_refused(gonio("tune", config, 3e9), "the PLL does not lock")
        station.stages()["acquire"].kill()
        assert gone(readers)
        assert assert_resumes(station)[-1].frequency_hz > 434.5e6, "the tuning outlives a crash"
    assert world.get("noise_off_s") > world.get("noise_on_s")


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("unplugged", "serial=2"),
        *(pytest.param(one, "stopped", marks=pytest.mark.long) for one in ("stalled", "hung")),
    ],
)
def test_a_radio_that_goes_away_is_named_and_waited_for(tmp_path, fault, reason):
    world = World(tmp_path, devices=3, positions=ring(3, 0.15))
    with LiveStation(world.config(endpoint())) as station:
        assert_resumes(station)
        world.fault(2, fault)
        status = station.wait_for_status(lambda status: status.state == "no_radio")
        assert reason in status.reason
        assert not status.alignment.aligned
        world.fault(2, fault, -1)
        assert_resumes(station)


@pytest.mark.parametrize(("kind", "devices"), [("uhd", 1), ("uhd", 2), ("lime", 1), ("bladerf", 1)])
def test_radios_with_timestamps_need_no_reference_and_show_their_losses(tmp_path, kind, devices):
    world = World(tmp_path, kind, devices, PAIR if devices == 1 else ring(4))
    pulse = 'clock_source = "external"\ntime_source = "external"' * (devices > 1)
    with LiveStation(world.config(endpoint(), pulse, NO_REFERENCE)) as station:
        assert_resumes(station)
        lost = station.wait_for_status(lambda status: status.blocks).lost_blocks
        world.fault(devices - 1, "overflows")
        assert_resumes(station)
        station.wait_for_status(lambda status: status.lost_blocks > lost)


def test_a_missing_pulse_is_named(tmp_path):
    world = World(tmp_path, "uhd", 2, ring(4))
    world.set(has_pps=0)
    with LiveStation(world.config(endpoint(), 'time_source = "external"', NO_REFERENCE)) as station:
        assert "no PPS" in station.wait_for_status(lambda s: s.state == "no_radio").reason


@pytest.mark.parametrize("on_air", [False, True])
def test_a_pilot_aligns_and_has_a_bearing_only_if_it_is_on_the_air(tmp_path, on_air):
    response = wave(RING5, 250, CENTER_HZ - 150e3) if on_air else np.ones(5)
    world = World(tmp_path, "uhd", 1, more=lambda air: air.add(response, -150e3, 10e3, 30, "tone"))
    world.set(drift_deg=100)
    pilot = f'[alignment]\nreference = "pilot"\nfrequency_hz = {CENTER_HZ - 150e3}\n'
    with LiveStation(
        world.config(endpoint(), rest=pilot + "azimuth_deg = 250" * on_air)
    ) as station:
        found = {round(bearing.azimuth_deg) for bearing in station.wait_for_bearings(10)}
    assert found == ({77, 250} if on_air else {77})


def test_a_noise_source_on_a_command(tmp_path):
    world = World(tmp_path, "lime", 1, PAIR)
    world.set(drift_deg=100)
    write = "import struct,sys,time; f=open(sys.argv[1],'r+b'); f.seek(int(sys.argv[2])); "
    write += "f.write(struct.pack('d',time.monotonic()))"
    on, off = ([sys.executable, "-c", write, str(world.path), place] for place in ("24", "32"))
    commands = f"on_command = {msgspec.json.encode(on).decode()}\n"
    commands += f"off_command = {msgspec.json.encode(off).decode()}\n"
    rest = f'[alignment]\nreference = "noise"\n{commands}'
    with LiveStation(world.config(endpoint(), rest=rest)) as station:
        assert_resumes(station)


@pytest.mark.long
def test_drift_brings_the_checks_closer_and_a_clipped_reference_is_refused(tmp_path):
    world = World(tmp_path, devices=3, positions=ring(3, 0.15))
    world.drift(1.0)
    with LiveStation(
        world.config(endpoint(), rest=NOISE_SOURCE + "check_s = 3\ngain_db = 20")
    ) as station:
        state = station.wait_for_status(lambda s: s.alignment and s.alignment.drift_deg).alignment
        assert state.drift_deg > 3
        station.wait_for_status(lambda status: 1 < (status.alignment.drift_deg or 9) < 3)
        world.set(boost=12)
        status = station.wait_for_status(lambda status: status.state == "unaligned")
        assert "overloads" in status.reason


@pytest.mark.long
def test_a_slip_that_no_driver_reports_is_flagged_and_brings_the_check_forward(tmp_path):
    def carrier_alone(air):  # A slip turns its phase, and a wave from elsewhere nearly fits.
        air.samples[:] = air.noise(*air.samples.shape)
        air.arrive(77, OFFSET_HZ, kind="tone")

    world = World(tmp_path, more=carrier_alone)
    with LiveStation(world.config(endpoint())) as station:
        # After the second measurement, the next one is ten seconds away.
        station.wait_for_status(lambda status: status.alignment.measurements >= 2)
        assert not any(bearing.flags for bearing in assert_resumes(station, 8))
        world.fault(2, "slips")
        wrong = []
        for message in station.messages(30):
            if not isinstance(message, Bearing):
                if (message.alignment.drift_deg or 0) > 90:
                    break
            elif abs(off_by(message.azimuth_deg, 77)) > 1:
                wrong.append(message)
        assert 0 < len(wrong) < 30
        assert all("alignment_in_doubt" in one.flags and one.sigma_deg > 1 for one in wrong)
        assert assert_resumes(station)[-1].flags == []


def test_buffers_lost_without_a_word_give_no_wrong_bearing(tmp_path):
    world = World(tmp_path, devices=3, positions=ring(3, 0.15))
    with LiveStation(world.config(endpoint())) as station:
        for buffers in (1, 10):
            assert_resumes(station)
            world.fault(1, "lost_buffers", buffers)
        assert_resumes(station)
        station.wait_for_status(lambda status: status.lost_blocks >= 2)


@pytest.mark.long
def test_the_gain_for_the_noise_source_follows_the_frequency(tmp_path):
    world = World(tmp_path, devices=3, positions=ring(3, 0.15))
    world.set(gain_turn=0, noise_db_per_ghz=-70)
    config, gains_db = world.config(endpoint()), []
    with LiveStation(config) as station:
        for hertz in (100e6, 434e6, 900e6):
            gonio("tune", config, hertz).check_returncode()
            status = station.wait_for_status(lambda s, at=hertz: s.center_hz == at and s.bearings)
            gains_db.append(status.alignment.noise_gain_db)
    assert gains_db[0] < 5
    assert gains_db[1] == 20
    assert gains_db[2] > 40


def test_an_overload_from_the_air_does_not_move_the_gain_for_the_noise_source():
    loud, fair = (level * Air(2, 4096).samples for level in (1.0, 0.3))
    gain = NoiseGain(None)
    assert not gain.adjust(434e6, 20.0, fair, (0, 50))
    gain.confirm(434e6, 20.0)
    assert not gain.adjust(434e6, 20.0, loud, (0, 50))
    assert gain.choose(434e6, 20.0) == 20
    assert gain.adjust(100e6, 20.0, loud, (0, 50))
    assert gain.choose(100e6, 20.0) == pytest.approx(3, abs=0.3)
    assert gain.adjust(100e6, 20.0, fair / 7, (0, 50))
    assert gain.choose(100e6, 20.0) == 20


def test_a_lime_whose_clock_and_rate_differ_loses_nothing(tmp_path):
    world = World(tmp_path, "lime", 1, PAIR)
    with closing(open_source(load_config(world.config(endpoint(), rest=NO_REFERENCE)))) as source:
        blocks = list(islice(filter(None, iter(lambda: source.read(0.1), 0)), 150))
    assert blocks[-1].end_sample == sum(block.length for block in blocks) > 800_000


def azimuth_deg(source, center_hz):
    """Return the direction that a pair's phases give, once the source has this tuning."""
    blocks = (
        one for one in iter(lambda: source.read(0.1), 0) if one and one.center_hz == center_hz
    )
    first, second = np.hstack([one.samples for one in islice(blocks, 20)])
    grid = np.arange(0, 180, 0.25)
    waves = np.array([wave(PAIR, one, CENTER_HZ + OFFSET_HZ)[1] for one in grid])
    cross = np.vdot(first, second)
    assert abs(cross) > 0.5 * np.linalg.norm(first) * np.linalg.norm(second)
    return grid[np.argmax((waves.conj() * cross).real)]


def test_a_lime_keeps_its_channels_together_through_small_steps(tmp_path):
    world = World(tmp_path, "lime", 1, PAIR)
    with closing(open_source(load_config(world.config(endpoint(), rest=NO_REFERENCE)))) as source:
        for center_hz in CENTER_HZ, 434.2e6, 434.3e6, 14e6, 14.1e6, 434e6:
            source.tune(Tuning(center_hz))
            assert azimuth_deg(source, center_hz) == pytest.approx(77, abs=1)


def test_ubx_boards_get_the_clock_rate_that_makes_their_phases_repeat(tmp_path):
    world = World(tmp_path, "uhd", 1, PAIR)
    world.set(has_ubx=1)
    with closing(open_source(load_config(world.config(endpoint(), rest=NO_REFERENCE)))) as source:
        assert azimuth_deg(source, CENTER_HZ) == pytest.approx(77, abs=1)
    config = world.config(endpoint(), rest=NO_REFERENCE, tuning="center_hz = 1.2e9")
    with LiveStation(config) as station:
        station.wait_for_bearings(1)
        assert_refused(gonio("tune", config, 434e6), "dboard_clock_rate=20e6")


def test_a_bladerf_driver_without_the_meta_key_still_shows_its_losses(tmp_path):
    world = World(tmp_path, "bladerf", 1, PAIR)
    world.set(lacks_meta_key=1)
    with closing(open_source(load_config(world.config(endpoint(), rest=NO_REFERENCE)))) as source:
        blocks = filter(None, iter(lambda: source.read(0.1), 0))
        before = [next(blocks)]
        world.fault(0, "overflows")
        blocks = before + list(islice(blocks, 50))
    assert blocks[-1].end_sample > sum(block.length for block in blocks)


def test_a_scan_entry_beyond_the_radio_is_not_saved_and_never_stops_the_station(tmp_path):
    world, port = World(tmp_path, "lime", 1, [[0, 0, 0], [0.05, 0, 0]]), free_port()
    rest = f'{NO_REFERENCE}[web]\nlisten = "127.0.0.1:{port}"\ntoken = "open sesame"'
    config = world.config(endpoint(), "dwell_s = 0.3", rest, "scan_hz = [2.4e9, 1.2e9, 1.3e9]")
    with LiveStation(config) as station:
        for hertz in 1.2e9, 1.3e9, 1.2e9:
            station.wait_for_bearings(1, hertz + OFFSET_HZ, since_ns=time.time_ns())
        station.wait_for_status(lambda status: "the scan skips 2400 MHz" in status.reason)
        request = urllib.request.Request(
            f"http://127.0.0.1:{port}/api/settings",
            b'{"source.scan_hz": [1.2e9, 3.9e9]}',
            {"Authorization": "Bearer open sesame", "Content-Type": "application/json"},
        )
        with pytest.raises(urllib.error.HTTPError) as refused:
            urllib.request.urlopen(request)
        assert b"3900 MHz: the radio tunes from 0.1 to 3800 MHz" in refused.value.read()
    assert "3900" not in config.read_text()


def test_tune_outlasts_a_restart_and_reports_the_new_frequency(tmp_path, start):
    world = World(tmp_path, "uhd", 1, PAIR)
    config = world.config(endpoint(), rest=NO_REFERENCE + "settle_s = 1.5")
    with LiveStation(config) as station:
        station.wait_for_bearings(1)
        command = start("tune", config, "446M", stdout=subprocess.PIPE)
        station.wait_for_status(lambda status: status.state == "aligning")
        station.stages()["acquire"].kill()
        assert (command.stdout.read(), command.wait()) == ("Running at 446 MHz\n", 0)


def test_clipped_samples_flag_their_bearings(tmp_path):
    world = World(tmp_path, "lime", 1, PAIR)
    with LiveStation(world.config(endpoint(), rest=NO_REFERENCE)) as station:
        assert "clipped" not in assert_resumes(station)[-1].flags
        world.set(boost=15)
        assert "clipped" in assert_resumes(station)[-1].flags
        station.wait_for_status(lambda status: status.clipped_blocks)


@pytest.mark.parametrize(("stuck", "reason"), [(True, "does not switch off"), (False, "too weak")])
def test_a_broken_noise_source_gives_no_bearing_and_status_says_why(tmp_path, stuck, reason):
    world = World(tmp_path, devices=3, positions=ring(3, 0.15))
    world.set(noise_stuck=stuck)
    rest = NOISE_SOURCE + "device = 1" * (not stuck)
    with LiveStation(world.config(endpoint(), rest=rest)) as station:
        status = station.wait_for_status(lambda status: status.state == "unaligned")
        assert reason in status.reason
        assert not any(isinstance(message, Bearing) for message in station.messages(2))
        assert station.status.bearings == 0


def test_a_scan_dwells_on_each_frequency(tmp_path):
    world = World(tmp_path, "uhd", 1, PAIR)
    tuning = "scan_hz = [433e6, 435e6]\ndwell_s = 0.3"
    with LiveStation(world.config(endpoint(), rest=NO_REFERENCE, tuning=tuning)) as station:
        megahertz = [round(bearing.frequency_hz / 1e6) for bearing in assert_resumes(station, 12)]
    assert set(megahertz) == {433, 435}
    assert np.count_nonzero(np.diff(megahertz)) >= 3


@pytest.mark.parametrize(
    ("world_has", "source", "words"),
    [
        ({"can_undither": 0}, "", "dithering"),
        ({}, 'settings = { biastea = "true" }', "no setting 'biastea'"),
    ],
)
def test_what_the_driver_cannot_do_stops_the_start(tmp_path, world_has, source, words):
    world = World(tmp_path, devices=2, positions=PAIR)
    world.set(**world_has)
    done = gonio("run", world.config(endpoint(), source))
    assert done.returncode == 2
    assert words in done.stderr.splitlines()[-1]


def test_without_the_library_the_error_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setenv("GONIO_SOAPY_LIBRARY", str(tmp_path / "none.so"))
    gonio("init", "--preset", "b210", cwd=tmp_path)
    config = tmp_path / "station.toml"
    config.write_text(config.read_text().replace("tcp://127.0.0.1:5556", endpoint()))
    assert_refused(gonio("run", config), "apt install", "libsoapysdr0.8")


@pytest.mark.parametrize("preset", ["kraken-soapy", "b210", "x310", "lime", "bladerf"])
def test_each_shipped_radio_config_runs_on_a_fake_of_its_kind(tmp_path, preset):
    path = ROOT / "configs" / "stations" / f"{preset}.toml"
    shipped = load_config(path)
    kind, devices = shipped.source.devices[0].split(",")[0].split("=")[1], shipped.source.devices
    rate_hz = shipped.source.sample_rate_hz

    def pilot(air):
        if hertz := getattr(shipped.alignment, "frequency_hz", None):
            air.add(np.ones(2), hertz - CENTER_HZ, 10e3, 30, "tone")

    world = World(tmp_path, kind, len(devices), shipped.array.positions, rate_hz, pilot)
    text = path.read_text().replace('kind = "soapy"', f'kind = "soapy"\nquirks = "{kind}"')
    for real, fake in zip(devices, world.device_strings(), strict=True):
        text = text.replace(f'"{real}"', f'"{fake}"')
    (tmp_path / "station.toml").write_text(f'{text}\n[publish]\nendpoint = "{endpoint()}"')
    assert all("gonio_fake" in one for one in load_config(tmp_path / "station.toml").source.devices)
    with LiveStation(tmp_path / "station.toml") as station:
        assert_resumes(station)
