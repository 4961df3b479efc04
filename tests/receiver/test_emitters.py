"""Transmitters on the air become emitters and transmissions, and none is dropped in silence.

Each docstring is a requirement in the qualification report.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from receiver.pipeline.offline import Pipeline
from tests import mixes
from tests.evidence import evidence
from tests.hard import Roof, roof
from tests.support import CENTER_HZ, EFFORT, RING5, Air, calibrated, off_by, station, wave


def emitters(bearings):
    return len({one.emitter for one in bearings})


@pytest.mark.parametrize("fault", ["scatterers", "unplugged"])
def test_a_carrier_is_heard_however_badly_it_fits(fault):
    for seed in range(20):
        air = Roof(samples=30_000, rate_hz=300e3, seed=seed)
        direct, *echoes = (roof(one, CENTER_HZ)[:, 0] for one in air.directions(9, 0))
        scatter = np.sqrt(0.1 / 8) * np.exp(2j * np.pi * air.rng.random(8)) @ echoes
        response = (
            direct + scatter if fault == "scatterers" else direct * (np.arange(5) != seed % 5)
        )
        assert (
            emitters(air.add(response, 6e4, 12.5e3, 25, "tone").bearings(*calibrated("roof5"))) == 1
        )


@pytest.mark.parametrize("kind", ["noise", "tone", "fm", "voice", "p25_c4fm"])
@pytest.mark.parametrize("seed", range(2))
def test_six_channels_from_one_tower_are_six_emitters(kind, seed):
    rng, tables = np.random.default_rng(seed), []
    for number, snr_db in enumerate(rng.permutation(np.linspace(15, 50 - 20 * ("p25" in kind), 6))):
        place = CENTER_HZ + 3e5 + 12.5e3 * number, 77.0, snr_db
        if "_" in kind:
            tables.append(mixes.played(kind, *place, -0.17 * number, 1)[0])
        else:
            keys = dict(zip(("frequency_hz", "azimuth_deg", "snr_db"), place, strict=True))
            tables.append(keys | {"kind": kind, "bandwidth_hz": 8e3})
    bearings = mixes.hear(tables, 1.0, seed, radio={})[0]
    channels = {}
    for one in bearings:
        channels.setdefault(one.emitter, []).append((one.frequency_hz - CENTER_HZ - 3e5) / 12.5e3)
    assert sorted(map(np.median, channels.values())) == pytest.approx(range(6), abs=0.15)


def test_a_carrier_beside_the_tuned_frequency_is_heard_and_one_on_it_is_counted():
    air = Air().arrive(77, 300, 12.5e3, 20, "tone")
    air.samples += 30 * air.noise(5, 1) * np.linspace(1, 1.02, len(air.time_s), dtype="f4")
    (results, _) = Pipeline(station()).results([air.block()])
    assert [round(one.azimuth_deg) for one in results.bearings] == [77]
    assert [one.withheld for one in results.withheld] == ["dc"]


@pytest.mark.parametrize(
    "snr_db", [64, *(pytest.param(n, marks=pytest.mark.long) for n in (70, 80))]
)
def test_a_dmr_handheld_that_clips(snr_db):
    """A DMR handheld that clips: 95 % of its bursts are heard, and its harmonics are withheld."""
    table, sent = mixes.played("dmr_handheld", CENTER_HZ + 137e3, 77.0, snr_db, 0.0, 1.1)
    bearings, withheld, _ = mixes.hear([table], 1.1)
    false, off, missed = mixes.score(bearings, [sent])
    counts = Counter(one.withheld for one in withheld)
    text = f"{len(missed)} of {len(sent.times_s)} missed, {len(false)} false at {snr_db} dB"
    evidence(text, "error, degrees", [off_by(one.azimuth_deg, 77) for one in bearings])
    assert (missed, false) == ([], [])
    assert len(off) <= 1
    assert counts["clipping"]


def test_a_real_signal_41_db_under_a_clipped_one_is_kept():
    air = Air(samples=90_000, rate_hz=300e3).arrive(100, 6e4, 12.5e3, 63, "tone")
    parts = air.arrive(230, -45e3, 6e3, 25).samples.view("f4")
    np.clip(parts, -100, 100, out=parts)
    found = [
        b for batch in Pipeline(station()).run([replace(air.block(), clipped=True)]) for b in batch
    ]
    assert {(round(one.azimuth_deg), *one.flags) for one in found} == {
        (100, "clipped"),
        (230, "clipped"),
    }


@pytest.mark.parametrize(
    ("name", "snr_db"),
    [
        ("fsk_honda_fob", 20),
        ("fsk_homematic", 35),
        ("ook_pwm_remote", 55),
        ("ook_nexus_sensor", 27),
    ],
)
def test_a_press_of_a_key_is_one_transmission_of_one_emitter(name, snr_db):
    table, sent = mixes.played(name, CENTER_HZ + 3e5, 77.0, snr_db, 0.03, 2.6, 1.3)
    _, _, transmissions = mixes.hear([table], 2.6)
    assert [one.emitter for one in transmissions] == [1, 1]
    first = transmissions[0]
    assert abs(first.time_ns / 1e9 - first.duration_s / 2 - sent.times_s[0][0]) < 0.01
    assert abs(first.frequency_hz - sent.frequency_hz) < sent.width_hz / 4 + 1e3


@pytest.mark.parametrize("seed", range(3))
def test_the_last_few_frames_of_a_run_do_not_split_a_signal(seed):
    table, _ = mixes.played("fsk_honda_fob", CENTER_HZ + 3e5, 77.0, 21, 0.01, 0.22)
    assert emitters(mixes.hear([table], 0.218, seed)[0]) == 1


@pytest.mark.parametrize(
    "keys",
    [
        {"kind": "voice"},
        {"kind": "wfm", "bandwidth_hz": 200e3},
        {"kind": "lora", "bandwidth_hz": 125e3, "pulse_s": 0.07, "period_s": 0.3},
        {"kind": "lora", "bandwidth_hz": 125e3, "spreading_factor": 12},
        {"kind": "fm", "hop_hz": [CENTER_HZ + 1e5 * n for n in (-7, 2, -1, 9, 5)], "dwell_s": 0.03},
        {"kind": "fm", "turn_deg_per_s": 8, "pulse_s": 0.3, "period_s": 0.9},
    ],
    ids=str,
)
def test_generated_waveforms_hoppers_and_movers_are_one_emitter_each(keys):
    table = {"frequency_hz": CENTER_HZ + 3e5, "azimuth_deg": 77, "snr_db": 25} | keys
    bearings = mixes.hear([table], 2.2)[0]
    assert emitters(bearings) == 1
    assert len(bearings) >= 7


@pytest.mark.long
def test_twelve_real_emitters():
    """Twelve real emitters: at most 14 numbers, 97 % on frequency, 98 % heard, under 1 % false."""
    rows = []
    for seed in range(100, 100 + 4 * EFFORT):
        tables, truths = mixes.mix(seed)
        bearings = mixes.hear(tables, 2.0, seed)[0]
        sent = sum(len(one.times_s) for one in truths)
        rows.append(
            (emitters(bearings), len(bearings), sent, *map(len, mixes.score(bearings, truths)))
        )
    numbers, (count, sent, false, off, missed) = [row[0] for row in rows], np.sum(rows, axis=0)[1:]
    evidence(
        f"{np.mean(numbers):.1f} emitters on average and {max(numbers)} at most, in {len(rows)} "
        f"bands of 2 s; {1 - off / count:.1%} on frequency; {1 - missed / sent:.1%} heard; "
        f"{false / count:.1%} false",
        "emitters",
        numbers,
        limits=[12, 14],
    )
    assert max(numbers) <= 14
    assert off / count < 0.03
    assert missed / sent < 0.02
    assert false / count < 0.01


def test_sources_that_overlap_have_their_own_frequencies_and_widths():
    found = Air().arrive(77, 300e3, 40e3).arrive(200, 315e3, 30e3, 15).bearings()
    table = [
        (b.azimuth_deg, (b.frequency_hz - CENTER_HZ) / 1e3, b.bandwidth_hz / 1e3) for b in found
    ]
    np.testing.assert_allclose(sorted(table), [(77, 300, 40), (200, 315, 30)], atol=2.5)


@pytest.mark.parametrize("rate_hz", [12e3, 24e3, 48e3])
def test_deep_fading_in_a_narrow_recording_is_no_jump_in_gain(rate_hz):
    air = Air(5, int(rate_hz * 20), rate_hz)
    sent = air.signal(rate_hz / 8, 0.4 * rate_hz, 30, "fm")
    for _ in range(8):
        drift = np.exp(2j * np.pi * (air.rng.uniform(-3, 3) * air.time_s + air.rng.random()))
        air.samples += np.outer(wave(RING5, air.rng.uniform(0, 360)), sent * drift) / 3
    pipeline = Pipeline(station())
    assert len(list(pipeline.run([air.block()]))) > 190
    assert not pipeline.dsp.bad_integrations


def test_a_transmission_uses_all_its_samples():
    errors, sigmas = [], []
    for seed in range(30):
        air = Air(5, 100_000, 100e3, seed=seed).arrive(77, 2e4, 5e3, 3)
        *parts, last = Pipeline(station()).results([air.block()])
        errors.append(last.transmissions[0].azimuth_deg - 77)
        sigmas.append([last.transmissions[0].sigma_noise_deg, parts[0].bearings[0].sigma_noise_deg])
    whole, single = np.mean(sigmas, axis=0)
    assert whole == pytest.approx(single / np.sqrt(10), rel=0.1)
    assert np.std(errors) == pytest.approx(whole, rel=0.3)


def test_a_change_of_calibration_keeps_the_numbers_and_a_burst_that_straddles_it():
    config, calibration = calibrated("roof5")
    air = Roof(samples=500_000)
    air.send(*air.directions(1), -2e5)
    air.send(*air.directions(1), 3e5, envelope=air.between(0.09, 0.11))
    pipeline = Pipeline(config)

    def blocks():
        yield air.block().part(0, 250_000)
        pipeline.dsp.use([replace(calibration, id="new")])
        yield air.block().part(250_000, 500_000)

    (before,), (after, burst) = pipeline.run(blocks())
    assert (before.calibration, after.calibration, after.emitter) == (None, "new", before.emitter)
    assert burst.duration_s == pytest.approx(0.02, abs=0.002)


@pytest.mark.parametrize("step_db", [-20, -3, 6])
def test_a_step_in_every_channels_gain_gives_no_false_bearing_without_a_flag(step_db):
    air, offsets_hz = Air(5, 960_000), np.array([-5e5, -1e5, 3e5])
    for number, offset_hz in enumerate(offsets_hz):
        air.arrive(40 + 100 * number, offset_hz, 12e3, 45, "fm")
    air.samples += 5 * air.noise(5, 1)
    air.samples[:, 560_000:] *= 10 ** (step_db / 20)
    found = [one for one in air.bearings() if "gain_step" not in one.flags]
    assert len(found) == 12
    for one in found:
        number = np.abs(one.frequency_hz - CENTER_HZ - offsets_hz).argmin()
        assert one.azimuth_deg == pytest.approx(40 + 100 * number, abs=0.5)
