"""Files as other programs write them, and mistakes that must be named at once."""

import gzip
import json
import struct
import zipfile

import numpy as np
import pytest

from dsp.errors import InputError
from receiver.config import load_config
from receiver.files.places import coordinate
from receiver.files.track import read_track
from receiver.model.block import is_clipped
from tests.support import CENTER_HZ, ROOT, Air, assert_refused, gonio, off_by, wave

CASES = ROOT / "tests" / "data" / "cases"
RING = CASES / "ring.toml"
POSITIONS = load_config(RING).array.positions


def air_from(bearing_deg, seed=0):
    air = Air(5, 90_000, 300e3, seed=seed)
    return air.arrive(-bearing_deg, 60e3, 6e3, 25, positions=POSITIONS)


def estimate(*arguments, config=RING):
    done = gonio("estimate", *arguments, *["--config", config] * bool(config), "--format=jsonl")
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def bearings(*arguments, **options):
    return {round(one["bearing_deg"]) % 360 for one in estimate(*arguments, **options)}


def edit_meta(path, header=(), captures=None):
    meta = json.loads(path.read_text())
    meta["global"].update(header)
    meta["captures"] = captures or meta["captures"]
    path.write_text(json.dumps(meta))
    return path


def test_a_one_path_analyser_is_refused_or_completed_by_symmetry(tmp_path):
    pair = CASES / "pair.toml"
    command = "calibrate", "ports", CASES / "onepath.s2p", "--config", pair
    command += "--method=open-circuit", "--output", tmp_path / "c"
    assert_refused(gonio(*command), "S12, S22", "one-path")
    assert gonio(*command, "--symmetric").returncode == 0
    impedance = np.array([[73 + 42j, 20 - 35j], [20 - 35j, 73 + 42j]])
    ideal = wave(load_config(pair).array.positions, -30)
    air = Air(2, 90_000, 300e3).add(
        np.linalg.solve(impedance + 50 * np.eye(2), ideal), 6e4, 6e3, 40
    )
    recording = air.save(tmp_path / "r")
    assert bearings(recording, "--calibration", tmp_path / "c", config=pair) == {30}
    assert bearings(recording, config=pair) != {30}


def write_sweep(path, label):
    rows = ["frequency_hz,azimuth_deg," + ",".join(f"ch{k}_re,ch{k}_im" for k in range(5))]
    for azimuth in range(0, 360, 10):
        parts = ",".join(f"{part:.4f}" for part in wave(POSITIONS, azimuth).view(float))
        rows.append(f"{CENTER_HZ:.0f},{label(azimuth)},{parts}")
    path.write_text("\n".join(rows))
    return path


@pytest.mark.parametrize(
    ("label", "words"),
    [(lambda azimuth: 90 - azimuth, ["mirror", "compass", "wired"]), (np.radians, ["radians"])],
)
def test_a_sweep_in_the_wrong_sense_or_unit_is_refused(tmp_path, label, words):
    sweep = write_sweep(tmp_path / "s.csv", label)
    done = gonio("calibrate", "sweep", sweep, "--config", RING, "--output", tmp_path / "c")
    assert_refused(done, *words)
    assert not (tmp_path / "c").exists()


def test_every_command_names_an_array_in_centimetres(tmp_path):
    recording, out = air_from(260).save(tmp_path / "r"), ("--output", tmp_path / "out")
    for command in [
        ("estimate", recording),
        ("beam", recording, "--azimuth=3", *out),
        ("calibrate", "sweep", write_sweep(tmp_path / "s.csv", float), *out),
    ]:
        done = gonio(*command, "--config", CASES / "ring-cm.toml")
        assert_refused(done, "34 wavelengths apart", "metres")


def test_a_capture_of_the_noise_source_gives_no_bearing(tmp_path):
    air = air_from(260)
    air.samples[:, 45_000:] += 10 * air.noise(45_000)
    first = {"core:sample_start": 0, "core:frequency": CENTER_HZ, "core:global_index": 0}
    second = first | {"core:sample_start": 45_000, "core:global_index": 45_000}
    for mark in {"krakensdr:noise_source": True}, {"spatial:calibration": {"caltype": "other"}}:
        found = estimate(edit_meta(air.save(tmp_path / "r"), captures=[first, second | mark]))
        assert {round(one["bearing_deg"]) for one in found} == {260}
        assert max(one["time_ns"] for one in found) < 0.15e9


