"""Crowds, movers and hoppers on the calibrated roof, from samples to emitters.

Each docstring is a requirement in the qualification report.
"""

import json

import msgspec
import numpy as np
import pytest

from receiver.config.channels import Watch
from receiver.model.pose import Pose
from receiver.pipeline.offline import Pipeline
from receiver.pipeline.summary import Roll
from tests.cities import responses
from tests.evidence import evidence
from tests.fleet import TOWN, go
from tests.hard import Roof
from tests.support import CENTER_HZ, EFFORT, ROOT, Air, calibrated, gonio, off_by, station

CASES = ROOT / "tests" / "data" / "cases"


def key(air, azimuth_deg, offset_hz, start_s, length_s, snr_db=20, width_hz=12e3, kind="fm"):
    """Add one burst, keyed hard. Its SNR is in `width_hz`."""
    first = round(start_s * air.rate_hz)
    count = min(round(length_s * air.rate_hz), len(air.time_s) - first)
    if count > 0:
        own = Roof(1, count, air.rate_hz, seed=air.rng.integers(2**32))
        response = responses([azimuth_deg % 360], [0], "roof5")[0]
        response = response / np.sqrt(np.mean(np.abs(response) ** 2))
        signal = own.signal(offset_hz, width_hz, snr_db, kind)
        air.samples[:, first : first + count] += np.outer(response, signal).astype("c8")


def hear(air, pose_at=None, **settings):
    config, calibration = calibrated("roof5")
    pipeline = Pipeline(msgspec.structs.replace(config, **settings), [calibration])
    pipeline.estimator.pose_at = pose_at
    results = list(pipeline.results([air.block()]))
    bearings = [one for some in results for one in some.bearings if "echo" not in one.flags]
    return bearings, [one for some in results for one in some.transmissions]


def by_emitter(found):
    emitters = {}
    for one in found:
        emitters.setdefault(one.emitter, []).append(one)
    return list(emitters.values())


@pytest.mark.parametrize("even", [True, False])
def test_a_herd_of_tags(even):
    """16 pulsed tags in one direction, 11 kHz apart, are 16 emitters, each with its rhythm."""
    counts = []
    for seed in range(2 * EFFORT):
        air = Roof(5, 1_260_000, 300e3, seed=seed)
        offsets_hz = 11e3 * np.arange(16) - 84e3 + air.rng.uniform(0, 3e3)
        starts_s = 0.05 * air.rng.permutation(16) + 0.03 if even else air.rng.uniform(0.02, 1, 16)
        periods_s = 1 + air.rng.uniform(0, 0.05, 16) * (not even)
        for offset_hz, start_s, period_s in zip(offsets_hz, starts_s, periods_s, strict=True):
            snr_db = air.rng.uniform(15, 30)
            for pulse in range(4):
                key(air, 100, offset_hz, start_s + pulse * period_s, 0.02, snr_db, 1e3, "tone")
        tags = sorted(by_emitter(hear(air)[1]), key=lambda some: some[0].frequency_hz)
        counts.append(len(tags))
        assert counts[-1] == 16
        for tag, offset_hz, period_s in zip(tags, offsets_hz, periods_s, strict=True):
            assert all(abs(one.frequency_hz - CENTER_HZ - offset_hz) < 1e3 for one in tag)
            assert tag[-1].period_s == pytest.approx(period_s, abs=0.002)
            assert tag[-1].pulse_s == pytest.approx(0.02, abs=0.002)
    evidence(f"{min(counts)} to {max(counts)} emitters", "emitters", counts, limits=[16])


@pytest.mark.parametrize("in_order", [True, False])
def test_ships_on_one_channel(in_order):
    """30 ships 12 degrees apart, in turn on one channel, are 30 emitters."""
    counts = []
    for seed in range(2 * EFFORT):
        air = Roof(5, 930_000, 100e3, seed=seed)
        rounds = [np.arange(30) if in_order else air.rng.permutation(30) for _ in range(3)]
        for slot, ship in enumerate(np.concatenate(rounds)):
            key(air, 12 * ship + 3, 25e3, 0.03 + 0.1 * slot, 0.0267)
        ships = by_emitter(hear(air)[1])
        counts.append(len(ships))
        assert len(ships) == 30
        assert max(abs((one.azimuth_deg + 3) % 12 - 6) for ship in ships for one in ship) < 1
    evidence(f"{min(counts)} to {max(counts)} emitters", "emitters", counts, limits=[30])


@pytest.mark.parametrize("pause_s", [0.0, 0.05, 0.15])
def test_talkers_heard_from_a_car(pause_s):
    """From a moving car, talkers at 40 and 220 degrees in turn give one transmission an over."""
    air = Roof(5, 620_000, 100e3)
    for over in range(6):
        key(air, (40, 220)[over % 2], 25e3, 0.1 + over, 1 - pause_s)
    found = hear(air, lambda time_ns: Pose(*go(TOWN, 0, 15e-9 * time_ns), 0.0, sigma_deg=0.5))[1]
    errors = [off_by(one.azimuth_deg, (40, 220)[n % 2]) for n, one in enumerate(found)]
    evidence(f"{len(found)} transmissions of 6 overs", "error, degrees", errors)
    assert [one.emitter for one in found] == [1, 2] * 3
    assert np.abs(errors).max() < 1


