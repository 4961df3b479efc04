from itertools import islice

import numpy as np
import pytest

from dsp.coupling.sweep import Sweep
from dsp.simulate import antenna
from dsp.simulate.emitter import Echo, Emitter
from dsp.simulate.synthesis import NOISE_RMS, render
from dsp.simulate.table import table
from tests.support import ARRAYS, CENTER_HZ, RATE_HZ, RING5, read_table, wave

HERTZ = CENTER_HZ + 301_234.5


def heard(*emitters, blocks=8):
    stream = render(emitters, antenna.ideal(RING5), CENTER_HZ, RATE_HZ, seed=1)
    return np.concatenate(list(islice(stream, blocks)), axis=1) / NOISE_RMS


def mismatch(first, second):
    overlap = np.abs(np.sum(first.conj() * second, axis=-1)) ** 2
    return 1 - overlap / np.sum(abs(first) ** 2, axis=-1) / np.sum(abs(second) ** 2, axis=-1)


def test_a_tone_is_a_seamless_plane_wave():
    samples = heard(Emitter(HERTZ, 77, "tone", RATE_HZ, snr_db=90))
    still = samples * np.exp(-2j * np.pi * (HERTZ - CENTER_HZ) / RATE_HZ * np.arange(2**18))
    expected = wave(RING5, 77, HERTZ)[:, None] / wave(RING5, 77, HERTZ)[0]
    assert np.abs(still / still[0, 0] - expected).max() < 1e-3


@pytest.mark.parametrize("kind", ["fm", "noise"])
def test_power_and_bandwidth_are_as_stated(kind):
    samples = heard(Emitter(HERTZ, 77, kind, 100e3, snr_db=40))[0]
    power = np.abs(np.fft.fft(samples, norm="forward")) ** 2
    distance = np.abs(np.fft.fftfreq(len(samples), 1 / RATE_HZ) + CENTER_HZ - HERTZ)
    assert power[distance < 50e3].sum() == pytest.approx(1e4 * 100e3 / RATE_HZ, rel=0.05)
    assert power[distance < 15e3].sum() < 0.7 * power.sum()
    assert power[distance > 100e3].mean() * len(power) == pytest.approx(1, rel=0.03)


def test_pulses_keep_their_times():
    samples = heard(
        Emitter(HERTZ, 77, "tone", snr_db=70, start_s=0.01, pulse_s=0.005, period_s=0.04)
    )
    edges_s = np.flatnonzero(np.diff(np.abs(samples[0]) > 100)) / RATE_HZ
    assert np.unique(edges_s.round(3)) == pytest.approx([0.01, 0.015, 0.05, 0.055, 0.09, 0.095])


def test_a_moving_emitter_turns_at_its_rate():
    samples = heard(Emitter(HERTZ, 10, "tone", RATE_HZ, snr_db=60, turn_deg_per_s=100))
    assert mismatch(samples[:, 240_000], wave(RING5, 20, HERTZ)) < 1e-5


def test_an_echo_arrives_late_and_weaker_from_its_own_direction():
    echo = Echo(200, gain_db=-6.02, delay_s=24 / RATE_HZ)
    samples = heard(Emitter(HERTZ, 77, "noise", 400e3, snr_db=60, echoes=[echo]))
    paths = np.linalg.pinv(np.column_stack([wave(RING5, a, HERTZ) for a in (77, 200)])) @ samples
    gain = np.vdot(paths[0, :-24], paths[1, 24:]) / np.vdot(paths[0], paths[0])
    assert abs(gain) == pytest.approx(0.5, abs=0.005)


def test_mutual_impedance_has_the_textbook_values():
    impedance = antenna.mutual_impedance(np.array([0, 0.1, 0.5, 1.0]))
    assert impedance == pytest.approx(
        [73.1 + 42.5j, 67.3 + 7.5j, -12.5 - 29.9j, 4 + 17.7j], abs=0.1
    )


def test_coupled_dipoles_are_far_nearer_the_full_wave_line_than_ideal_ones():
    hertz, azimuths, _, rows = read_table(ARRAYS / "ula4" / "truth.csv")
    positions = np.outer([-0.09, -0.03, 0.03, 0.09], [0, 1, 0])
    coupled, ideal = (
        mismatch(np.concatenate([model(hertz[:1], a, 0) for a in azimuths]), rows).mean()
        for model in (antenna.dipoles(positions, np.empty((0, 3)), 50), antenna.ideal(positions))
    )
    assert coupled < ideal / 4


def test_a_table_antenna_passes_through_its_rows_and_predicts_those_between():
    sweep, truth = (Sweep(*read_table(ARRAYS / "roof5" / n)) for n in ("sweep.csv", "truth.csv"))
    respond = table(RING5, sweep)
    for rows, limit in [(sweep, 1e-12), (truth, 3e-4)]:
        pairs = zip(rows.frequency_hz, rows.azimuth_deg, strict=True)
        answers = np.concatenate([respond(np.array([f]), azimuth, 0.0) for f, azimuth in pairs])
        assert mismatch(answers, rows.response).mean() < limit
