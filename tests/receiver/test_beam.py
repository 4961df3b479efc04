"""Beams from samples, against the waveforms that were put in."""

import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st

from calib_store import save
from receiver.config.beam import Beam
from receiver.pipeline.beam import BeamStage
from tests.support import (
    ARRAYS,
    CENTER_HZ,
    RING5,
    Air,
    assert_refused,
    calibrated,
    gonio,
    read_table,
    rms,
    station,
    wave,
)
from tests.wires import line, write_array

ROOF = ARRAYS / "roof5" / "station.toml"


def steered(air, config=None, calibration=None, cuts=(), **spec):
    stage = BeamStage(config or station(), Beam(**spec), [calibration] * bool(calibration), print)
    whole, edges = air.block(), [0, *sorted(cuts), air.samples.shape[1]]
    blocks = [b for a, z in pairwise(edges) if z > a for b in stage.process(whole.part(a, z))]
    return np.concatenate([block.samples[0] for block in [*blocks, *stage.flush()]])


def gains_db(output, *signals):
    return 20 * np.log10(np.abs(np.linalg.lstsq(np.transpose(signals), output)[0]))


def roof_pairs():
    hertz, azimuths, _, rows = read_table(ARRAYS / "roof5" / "truth.csv")
    for n in np.random.default_rng(0).choice(len(rows), 12, replace=False):
        apart = np.abs((azimuths - azimuths[n] - 80 + 180) % 360 - 180) + 1e3 * (hertz != hertz[n])
        yield hertz[n], azimuths[n], rows[n], rows[apart.argmin()]


@pytest.mark.parametrize("cut", [False, True])
def test_mvdr_parts_two_equal_signals_on_the_roof(cut):
    results = []
    for seed, (hertz, azimuth, *rows) in enumerate(roof_pairs()):
        air = Air(samples=500_000, center_hz=hertz - 3e5, seed=seed)
        signals = [air.signal(3e5, 25e3, 25) for _ in rows]
        air.samples += (np.transpose([row / rms(abs(row)) for row in rows]) @ signals).astype("c8")
        band = {"frequency_hz": hertz, "bandwidth_hz": 25e3} if cut else {}
        results.append(
            gains_db(steered(air, *calibrated("roof5"), azimuth_deg=azimuth, **band), *signals)
        )
    wanted, other = np.transpose(results)
    print(f"\nmvdr: wanted within {abs(wanted).max():.2f} dB, other {other.max():.1f} dB at most")
    assert abs(wanted).max() < 1
    assert other.max() < -25


def test_mvdr_keeps_a_strong_signal_when_aimed_a_degree_off_and_follows_a_new_interferer():
    air = Air(samples=600_000, rate_hz=3e5)
    wanted, late = air.signal(5e4, 25e3, 50), air.signal(5e4, 25e3, 60) * (air.time_s > 0.7)
    air.samples += np.outer(wave(RING5, 41), wanted) + np.outer(wave(RING5, 200), late)
    end = slice(400_000, None)
    kept, rejected = gains_db(steered(air, azimuth_deg=40)[end], wanted[end], late[end])
    assert abs(kept) < 0.5
    assert rejected < -30


@settings(max_examples=12)
@given(st.lists(st.integers(0, 40_000), max_size=4), st.sampled_from(["conventional", "mvdr"]))
def test_a_wideband_wave_comes_out_as_it_went_in_however_the_blocks_fall(cuts, method):
    air = Air(samples=40_000, rate_hz=2e8, center_hz=4e8)
    signal = air.signal(0, 1.6e8, 0) * np.hanning(40_000)
    responses = np.array([wave(RING5, 70, 4e8 + offset) for offset in air.offsets_hz[:2]])
    delays = (responses[1] / responses[0])[:, None] ** np.round(air.offsets_hz / air.offsets_hz[1])
    air.samples = np.fft.ifft(np.fft.fft(signal) * responses[0][:, None] * delays).astype("c8")
    output = steered(air, cuts=cuts, method=method, azimuth_deg=70)
    assert abs(output - signal).max() < (1e-4 if method == "conventional" else 0.02)


def test_the_coupling_filters_act_on_the_samples_over_a_band_of_three_to_one():
    config, calibration = calibrated("ula9", method="aksoy")
    hertz, azimuths, _, rows = read_table(ARRAYS / "ula9" / "truth.csv")
    options = {"method": "riblet-chebyshev", "azimuth_deg": 0, "min_gain_db": -10}
    far = azimuths[np.abs((azimuths + 180) % 360 - 180 - 75).argmin()]
    air = Air(9, 30_000, 1.1e9, 1e9)
    tones = np.exp(2j * np.pi * np.outer(hertz[azimuths == far] - 1e9, air.time_s))
    air.samples = (
        np.transpose([row / rms(abs(row)) for row in rows[azimuths == far]]) @ tones
    ).astype("c8")
    after, before = (
        gains_db(steered(air, config, one, **options), *tones) for one in (calibration, None)
    )
    assert after.max() < -25 < -20 < before.max()


