"""Who sent what, by the real decoders."""

import json
import subprocess
import sys
import wave as wav
from itertools import combinations

import msgspec
import numpy as np
import pytest
from scipy.signal import resample_poly

from receiver.acquire.scene import Scene, build
from receiver.config import Config
from receiver.pipeline.offline import Pipeline
from tests.evidence import evidence
from tests.sensors import RATE_HZ, SENSORS, capture
from tests.support import EFFORT, RING5, Air, gonio, off_by, recordings, ring, wave

PLACE = {"latitude_deg": 54.3, "longitude_deg": 10.2}
VHF = ring(5, 0.55)


def decoding(*decoders, positions=RING5):
    table = {"array": {"positions_m": positions.tolist()}, "station": PLACE}
    return msgspec.convert(table | {"decoder": decoders}, Config)


def send(air, samples, azimuth_deg, start_s=0.1, snr_db=20, offset_hz=0.0, positions=RING5):
    """Add a waveform of unit power, so far above the whole band's noise."""
    first = round(start_s * air.rate_hz)
    samples = samples[: len(air.time_s) - first]
    samples = samples * np.exp(2j * np.pi * offset_hz * air.time_s[: len(samples)])
    response = wave(positions, azimuth_deg, air.center_hz + offset_hz) * 10 ** (snr_db / 20)
    air.samples[:, first : first + len(samples)] += np.outer(response, samples)
    return air


def named(transmissions):
    return {one.identity: one for one in transmissions if one.identity}


def test_five_in_six_sensors_are_named_when_two_overlap_from_different_directions():
    """Of real sensors that collide in pairs, rtl_433 names 5 in 6 from the beams."""
    rng, right, sent = np.random.default_rng(1), 0, 0
    pairs = [*combinations(SENSORS, 2)]
    for seed in rng.permutation(len(pairs))[: 6 * EFFORT].tolist():
        air, first_deg = Air(samples=400_000, rate_hz=RATE_HZ, seed=seed), rng.uniform(0, 360)
        azimuths = [first_deg, first_deg + rng.uniform(40, 320)]
        truth = dict(zip((name.replace("_", " ") for name in pairs[seed]), azimuths, strict=True))
        for name, azimuth_deg in zip(pairs[seed], azimuths, strict=True):
            send(air, capture(name), azimuth_deg, rng.uniform(0.1, 0.11), 15)
        found = named(air.transmissions(decoding({"name": "rtl_433"})))
        for identity in found.keys() & truth.keys():
            assert abs(off_by(found[identity].azimuth_deg, truth[identity])) < 5
            assert found[identity].decoded[0]["model"] == identity.split()[0]
        right, sent = right + len(found.keys() & truth.keys()), sent + 2
    evidence(f"{right} of {sent} named, each on its own bearing", "share named", [right / sent])
    assert right >= sent * 5 / 6


def test_an_identity_parts_two_in_one_direction_and_joins_one_that_has_moved():
    air = Air(samples=2_000_000, rate_hz=RATE_HZ)
    for name, azimuth_deg, start_s in [
        ("WT450-TH_13", 80, 0.1),
        ("Fineoffset-WH2_209", 80, 2.6),
        ("WT450-TH_13", 200, 5.2),
    ]:
        send(air, capture(name), azimuth_deg, start_s, 15)
    found = [one for one in air.transmissions(decoding({"name": "rtl_433"})) if one.identity]
    assert [one.identity for one in found] == ["WT450-TH 13", "Fineoffset-WH2 209", "WT450-TH 13"]
    assert found[0].emitter == found[2].emitter != found[1].emitter


def frequency_modulated(sound, rate_hz, deviation_hz):
    sound = resample_poly(sound / abs(sound).max(), round(RATE_HZ), rate_hz)
    return np.exp(2j * np.pi * deviation_hz * np.cumsum(sound) / RATE_HZ)


