"""The `heimdall` source against mocks of both firmwares."""

import select
import socket
import time
from contextlib import closing

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from receiver.acquire import steering
from receiver.acquire.sources import open_source
from receiver.config import load_config
from receiver.model.tuning import Tuning
from receiver.testing.station import LiveStation
from receiver.wire.heimdall import frames
from receiver.wire.heimdall.connection import Connection
from receiver.wire.iq import MAX_PAYLOAD_BYTES, BadBlockError
from tests.fakes.servers import SAMPLES, UNUSABLE, Heimdall, v1_header, v2_header
from tests.support import CENTER_HZ, RING5, assert_refused, assert_resumes, gonio, wave


@pytest.fixture(params=[1, 2])
def mock(request):
    server = Heimdall(request.param)
    yield server
    server.stop()
    assert not server.violations


def test_only_usable_frames_give_bearings_and_the_control_port_is_left_alone(mock, write_config):
    config = write_config(mock.source())
    with LiveStation(config) as station:
        bearing = assert_resumes(station)[-1]
        assert bearing.frequency_hz == pytest.approx(CENTER_HZ + 100e3, abs=2e3)
        for flags in UNUSABLE[mock.version]:
            mock.script.extend([flags] * 6)
        mock.script.extend([{"state": 2}] * 60)
        status = station.wait_for_status(lambda status: "state 2" in status.reason)
        assert (status.state, status.alignment.aligned) == ("aligning", False)
        assert_resumes(station)
        mock.script.append(b"not a frame" * 200)
        assert station.wait_for_status(lambda status: status.bad_blocks).lost_blocks == 0
        mock.data.stop()
        station.wait_for_status(lambda status: status.state == "no_radio")
        mock.data.start()
        assert_resumes(station)
        assert_refused(gonio("tune", config, 435e6), "control port")
    assert mock.control.connections == 0


def test_frequency_and_gain_from_the_config_and_from_tune(mock, write_config):
    config = write_config(mock.source() + "center_hz = 434e6\ngain_db = 21")
    with LiveStation(config) as station:
        station.wait_for_bearings(1, 434.1e6)
        expected = {
            1: [("INIT",), ("FREQ", 434_000_000), ("GAIN", *[207] * 5), ("EXIT",)],
            2: [{"set_frequency": {"frequency": 434_000_000}}, {"set_gain": {"gain": 20.7}}],
        }
        assert mock.commands == expected[mock.version]
        assert "435 MHz" in gonio("tune", config, 435e6).stdout
        station.wait_for_bearings(1, 435.1e6)
        assert_refused(gonio("tune", config, 3e9), "cannot tune")
        assert assert_resumes(station)[-1].frequency_hz == pytest.approx(435.1e6, abs=2e3)


def test_a_skipped_frame_is_a_gap_and_overdrive_is_clipping(write_config):
    mock, blocks = Heimdall(1), []
    mock.script.extend([{}, {"overdrive": 4}])
    with closing(open_source(load_config(write_config(mock.source())))) as source:
        while len(blocks) < 8:
            if block := source.read(0.1):
                blocks.append(block)
                mock.index += 3 * (len(blocks) == 3)
    mock.stop()
    assert [block.clipped for block in blocks[:3]] == [False, True, False]
    assert blocks[-1].end_sample == 11 * SAMPLES
    assert 0 < time.time_ns() - blocks[-1].time_at(SAMPLES) < 30e9


def blocks_until(source, done, seconds=30):
    """Return the blocks that come until something is so."""
    blocks, deadline = [], time.monotonic() + seconds
    while not done(blocks):
        assert time.monotonic() < deadline, source.trouble
        blocks.extend(filter(None, [source.read(0.1)]))
    return blocks


def assert_fit(blocks, center_hz):
    """Check that there are blocks, and that all have this tuning and the emitter at 77 degrees."""
    assert blocks
    for block in blocks:
        assert block.center_hz == pytest.approx(center_hz, abs=40)
        right, wrong = (np.var(wave(RING5, a).conj() @ block.samples) for a in (77, 200))
        assert right > 2 * wrong


def says(source, words):
    return lambda _: words in (source.trouble or ("", ""))[1]


def test_nothing_from_an_earlier_client_or_tuning_is_passed_on(mock, write_config):
    mock.script.extend([{"state": 3, "noise": 1}] * 5 + [{"state": 5}] * 5)
    config = load_config(write_config(mock.source() + "center_hz = 446e6\ngain_db = 30"))
    for _ in range(2):
        with closing(open_source(config)) as source:
            assert_fit(blocks_until(source, lambda blocks: len(blocks) > 5), 446e6)
    assert len(mock.commands) == {1: 7, 2: 3}[mock.version], "the frequency was sent once"


def test_a_first_doctor_passes_and_leaves_the_firmware_alive(mock, write_config):
    config = write_config(mock.source() + "center_hz = 434e6")
    done = gonio("doctor", config, "--frequency=434.1M", "--bearing=283")
    assert done.returncode == 0, done.stdout
    assert "samples at 434 MHz" in done.stdout