def test_recordings_are_put_in_the_order_that_they_give(tmp_path):
    whole, paths = air_from(260), []
    for channel in (3, 0, 4, 1, 2):
        air = Air(1, 16, whole.rate_hz)
        air.samples = whole.samples[[channel]]
        path = air.save(tmp_path / f"r{len(paths)}")
        paths.append(edit_meta(path, {"spatial:channel_index": channel}))
    assert bearings(*paths) == {260}


@pytest.mark.parametrize(("tag", "bits"), [(1, 16), (1, 24), (3, 32)])
def test_a_wav_file_of_i_and_q(tmp_path, tag, bits):
    parts = np.ascontiguousarray(air_from(260).samples.T).view(np.float32).ravel() / 50
    words = (parts * 2**31).astype("<i4").view("u1").reshape(-1, 4)[:, 4 - bits // 8 :]
    data = (parts if tag == 3 else words).tobytes()
    form = struct.pack("<HHIIHH", tag, 10, 300_000, 375_000 * bits, 10 * bits // 8, bits)
    body = b"WAVEfmt \x10\0\0\0" + form + b"data" + struct.pack("<I", len(data)) + data
    (tmp_path / "iq.wav").write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    assert bearings(tmp_path / "iq.wav", "--center=433.92M") == {260}


def test_heimdalls_own_ending(tmp_path):
    header = np.zeros(256, "<u4")
    header[[0, 7, 10, 14, 16, 25, 59, 60, 61]] = 0x2BF7B95A, 5, CENTER_HZ, 3e5, 9e4, 32, 1, 1, 6
    (tmp_path / "f.iqf").write_bytes(header.tobytes() + (air_from(260).samples / 99).tobytes())
    assert bearings(tmp_path / "f.iqf") == {260}


def test_a_format_that_is_not_read_is_named(tmp_path):
    (tmp_path / "r.cfile.gz").write_bytes(gzip.compress(bytes(4000)))
    assert_refused(gonio("estimate", tmp_path / "r.cfile.gz", "--config", RING), "gzip", "not read")
    with zipfile.ZipFile(tmp_path / "t.gpx", "w") as archive:
        archive.writestr("doc.kml", "<kml/>")
    with pytest.raises(InputError, match="KMZ"):
        read_track(tmp_path / "t.gpx")


@pytest.mark.parametrize(
    ("kind", "rail"), [("f4", 0.37), ("f8", 100), ("i2", 2047), ("i2", 8191), ("i4", 2**23 - 1)]
)
def test_clipping_is_seen_in_any_word_length(kind, rail):
    noise = np.random.default_rng(0).standard_normal((5, 40_000))
    assert is_clipped(np.clip(noise * rail / 2, -rail, rail).astype(kind))
    assert not is_clipped((noise * rail / 8).astype(kind))


@pytest.mark.parametrize("name", ["nmea41.nmea", "track.kml"])
def test_tracks_from_phones(name):
    assert len(read_track(CASES / name).time_s) == 12


@pytest.mark.parametrize("text", ["-33.86", "33.86 S", "S 33° 51' 36\"", "33,86 south"])
def test_a_hemisphere_is_obeyed(text):
    assert coordinate(text, "NS") == pytest.approx(-33.86)
    with pytest.raises(ValueError, match="once"):
        coordinate(f"{text} N" if text[0] in "-S" else f"N {text}", "NS")


def test_nec_cards_that_leave_the_antenna_alone_are_skipped(tmp_path):
    command = "calibrate", "model", CASES / "z0.toml", "--config", CASES / "pair.toml"
    done = gonio(*command, "--output", tmp_path / "c")
    assert done.returncode == 0, done.stderr


def test_krakens_settings_keep_the_doa_field_and_tune_beside_the_vfo(tmp_path):
    old = {"center_freq": 433.92, "vfo_freq_0": 433920000, "ant_arrangement": "UCA"}
    old |= {"ant_spacing_meters": 0.2, "array_offset": 30, "heading": 10}
    (tmp_path / "settings.json").write_text(json.dumps(old))
    assert gonio("init", "--from", "settings.json", cwd=tmp_path).returncode == 0
    config = tmp_path / "station.toml"
    assert 10e3 < abs(load_config(config).source.center_hz - 433.92e6) < 100e3
    # The wave comes from 100 degrees clockwise of antenna 0. Their DOA field adds the offset.
    one = estimate(air_from(100).save(tmp_path / "r"), config=config)[0]
    assert abs(off_by(-one["azimuth_deg"], 130)) < 0.5
    assert abs(off_by(one["bearing_deg"], 140)) < 0.5