def test_an_aprs_packet_from_dire_wolf_is_read_and_its_text_stays_text(tmp_path):
    packet = "N0CALL-9>APRS,WIDE1-1:!5420.00N/01015.00E><script>alert(1)</script>"
    (tmp_path / "packet").write_text(packet)
    command = ["gen_packets", "-r", "25000", "-o", "packet.wav", "packet"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    with wav.open(str(tmp_path / "packet.wav")) as file:
        sound = np.frombuffer(file.readframes(10**7), "<i2").astype(float)
    air = Air(samples=500_000, rate_hz=RATE_HZ, center_hz=144.75e6)
    send(air, frequency_modulated(sound, 25_000, 3e3), 123, 0.3, 5, 50e3, VHF)
    (one,) = air.transmissions(decoding({"name": "aprs"}, positions=VHF))
    assert (one.identity, round(one.azimuth_deg)) == ("N0CALL-9", 123)
    assert one.decoded[0]["latitude"] == pytest.approx(54 + 20 / 60)
    assert one.decoded[0]["comment"] == "<script>alert(1)</script>"


def page(address, text):
    """Return a POCSAG page's bits, after ITU-R M.584."""

    def codeword(data):
        rest = data << 10
        for shift in range(20, -1, -1):
            rest ^= (0x769 << shift) * (rest >> (shift + 10) & 1)
        word = data << 10 | rest
        return word << 1 | word.bit_count() & 1

    letters = "".join(f"{ord(letter):07b}"[::-1] for letter in text)
    words = [0x7A89C197] * 2 * (address & 7) + [codeword(address >> 3 << 2 | 3)]
    words += [
        codeword(1 << 20 | int(letters[n : n + 20].ljust(20, "0"), 2))
        for n in range(0, len(letters), 20)
    ]
    words = [0x7CD215D8, *words, *[0x7A89C197] * (16 - len(words))]
    return np.array([*"10" * 288, *"".join(f"{word:032b}" for word in words)], int)


@pytest.mark.parametrize("text", [False, True])
def test_a_pager_s_text_is_kept_only_if_that_is_asked_for(text):
    sound = np.repeat(1.0 - 2 * page(1234560, "CALL HOME"), 10)
    air = Air(samples=400_000, rate_hz=RATE_HZ, center_hz=439.95e6)
    send(air, frequency_modulated(sound, 12_000, 4.5e3), 250, 0.2, 5, 37.5e3)
    (one,) = air.transmissions(decoding({"name": "pocsag", "text": text}))
    assert (one.identity, one.modulation) == ("POCSAG 1234560", "fsk")
    assert one.decoded[0].get("text") == ("CALL HOME" if text else None)


def test_each_real_mode_s_reply_gets_its_own_bearing():
    path = recordings("offair") / "adsb.sigmf-meta"
    meta, raw = json.loads(path.read_text()), np.fromfile(path.with_suffix(".sigmf-data"), "<i2")
    samples, rate_hz = raw[::2] + 1j * raw[1::2], meta["global"]["core:sample_rate"]
    air, positions, azimuths = Air(5, 300_000, rate_hz, 1090e6), ring(5, 0.09), []
    for n, mark in enumerate(meta["annotations"]):  # They follow each other within one frame.
        start = mark["core:sample_start"]
        reply = samples[start - 48 : start + 360]
        azimuths.append(97 * n % 360)
        send(air, reply / np.std(reply), azimuths[-1], 0.03 + 3e-4 * n, 18, 0, positions)
    bearings = air.bearings(decoding({"name": "adsb"}, positions=positions))
    bearings.sort(key=lambda one: one.time_ns)
    assert len(bearings) == len(azimuths)
    assert max(abs(off_by([one.azimuth_deg for one in bearings], np.array(azimuths)))) < 1
    assert sum(bool(one.identity) for one in bearings) >= len(azimuths) / 2


def test_ships_bursts_are_read_by_dire_wolf_and_each_has_its_own_bearing():
    table = {"center_hz": 162e6, "sample_rate_hz": RATE_HZ, "traffic": {"ships": 40}}
    scene = msgspec.convert(table | {"route": PLACE}, Scene)
    results = Pipeline(decoding({"name": "ais"}, positions=VHF)).results(
        build(scene, VHF).blocks(0, 2.1)
    )
    found = named(one for some in results for one in some.transmissions)
    for ship in scene.traffic.senders(0):
        truth_deg = np.degrees(np.arctan2(*ship.position_m))
        assert abs(off_by(found[f"MMSI {ship.number}"].bearing_deg, truth_deg)) < 2
    assert len({one.emitter for one in found.values()}) == 40


def script(text):
    return {"command": [sys.executable, "-c", f"import sys, time\n{text}"], "timeout_s": 1.0}


def burst():
    air = Air(samples=250_000, rate_hz=RATE_HZ)
    return air.arrive(77, 5e4, 12.5e3, 25, "fm", abs(air.time_s - 0.4) < 0.2)


def test_a_command_gets_the_beam_and_what_it_writes_is_bounded_text():
    lines = (
        "import json\nprint(json.dumps({'identity': '\\x1b[2J' + 'x' * 9999, "
        "'seconds': len(sys.stdin.buffer.read()) / 8 / 48e3, 'long': 'y' * 99999}))"
    )
    (one,) = burst().transmissions(decoding(script(lines) | {"timeout_s": 30}))
    assert 0.4 <= one.decoded[0]["seconds"] < 1.1
    assert one.identity.isprintable()
    assert len(one.identity) < 100
    assert len(msgspec.json.encode(one)) < 5000


@pytest.mark.parametrize(
    ("decoder", "words"),
    [
        ({"command": ["no-such-decoder"]}, "is not installed"),
        (script("time.sleep(60)"), "1 s"),
        (script("sys.exit('out of tea')"), "out of tea"),
    ],
    ids=["missing", "slow", "crashing"],
)
def test_a_faulty_decoder_is_reported_and_costs_no_bearing(decoder, words, tmp_path):
    config = f"[array]\npositions_m = {RING5.tolist()}\n"
    (tmp_path / "plain.toml").write_text(config)
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in decoder.items())
    (tmp_path / "faulty.toml").write_text(f"{config}[[decoder]]\n{keys}")
    meta = burst().save(tmp_path / "air")
    plain, faulty = (
        gonio("estimate", meta, "--format=jsonl", "--config", tmp_path / f"{name}.toml")
        for name in ("plain", "faulty")
    )
    assert plain.stdout
    assert (faulty.returncode, faulty.stdout) == (0, plain.stdout)
    assert words in faulty.stderr
