"""Channels are put out of step in the frequency domain, where the truth is exact."""

import numpy as np
import pytest

from dsp.align.equaliser import Shifter
from dsp.align.measure import AlignmentError, measure
from dsp.channelise.integrator import Integrator
from dsp.linalg import unpack
from receiver.model.block import Block
from receiver.model.deskew import Deskewer
from tests.support import RING5, Air, wave

SAMPLES, LONG = 2**19, 2**20
INNER = np.linspace(-0.4, 0.4, 81)


class Receiver:
    """Five channels with their own delays, gains, phases and ripple."""

    def __init__(self, seed, most_offset=100_000, ripple=1.0):
        self.air = Air(1, 1, seed=seed)
        rng = self.air.rng
        self.delays = rng.uniform(0, most_offset, 5)
        self.delays[rng.choice(5, 2, replace=False)] = 0, most_offset
        self.gains = 10 ** rng.uniform(-0.1, 0.1, 5) * np.exp(2j * np.pi * rng.random(5))
        self.ripple = ripple * 0.04 * self.air.noise(5, 3)

    def response(self, frequency):
        ripple = self.ripple @ np.cos(np.outer([2, 4, 6], np.pi * frequency))
        return self.gains[:, None] * np.exp(ripple - 2j * np.pi * np.outer(self.delays, frequency))

    def hear(self, snr_db, band=(-0.5, 0.5), extra=0, noise=1):
        frequency = np.fft.fftfreq(LONG)
        common = self.air.noise(LONG) * (frequency >= band[0]) * (frequency <= band[1])
        spectra = common * 10 ** (snr_db / 20) + extra + noise * self.air.noise(5, LONG)
        return np.fft.ifft(spectra * self.response(frequency), norm="ortho")[:, :SAMPLES].astype(
            "c8"
        )

    def errors(self, alignment):
        """Return the worst errors of delay in samples, of phase in degrees and of gain in dB."""
        truth = self.response(INNER) / self.response(INNER)[0]
        found = alignment.response(INNER) * np.exp(-2j * np.pi * np.outer(alignment.lags, INNER))
        ratio = found / truth
        delay = np.polyfit(INNER, np.angle(ratio).T, 1)[0] / (2 * np.pi)
        decibels = 20 * np.log10(abs(ratio))
        return abs(delay).max(), abs(np.angle(ratio, deg=True)).max(), abs(decibels).max()


@pytest.mark.parametrize("seed", range(6))
def test_offsets_of_100_000_samples_at_15_db(seed):
    receiver = Receiver(seed)
    delay, phase, gain = receiver.errors(measure(receiver.hear(15)))
    print(f"\nalignment: {delay:.4f} sample, {phase:.2f} degrees, {gain:.3f} dB")
    assert delay < 0.01
    assert phase < 0.3
    assert gain < 0.1


def shifted_blocks(receiver):
    alignment, blocks = measure(receiver.hear(15)), []
    shifter = Shifter(alignment.lags)
    for part in np.split(receiver.hear(15, noise=0), [1, 5000, 5001, 200_000, 200_100], axis=1):
        first = blocks[-1].end_sample if blocks else 0
        blocks.append(Block(first, first * 1000, 1e8, 1e6, shifter.feed(part), skew=alignment.skew))
    return [one for one in blocks if one.length]


def test_the_filter_bank_undoes_a_skew_in_its_bins():
    integrator = Integrator(5, 1024, 300_000)
    blocks = shifted_blocks(Receiver(7))
    integrator.skew = blocks[0].skew
    (covariance,) = [
        unpack(one.total) for block in blocks for one in integrator.feed(block.samples)
    ]
    ratio = (covariance[:, :, 0] / covariance[:, :1, 0])[abs(np.arange(1024) / 1024 - 0.5) < 0.45]
    assert abs(ratio - 1).max() < np.radians(0.6)


def test_the_equalised_channels_are_equal_however_the_samples_are_cut():
    blocks = shifted_blocks(Receiver(7))
    given = list(filter(None, map(Deskewer().take, blocks)))
    assert given[1].continues(given[0])
    assert all(one.time_ns == 1000 * one.first_sample and not one.skew for one in given)
    aligned = np.hstack([one.samples for one in given])[:, : 400 * 1024]
    # Channel 0 is the reference, so each of its samples keeps its value and its number.
    same = np.hstack([one.samples[0] for one in blocks])[given[0].first_sample :][:1000]
    np.testing.assert_allclose(aligned[0, :1000], same, atol=1e-3)
    spectra = np.fft.fft(aligned.reshape(5, -1, 1024) * np.hanning(1024))
    ratio = np.sum(spectra * spectra[0].conj(), axis=1) / np.sum(abs(spectra[0]) ** 2, axis=0)
    frequency = abs(np.fft.fftfreq(1024))
    assert abs(ratio[:, frequency < 0.4] - 1).max() < np.radians(0.4)
    assert abs(np.angle(ratio[:, frequency < 0.45], deg=True)).max() < 0.5


def test_a_transmitter_that_leaks_in_does_not_bend_it():
    receiver = Receiver(8)
    leak = 100 * receiver.air.noise(LONG) * (abs(np.fft.fftfreq(LONG) - 0.2) < 0.005)
    samples = receiver.hear(15, extra=np.outer(wave(RING5, 77), leak)) + 50
    assert receiver.errors(measure(samples))[1] < 0.4


def test_a_wide_pilot_gives_delay_and_phase():
    receiver = Receiver(9, ripple=0)
    delay, phase, _ = receiver.errors(measure(receiver.hear(25, (0.1, 0.3)), (0.1, 0.3)))
    assert delay < 0.01
    assert phase < 1


def test_a_tone_on_the_air_aligns_only_channels_that_are_in_step():
    receiver, tone = Receiver(10, most_offset=0, ripple=0), np.zeros(LONG)
    tone[LONG // 5] = 300
    samples = receiver.hear(-99, extra=np.outer(wave(RING5, 77), tone))
    pilot = (0.199, 0.201), wave(RING5, 77)
    assert receiver.errors(measure(samples, *pilot, in_step=True))[1] < 0.6
    with pytest.raises(AlignmentError):
        measure(samples, *pilot)


def test_no_reference_or_a_dead_channel_is_no_alignment():
    receiver = Receiver(11)
    with pytest.raises(AlignmentError, match="0 and 1 hear no common"):
        measure(receiver.hear(-99))
    with pytest.raises(AlignmentError, match="too weak"):
        measure(receiver.hear(-3))
    samples = receiver.hear(15)
    samples[3] = 0
    with pytest.raises(AlignmentError, match="0 and 3"):
        measure(samples)


def test_a_slip_during_the_measurement_is_no_alignment():
    samples = Receiver(12).hear(15)
    samples[2, 300_000:-777] = samples[2, 300_777:].copy()
    with pytest.raises(AlignmentError):
        measure(samples)
