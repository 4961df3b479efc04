"""What is found in the band, seen through the whole chain."""

import msgspec
import numpy as np
import pytest

from dsp.detect.count import count_sources
from receiver.config.source import PilotReference
from receiver.model.block import Block
from receiver.pipeline.offline import Pipeline
from tests.support import CENTER_HZ, RATE_HZ, Air, off_by, ring, station


def assert_found(bearings, azimuths, within=1.0):
    found = sorted(bearing.azimuth_deg for bearing in bearings)
    assert len(found) == len(azimuths), found
    assert np.abs(off_by(found, sorted(azimuths))).max() < within


def tilted(offset):
    """A floor that slopes by 10 dB and rolls off at both edges."""
    return 10 ** (offset / 2) / np.sqrt(1 + (offset / 0.4) ** 40)


def test_a_minute_of_noise_on_a_bad_floor_gives_no_bearing():
    def blocks():
        for index in range(600):
            air = Air(samples=30_000, rate_hz=300e3, seed=index).filter(tilted)
            samples = air.samples * np.float32([[1], [1.3], [0.8], [1], [1.1]]) + (20 + 5j)
            yield Block(30_000 * index, 0, CENTER_HZ, 300e3, samples.astype(np.complex64))

    pipeline = Pipeline(station())
    assert not [bearing for batch in pipeline.run(blocks()) for bearing in batch]
    assert pipeline.dsp.integrations > 590


@pytest.mark.parametrize("kind", ["noise", "fm", "tone"])
@pytest.mark.parametrize("snr_db", [-5, 20, 70])
def test_one_emitter_is_one_bearing(kind, snr_db):
    bearings = Air().arrive(77, 300e3, 25e3, snr_db, kind).bearings()
    assert_found(bearings, [77], within=2 if snr_db < 0 else 0.2)
    assert bearings[0].frequency_hz == pytest.approx(CENTER_HZ + 300e3, abs=2e3)


@pytest.mark.parametrize(("bandwidth_hz", "snr_db"), [(25e3, 20), (200e3, 0), (800e3, -10)])
def test_bandwidth_and_snr_are_measured(bandwidth_hz, snr_db):
    (bearing,) = Air().arrive(77, 500e3, bandwidth_hz, snr_db).bearings()
    assert bearing.bandwidth_hz == pytest.approx(bandwidth_hz, rel=0.1)
    assert bearing.snr_db == pytest.approx(snr_db, abs=0.7)


def test_signals_on_a_tilted_floor_beside_a_dc_spike():
    air = Air().arrive(77, -900e3, snr_db=5).arrive(200, 1.1e6, snr_db=10).filter(tilted)
    air.samples += 30 * air.noise(5, 1) + 0.01 * air.noise(*air.samples.shape)
    assert_found(air.bearings(), [77, 200])


def test_a_signal_across_dc_is_one_and_the_spike_does_not_bend_it():
    air = Air().arrive(77, 0, 12e3)
    air.samples += 30 * air.noise(5, 1)
    assert_found(air.bearings(), [77], within=0.3)


@pytest.mark.parametrize("snr_db", [-5, 3, 30])
def test_a_signal_that_fills_the_band_is_one(snr_db):
    (bearing,) = Air().arrive(77, 0, RATE_HZ, snr_db).bearings()
    assert bearing.azimuth_deg == pytest.approx(77, abs=0.3)
    assert bearing.bandwidth_hz > 0.95 * RATE_HZ


@pytest.mark.parametrize("snr_db", [-5, 10])
def test_narrow_signals_on_a_wide_one_keep_their_own_frequencies(snr_db):
    air = Air().arrive(77, 0, RATE_HZ, snr_db).arrive(200, 300e3).arrive(300, -500e3, kind="tone")
    bearings = sorted(air.bearings(), key=lambda bearing: bearing.azimuth_deg)
    assert_found(bearings, [77, 200, 300])
    offsets = [bearing.frequency_hz - CENTER_HZ for bearing in bearings]
    assert offsets == pytest.approx([0, 300e3, -500e3], abs=20e3)