@pytest.mark.parametrize("snr_db", [8, 25])
def test_a_drone(snr_db):
    """A burst each second, whose bearing turns 25 degrees a second, is one from the fifth on."""
    air = Roof(5, 1_200_000, 100e3)
    for burst in range(12):
        key(air, 200 + 25 * burst, 25e3, 0.3 + burst + air.rng.normal(0, 0.01), 0.01, snr_db)
    numbers = [one.emitter for one in hear(air)[0]]
    evidence(f"its bursts' numbers are {numbers}", "emitter", numbers)
    assert numbers[4:] == [1] * 8


@pytest.mark.parametrize("on_s", [0.01, 0.008])
@pytest.mark.parametrize("step_hz", [25e3, 300e3])
def test_a_hopper(step_hz, on_s):
    """A hopper on six channels, at 100 hops a second, is one emitter with its channels."""
    air, channel = Roof(5, round(8 * step_hz), 8 * step_hz), 0
    offsets_hz = step_hz * (np.arange(6) - 2.4)
    for hop in range(95):
        channel = (channel + air.rng.integers(1, 6)) % 6
        key(air, 77, offsets_hz[channel], 0.013 + 0.01 * hop, on_s)
    bearings, found = hear(air)
    evidence(f"{len(by_emitter(bearings))} emitter", "emitter", [one.emitter for one in bearings])
    assert len(by_emitter(bearings)) == len(found) == 1
    assert found[0].hops_hz == pytest.approx(CENTER_HZ + offsets_hz, abs=1.5e3)
    assert found[0].frequency_hz in found[0].hops_hz
    assert found[0].period_s == pytest.approx(0.01, rel=0.05)


def test_a_faint_tag_that_is_watched():
    """Of 20 ms pulses at -2 dB in 1 kHz, 90 % are found when watched with `pulse_s`."""
    heard, errors = 0, []
    for seed in range(4 * EFFORT):
        air = Roof(5, 1_530_000, 300e3, seed=seed)
        offset_hz, starts_s = 60e3 + air.rng.uniform(-5e3, 5e3), 0.1 + 0.247 * np.arange(20)
        for start_s in starts_s:
            key(air, 140, offset_hz, start_s, 0.02, -2, 1e3, "tone")
        watches = [Watch(CENTER_HZ + hertz, pulse_s=0.02) for hertz in (60e3, -40e3)]
        bearings, found = hear(air, watches=watches)
        assert len(by_emitter(bearings)) == 1
        assert found[-1].period_s == pytest.approx(0.247, abs=0.003)
        pulses = [np.abs(starts_s + 0.01 - one.time_ns / 1e9).argmin() for one in bearings]
        assert len(set(pulses)) == len(pulses)
        assert all(abs(one.frequency_hz - CENTER_HZ - offset_hz) < 300 for one in bearings)
        heard += len(pulses)
        errors += [off_by(one.azimuth_deg, 140) / one.sigma_deg for one in bearings]
    evidence(f"{heard / (80 * EFFORT):.1%} found", "error, sigmas", errors, limits=[-2, 2])
    assert heard >= 0.9 * 80 * EFFORT
    assert np.mean(np.abs(errors) < 2) > 0.85


def estimated(name, folder, *options):
    config, recording = f"--config={CASES / 'vhf.toml'}", folder / "r.sigmf-meta"
    gonio(
        "simulate", CASES / f"{name}.scene.toml", config, "--output", recording
    ).check_returncode()
    lines = gonio("estimate", recording, config, "--format=jsonl", *options).stdout.splitlines()
    return [json.loads(line) for line in lines]


def test_four_tags_that_never_overlap_are_four_emitters(tmp_path):
    found = estimated("herd", tmp_path, "--by=emitter")
    assert [round(one["frequency_hz"] / 1e4) for one in found] == [15002, 15005, 15008, 15013]
    assert [round(one["period_s"], 2) for one in found] == [1.0] * 4


def test_pulses_of_two_frames_are_found(tmp_path):
    found = estimated("short-tag", tmp_path)
    assert len(found) == 10
    assert max(abs(one["azimuth_deg"] - 40) for one in found) < 8


def test_a_monitor_that_sums_bearings_learns_the_rhythm_from_transmissions():
    air, roll = Air(5, 600_000, 300e3), Roll()
    air.arrive(77, 50e3, 1e3, 30, "tone", envelope=(air.time_s - 0.13) % 0.4 < 0.02)
    for bearings, _, transmissions in Pipeline(station()).results([air.block()]):
        for bearing in bearings:
            roll.add(bearing)
        for transmission in transmissions:
            roll.describe(transmission)
    (emitter,) = roll.emitters()
    assert (emitter.period_s, emitter.pulse_s) == pytest.approx((0.4, 0.02), abs=0.002)
    assert emitter.on_air_s == pytest.approx(0.1, abs=0.01)