def test_a_tuning_without_a_calibration_is_withheld_and_repeated(mock, write_config):
    mock.misses_retunes = 1
    config = load_config(write_config(mock.source() + "center_hz = 446e6"))
    with closing(open_source(config)) as source:
        assert not blocks_until(source, says(source, "has not calibrated at 446 MHz"))
        assert_fit(blocks_until(source, lambda blocks: len(blocks) > 5), 446e6)


def test_a_convergence_that_the_noise_source_belies_is_withheld_and_repeated(write_config):
    mock = Heimdall(2)
    mock.gives_up = 2  # The second is the detour by which Gonio makes it calibrate again.
    config = load_config(write_config(mock.source() + "center_hz = 446e6"))
    with closing(open_source(config)) as source:
        assert not blocks_until(source, says(source, "channel 3 is off by 11 degrees"))
        assert_fit(blocks_until(source, lambda blocks: len(blocks) > 5), 446e6)
    mock.stop()


def test_a_scan_skips_what_the_tuners_cannot_reach(mock, write_config):
    config = write_config(mock.source() + "scan_hz = [1800e6, 434e6, 1900e6, 446e6]\ndwell_s = 0.3")
    with LiveStation(config) as station:
        for hertz in 434.1e6, 446.1e6, 434.1e6:
            station.wait_for_bearings(1, hertz, since_ns=time.time_ns())
        assert "the scan skips 1800 MHz" in station.log


def test_the_scanner_gives_no_samples_even_to_a_client_that_joins_later(write_config):
    mock = Heimdall(2)
    config = load_config(write_config(mock.source()))
    with closing(open_source(config)) as source:
        blocks_until(source, len)
        mock.hop(round(CENTER_HZ))
        blocks_until(source, says(source, "scanner"))
    with closing(open_source(config)) as source:
        start = mock.index
        assert not blocks_until(source, lambda _: mock.index > start + 60)
        assert "scanner" in source.trouble[1]
        mock.retune(440_000_000)
        assert_fit(blocks_until(source, len), 440e6)
    mock.stop()


def test_a_check_that_finds_a_slip_ends_the_trust(write_config):
    mock = Heimdall(1)
    with closing(open_source(load_config(write_config(mock.source())))) as source:
        blocks_until(source, len)
        mock.script.append({"kind": 3, "noise": 1, "delay_sync": 0})
        blocks_until(source, says(source, "has not calibrated"))
        mock.script.append({"kind": 3, "noise": 1})
        assert_fit(blocks_until(source, len), CENTER_HZ)
    mock.stop()


def test_status_tells_of_another_program_and_of_a_refusal_until_they_are_past(
    write_config, monkeypatch
):
    monkeypatch.setattr(steering, "_NOTICE_S", 0.5)
    mock = Heimdall(2)
    config = load_config(write_config(mock.source() + "center_hz = 434e6"))
    with closing(open_source(config)) as source:
        blocks_until(source, len)
        mock.retune(100_000_000)
        blocks_until(source, lambda blocks: blocks and blocks[-1].center_hz == 100e6)
        assert source.trouble[0] == "running"
        assert "another program has tuned heimdall to 100 MHz" in source.trouble[1]
        source.tune(Tuning(434e6))
        assert_fit(blocks_until(source, len), 434e6)
        assert source.trouble is None
        source.tune(Tuning(434.0005e6))  # Too small a step for it to calibrate by itself.
        assert_fit(blocks_until(source, lambda blocks: len(blocks) > 5), 434.0005e6)
        source.tune(Tuning(3e9))
        blocks_until(source, says(source, "out of range"))
        blocks_until(source, lambda _: source.trouble is None)
    mock.stop()


def test_leaving_a_firmware_that_never_answers_takes_a_bounded_time():
    with socket.create_server(("127.0.0.1", 0)) as server:
        connection = Connection(*server.getsockname(), version=1)
        while connection.read() is None and not select.select([server], [], [], 0)[0]:
            pass
        with server.accept()[0] as client:
            connection.read()
            connection.close()
            assert client.recv(99, socket.MSG_WAITALL) == b"streamingq"


@given(st.integers(0, 260), st.binary(min_size=1, max_size=12))
def test_any_header_is_refused_or_asks_for_a_bounded_payload(place, patch):
    v1, v2 = bytearray(v1_header()), bytearray(v2_header() + bytes(300))
    v1[place : place + len(patch)] = v2[place % 60 : place % 60 + len(patch)] = patch
    for parse in (
        lambda: frames.parse_v1(v1),
        lambda: frames.parse_v2(v2[: frames.v2_header_bytes(v2[:32])]),
    ):
        try:
            header = parse()
        except BadBlockError:
            continue
        assert header.payload_bytes <= MAX_PAYLOAD_BYTES
        assert header.unusable or msgspec.json.encode(header.center_hz) != b"null"