def test_a_null_and_a_floor_on_the_gain():
    air = Air()
    signals = air.signal(3e5, 25e3, 60), air.signal(3e5, 25e3, 60)
    air.samples += np.transpose([wave(RING5, a, CENTER_HZ + 3e5) for a in (10, 50)]) @ signals
    kept, nulled = gains_db(
        steered(air, method="conventional", azimuth_deg=10, nulls_deg=[50]), *signals
    )
    assert abs(kept) < 0.01
    assert nulled < -60
    positions = line(9, 0.14)
    for method in "riblet-chebyshev", "mvdr":
        noise = Air(9)
        output = steered(noise, station(positions), method=method, azimuth_deg=0, min_gain_db=3)
        gain_db = -20 * np.log10(rms(abs(output)))
        assert gain_db == pytest.approx(3 if method != "mvdr" else 10 * np.log10(9), abs=0.2)


@pytest.mark.parametrize("decimate", [False, True])
def test_one_signal_is_cut_out(decimate):
    air = Air()
    wanted, neighbour = air.signal(-401e3, 12e3, 60), air.signal(-386e3, 12e3, 90)
    fade = np.hanning(len(wanted))
    air.samples += np.outer(wave(RING5, 0, CENTER_HZ - 4e5), fade * (wanted + neighbour))
    band = {"frequency_hz": CENTER_HZ - 401e3, "bandwidth_hz": 12.5e3, "decimate": decimate}
    output = steered(air, method="conventional", azimuth_deg=0, **band)
    expected = (fade * wanted * np.exp(2j * np.pi * 401e3 * air.time_s * decimate))[
        :: 160 if decimate else 1
    ]
    assert rms(abs(output - expected)) < 0.01 * rms(abs(expected))


def test_a_gap_stays_a_gap():
    block = Air(samples=30_000).block()
    stage = BeamStage(station(), Beam(azimuth_deg=0), [], print)
    later = replace(block, first_sample=50_000, time_ns=10**9)
    blocks = [*stage.process(block), *stage.process(later), *stage.flush()]
    assert sum(one.length for one in blocks) == 60_000
    assert {(0, 0), (50_000, 10**9)} <= {(one.first_sample, one.time_ns) for one in blocks}


def test_the_command_writes_sigmf_at_the_inputs_rate_and_aligned_with_it(tmp_path):
    hertz, azimuth, row, _ = next(roof_pairs())
    air = Air(samples=100_001, center_hz=hertz - 3e5)
    signal = air.signal(3e5, 200e3, 40)
    air.samples += np.outer(row / rms(abs(row)), signal)
    save(calibrated("roof5")[1], tmp_path / "c")
    arguments = (
        f"--config={ROOF}",
        "--calibration=c",
        f"--azimuth={azimuth}",
        "--output=b.sigmf-meta",
    )
    done = gonio(
        "beam", air.save(tmp_path / "r"), *arguments, "--method=conventional", cwd=tmp_path
    )
    assert "white-noise gain" in done.stderr
    recording = sigmf.sigmffile.fromfile(tmp_path / "b.sigmf-meta")
    recording.validate()
    meta = json.loads((tmp_path / "b.sigmf-meta").read_text())
    assert (meta["global"]["core:sample_rate"], meta["captures"][0]["core:frequency"]) == (
        2.4e6,
        hertz - 3e5,
    )
    output = recording.read_samples()
    assert abs(np.vdot(output, signal)) > 0.999 * np.linalg.norm(output) * np.linalg.norm(signal)


def test_samples_that_are_not_finite_are_named(tmp_path):
    air = Air(samples=500_000)
    air.samples[3, 300_000] = np.nan
    done = gonio(
        "beam",
        air.save(tmp_path / "r"),
        "--config",
        ROOF,
        "--azimuth=0",
        "--output=b",
        cwd=tmp_path,
    )
    assert_refused(done, "r.sigmf-meta", "0.12 s", "not finite")


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ("--output r.sigmf-meta", "one of the inputs"),
        ("--method riblet-chebyshev", "line"),
        ("--method conventional --taper taylor", "line"),
        ("--null 10", "own direction"),
        ("--frequency 434M", "bandwidth"),
        ("--min-gain-db 9", "7.0 dB"),
        ("--azimuth nan", "finite"),
    ],
)
def test_bad_input_gets_one_line_and_loses_nothing(tmp_path, arguments, word):
    Air(samples=5000).save(tmp_path / "r")
    write_array(tmp_path / "c.toml", RING5)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    usual = "beam r.sigmf-meta --config c.toml --azimuth 10 --output b"
    assert_refused(gonio(*usual.split(), *arguments.split(), cwd=tmp_path), word)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