@pytest.mark.parametrize("kinds", [("noise", "noise"), ("fm", "fm"), ("noise", "tone")])
def test_two_sources_on_one_channel(kinds):
    air = Air().arrive(77, 300e3, kind=kinds[0]).arrive(117, 300e3, kind=kinds[1])
    assert_found(air.bearings(), [77, 117], within=0.3)


def test_touching_channels_are_parted_by_their_signatures():
    air, azimuths = Air(), [137 * index % 360 + 5 for index in range(10)]
    for index, azimuth in enumerate(azimuths):
        air.arrive(azimuth, 200e3 + 25e3 * index)
    assert_found(air.bearings(), azimuths)


def test_a_weak_signal_beside_a_loud_one():
    air = Air().arrive(77, 300e3, 8e3, 15).arrive(200, 312.5e3, 8e3, 60)
    assert_found(air.bearings(), [77, 200])


def test_a_pulse_is_timed_by_its_own_samples():
    air = Air()
    air.arrive(77, 300e3, 50e3, envelope=np.abs(air.time_s - 0.07) < 0.005)
    (bearing,) = air.bearings()
    assert bearing.time_ns / 1e9 == pytest.approx(0.07, abs=0.006)
    assert bearing.duration_s < 0.035


@pytest.mark.parametrize("mixing", [0.05, 0.2, 0.4])
def test_noise_that_is_correlated_between_channels_is_no_signal(mixing):
    air = Air()
    leak = air.noise(5, 5)
    air.samples = (np.eye(5, dtype="c8") + mixing * (leak + leak.conj().T) / 3) @ air.samples
    assert_found(air.arrive(77, 300e3, snr_db=10).bearings(), [77])


@pytest.mark.parametrize("kind", ["noise", "fm", "tone"])
def test_a_recording_without_noise(kind):
    air = Air()
    air.samples *= 0
    assert_found(air.arrive(77, 300e3, kind=kind).bearings(), [77], within=0.01)


@pytest.mark.parametrize("channels", [2, 3, 8, 32])
def test_two_to_thirty_two_channels(channels):
    positions = ring(channels, max(0.15, 0.04 * channels))
    air = Air(channels, 100_000).arrive(77, 300e3, positions=positions)
    air.arrive(120, -300e3, snr_db=40, positions=positions)
    assert_found(air.bearings(station(positions)), [77, 120])


def test_a_silent_channel_gives_no_bearing_and_says_so():
    air = Air().arrive(77, 300e3)
    air.samples[3] = 0
    pipeline = Pipeline(station())
    assert not list(pipeline.run([air.block()]))
    assert pipeline.dsp.fault == "channel 3 is silent"


def test_a_cabled_pilot_and_its_skirts_are_no_signal():
    air = Air().arrive(200, -460e3, 10e3)
    air.add(np.ones(5), -500e3, 10e3, 25, "tone", envelope=np.sign(air.time_s - 0.05))
    pilot = PilotReference(frequency_hz=CENTER_HZ - 500e3)
    config = station()
    msgspec.structs.force_setattr(config, "alignment", pilot)
    assert_found(air.bearings(config), [200])


def test_a_jump_in_one_channels_gain_adds_no_source():
    air = Air(samples=1_000_000).arrive(77, 300e3, snr_db=30)
    air.samples[2, 350_000:] *= 4
    pipeline = Pipeline(station())
    batches = list(pipeline.run([air.block()]))
    assert "gain jumped" in pipeline.dsp.first_fault
    assert len(batches) >= 2
    for bearings in batches:
        assert_found(bearings, [77])


@pytest.mark.parametrize(("channels", "snapshots"), [(2, 14), (5, 14), (5, 100), (16, 60)])
def test_counting_on_wishart_matrices(channels, snapshots):
    noise = Air(1, 1).noise(5000, channels, snapshots).astype(complex)

    def count():
        values = np.linalg.eigvalsh(noise @ noise.conj().swapaxes(1, 2))[:, ::-1]
        return count_sources(values, np.full(5000, snapshots), 1.5)

    assert not count().any()
    noise[:, 0] *= 20
    assert (count() == 1).all()
