"""Files as they come: each reads like a clean one, or names what is ambiguous."""

import contextlib
import json
import tomllib
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from dsp.errors import InputError
from receiver.config import load_config
from receiver.files.formats import Raw, open_recording
from receiver.files.kraken_settings import config_from_settings
from receiver.files.spatial import config_from_recording
from receiver.files.sweep import read_sweep
from receiver.files.times import zone_named
from receiver.files.touchstone import read_touchstone
from receiver.files.track import read_track
from tests.fakes.servers import v1_header
from tests.support import RING5, Air, gonio, mangled

TIME_S = 1_797_865_200.5  # 2026-12-21 15:00:00.5 UTC
RAW = Raw(2.4e6, 433.92e6)
GPX = """<?xml version="1.0" encoding="UTF-16"?><gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">
<trk><trkseg><trkpt lat="48.5" lon="-11.25"><time>2026-12-21T15:00:00.5Z</time></trkpt></trkseg></trk></gpx>"""  # noqa: E501
RMC = "GNRMC,150000.50,A,4830.000,N,01115.000,W,0.5,54.7,211226,,,A"
NMEA = f"$GPRMC,bad*00\n${RMC}*{reduce(int.__xor__, RMC.encode()):02X}\n"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("field") / "file"


@pytest.mark.parametrize(
    "text",
    [
        "Frequency (MHz),Azimuth (°),Ch1 Re,Ch1 Im,Ch2 Re,Ch2 Im\n433.92,-10,1,0,0,0.1",
        "f [kHz];Bearing;mag0;phase0;mag1;phase1\n433.920,0;50;1;0;0,1;90",
        "FREQ_GHZ\tAZ\tCH0_DB\tCH0_DEG\tCH1_DB\tCH1_DEG\n0.43392\t710\t0\t0\t-20\t90",
        "freq,az,Re 1,Im 1,Re 2,Im 2\nMHz,deg,,,,\n433.92,350,1,0,0,.1\n43,5,n/a,0,0,1\n43,6",
        "f az ch0_re ch0_im ch1_re ch1_im\n433.92M  350  1 0 0 0.1",
        'Frequency,Azimuth,Mag1 (dB),Phase1 (rad),Mag2 (dB),Phase2 (rad)\n"433,920,000",350,0,0,-20,1.570796',  # noqa: E501
    ],
)
def test_sweeps(path, text, caplog):
    path.write_bytes(f"Roof, north side\n\n{text}\n".encode("cp1252"))
    sweep = read_sweep(path, 2, heading_deg=40)
    assert (sweep.frequency_hz.tolist(), sweep.azimuth_deg.tolist()) == ([433.92e6], [350])
    np.testing.assert_allclose(sweep.response, [[1, 0.1j]], atol=1e-6)
    assert ("skipped 2 rows with a missing value: line 6, 7" in caplog.text) == ("n/a" in text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f,az,mag0,phase0,mag1,phase1\n4e8,0,1,0,1,1.5", "degrees or radians"),
        ("f,az,mag0,phase0,mag1,phase1\n4e8,0,-3,0,-9,90", "decibels"),
        ("f,angle,re0,im0,re1,im1\n4e8,0,1,0,1,0", "azimuth_deg.*or bearing_deg"),
        ("f,az,re0,im0,re2,im2\n4e8,0,1,0,1,0", "from 0 or from 1"),
    ],
)
def test_ambiguous_sweeps(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        read_sweep(path, 2)


@pytest.mark.parametrize(
    ("text", "zone"),
    [
        (GPX, None),
        (NMEA, None),
        ("time,lat,lon\n2026-12-21T16:00:00.5+01:00,48.5,-11.25", None),
        ("Timestamp;Latitude;Longitude\n1797865200500;48,5;-11,25", None),
        ("Date;Time (UTC);Lat;Lng\n21.12.2026;15:00:00,5;48.5 N;11.25 W", None),
        ("time,lat,lon\n12/21/2026 10:00:00.5 AM,48.5,-11.25", "America/New_York"),
        ('time,lat,lon\n"Mon, 21 Dec 2026 16:00:00.5 GMT+1",48.5,-11.25', None),
        ("time,lat,lon\n2026/12/21 16:00:00.5,48.5,-11.25", "+1"),
    ],
)
def test_tracks(path, text, zone):
    path.write_bytes(text.encode("utf-16"))
    track = read_track(path, zone and zone_named(zone))
    assert (*track.time_s, *track.latitude_deg, *track.longitude_deg) == (TIME_S, 48.5, -11.25)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GPX.replace("5Z", "5"), "has no zone"),
        ("time,lat,lon\n2026-12-21 15:00:00,48,11", "line 2.*has no zone"),
        ("time,lat,lon\n2026-12-21 15:00:00 CST,48,11", "has no zone"),
        ("time,lat,lon\n01/02/2026 15:00:00Z,48,11", "day or the month"),
        ("time,lat,lon\n15:00:00Z,48,11", "lacks part of its date"),
        ("time,lat,lon\n1797865200,4830.0,1115.0", "in degrees"),
        ("$GPGGA,150000,4830.0,N,01115.0,W,1", "no RMC"),
    ],
)
def test_ambiguous_tracks(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        read_track(path)


@given(st.sampled_from([GPX, NMEA, "time,lat,lon\n21 Dec 2026 15:00 UTC,48.5,-11.25\n"]), st.data())
def test_a_mangled_track_is_read_or_refused(path, text, data):
    path.write_bytes(data.draw(mangled(text.encode())))
    with contextlib.suppress(InputError):
        assert np.isfinite(read_track(path).time_s).all()


@pytest.mark.parametrize("typed", ["433.92M", '"433.92 MHz"', "433920 kHz", '"0.43392G"'])
def test_frequencies_in_a_config(path, typed):
    array = "[array]\npositions_m = [[0, 0], [0, 1]]\n"
    path.write_text(f'{array}[source]\nkind = "simulator"\nscan_hz = [1e8, {typed}] # 5M\n')
    assert load_config(path).source.scan_hz == [1e8, 433.92e6]


def test_recordings_of_other_programs(tmp_path):
    samples = Air(5, 40_000).samples / 8
    np.save(tmp_path / "rows.npy", samples)
    np.save(tmp_path / "columns.npy", np.ascontiguousarray(samples.T, ">c16"))
    savemat(tmp_path / "iq.mat", {"fs": 2.4e6, "iq": samples.T})
    for channel, row in enumerate(samples):
        row.tofile(tmp_path / f"{channel}.cfile")
        (127.5 + 127.5 * row.view("f4")).round().astype("u1").tofile(tmp_path / f"{channel}.bin")
    frames = [
        v1_header(samples=20_000, index=n) + h.tobytes()
        for n, h in enumerate(np.hsplit(samples, 2))
    ]
    (tmp_path / "frames.iq").write_bytes(v1_header(samples=0, kind=1) + b"".join(frames))
    for pattern in ("rows.npy", "columns.npy", "iq.mat", "*.cfile", "*.bin", "frames.iq"):
        raw = Raw(2.4e6, 433.92e6, "cu8" if pattern == "*.bin" else None)
        blocks = list(open_recording(sorted(tmp_path.glob(pattern)), 5, raw).blocks())
        assert np.abs(np.hstack([block.samples for block in blocks]) - samples).max() < 0.006
        assert blocks[-1].end_sample == 40_000
    for pattern, channels, raw, message in [
        ("*.bin", 5, RAW, "needs --datatype"),
        ("*.cfile", 5, Raw(), "needs --sample-rate"),
        ("rows.npy", 4, RAW, r"shape \(5, 40000\)"),
        ("iq.mat", 4, RAW, "4 channels"),
    ]:
        with pytest.raises(InputError, match=message):
            open_recording(sorted(tmp_path.glob(pattern)), channels, raw)
    for name in ("rows.npy", "iq.mat", "frames.iq"):
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-9])
        with pytest.raises(InputError, match=name):
            open_recording([tmp_path / name], 5, RAW)


