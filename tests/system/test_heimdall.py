"""The `heimdall` source against mocks of both firmwares."""

import time
from contextlib import closing

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from receiver.config import load_config
from receiver.heimdall import frames
from receiver.sources import open_source
from receiver.testing.station import LiveStation
from receiver.wire.iq import MAX_PAYLOAD_BYTES, BadBlockError
from tests.fakes.servers import SAMPLES, UNUSABLE, Heimdall, v1_header, v2_header
from tests.support import CENTER_HZ, assert_refused, assert_resumes, gonio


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