def test_sigmf_with_its_own_geometry_needs_no_config(tmp_path):
    meta = Air().arrive(77, 3e5).save(tmp_path / "r")
    with pytest.raises(InputError, match="needs --config"):
        config_from_recording(meta)
    document = json.loads(meta.read_text())
    document["captures"][0] |= {
        "spatial:element_geometry": [{"point": point} for point in RING5.tolist()],
        "spatial:aperture_azimuth": 270,
    }
    meta.write_text(json.dumps(document))
    bearing = json.loads(gonio("estimate", meta, "--format=jsonl").stdout)
    assert bearing["bearing_deg"] == pytest.approx(270 - 77, abs=0.2)


@pytest.mark.parametrize(
    "text",
    [
        "# MHz S RI R 50\n100 0 0.5 0.1 0 0.1 0 0 0.5",
        "! a comment\n# ghz s ma r 50\n0.1 0.5 90 0.1 0 0.1 0 0.5 90",
        "# Hz S DB R 50\n1e8 -6.0206 90 -20 0 -20 0 -6.0206 90",
        "[Version] 2.0\n# MHz S RI R 75\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
        "[Number of Frequencies] 1\n[Reference] 50 50\n"
        "[Network Data]\n100 0 .5 .1 0 .1 0 0 .5\n[End]",
    ],
)
def test_touchstone(tmp_path, text):
    (tmp_path / "A.S2P").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    hertz, (impedance,) = read_touchstone(tmp_path / "A.S2P", 2)
    scattering = np.array([[0.5j, 0.1], [0.1, 0.5j]])
    expected = 50 * (np.eye(2) + scattering) @ np.linalg.inv(np.eye(2) - scattering)
    assert hertz.tolist() == [1e8]
    np.testing.assert_allclose(impedance, expected, rtol=1e-4)


def test_a_config_from_krakensdr_doas_settings(tmp_path):
    settings = {"center_freq": 416.588, "uniform_gain": 15.7, "ant_arrangement": "UCA"}
    settings |= {"ant_spacing_meters": 0.2, "station_id": 'A "b"\n[x]', "heading": 30}
    settings |= {"array_offset": 5, "latitude": "48.1", "longitude": 11.5, "vfo_freq_0": 1}
    (tmp_path / "settings.json").write_text(json.dumps(settings))
    assert gonio("init", "--from", "settings.json", cwd=tmp_path).returncode == 0
    config = load_config(tmp_path / "station.toml")
    turned = (RING5 @ [1, -1j, 0]) * np.exp(-1j * np.radians(5))
    np.testing.assert_allclose(config.array.positions @ [1, 1j, 0], turned, atol=1e-9)
    assert (config.station.name, config.station.heading_deg) == (settings["station_id"], 30)
    assert (config.source.center_hz, config.source.gain_db) == (416.588e6, 15.7)
    settings |= {"ant_arrangement": "ULA", "uniform_gain": "Auto", "location_source": "gpsd"}
    (tmp_path / "settings.json").write_text(json.dumps(settings))
    assert {"gpsd", "estimator"} < set(
        tomllib.loads(config_from_settings(tmp_path / "settings.json"))
    )
