"""Each step between cells and sources, alone."""

import numpy as np
import pytest

from dsp.channelise.integrator import Integrator
from dsp.detect.cfar import transients
from dsp.detect.dc import remove_dc
from dsp.detect.keying import bursts, keying
from dsp.detect.ledger import Ledger
from dsp.detect.segment import extent, segment
from dsp.doa.join import envelopes_correlate, runs_on, too_near
from dsp.doa.products import products
from dsp.linalg import pack
from tests.support import RING5, Air, wave


def integrations(air, bins=256):
    return Integrator(5, bins, 30_000).feed(air.samples)


def test_the_cfar_test_marks_a_transient_and_no_noise():
    power = np.random.default_rng(0).gamma(5, 1 / 5, (120, 4096)).astype("f4")
    power[40:44, 1000:1040] *= 2.5
    hit = np.zeros(4096, bool)
    transients(power, 0, 120, np.ones(4096, "f4"), 5, hit)
    assert hit[1004:1036].mean() > 0.5
    assert not hit[:960].any()
    assert not hit[1088:].any()


def test_spans_are_cut_at_a_valley_a_new_signature_and_a_second_source():
    power = np.zeros((3, 100))
    power[0, 10:20] = power[0, 22:32] = power[1, 32:90] = 100
    power[2, 60:70] = 3
    vectors = np.array([wave(RING5, azimuth) for azimuth in (10, 130, 250)])
    matrices = np.einsum("sk,si,sj->kij", power, vectors, vectors.conj()) + np.eye(5)
    trace = matrices.trace(0, 1, 2).real
    found = (np.arange(100) >= 10) & (np.arange(100) < 90)
    spans, _ = segment(pack(matrices / trace[:, None, None]), (trace / 5).astype("f4"), found, 100)
    assert spans.tolist() == [[10, 20], [22, 32], [32, 60], [60, 70], [70, 90]]


def test_the_extent_of_a_signal_under_the_noise():
    excess = np.random.default_rng(0).normal(0, 0.1, 500)
    excess[100:300] += 0.2
    assert extent(excess, 0.1) == pytest.approx((100, 300), abs=5)


def test_keying_finds_bursts_and_takes_a_faint_signal_as_always_on():
    noise = np.random.default_rng(0).normal(0, 0.15, 120)
    pulses = np.zeros(120)
    pulses[10:20] = pulses[22:30] = pulses[80:83] = 5
    assert bursts(keying(noise + pulses, 10, 5), False).tolist() == [[10, 30], [80, 83]]
    assert keying(noise + 0.25, 10, 5).all()


def test_dc_and_its_drift_go_and_a_tone_beside_them_stays():
    air = Air(5, 32_000, 300e3).arrive(77, 300, 1200, 20, "tone")
    clean = next(integrations(air)).total.trace()[127:130]
    air.samples += 50 * air.noise(5, 1) * np.linspace(1, 1.1, 32_000, dtype="f4")
    integration = next(integrations(air))
    assert np.abs(remove_dc(integration)).min() > 50
    np.testing.assert_allclose(integration.total.trace()[127:130], clean, rtol=0.1)


def test_the_ledger_resumes_after_what_was_reported_and_at_what_was_held():
    ledger, run = Ledger(), integrations(Air(5, 70_000, 300e3))
    ledger.open(first := next(run))
    frames = np.array([[5.0, first.end - 3], [first.end - 20, first.end]])
    ledger.note(np.array([[10.0, 20], [40, 50]]), frames, np.array([False, True]))
    ledger.open(next(run))
    since = ledger.since(np.array([[12, 14], [45, 60], [100, 110]])) - first.end
    assert (since.tolist(), ledger.held().sum()) == ([-2, -20, -8], 10)


def test_the_spectrum_joins_ranges_that_are_too_near_or_have_no_valley():
    channel, next_one, excess = np.array([10.0, 18]), np.array([20.0, 28]), np.full(40, 50.0)
    assert too_near(np.array([0.0, 100]), np.array([110.0, 112]))
    assert not too_near(channel, next_one)
    assert runs_on(channel, next_one, 100, excess)
    excess[19] = 10
    assert not runs_on(channel, next_one, 100, excess)


def test_envelopes_tell_two_tones_of_fsk_from_two_channels_that_fade_together():
    air = Air(1, 1)
    keyed = np.repeat(air.rng.random((100, 8)) < 0.5, 4, axis=1)
    marks, spaces = (np.fft.fft(on + 0.3 * air.noise(100, 32)) for on in (keyed, ~keyed))
    assert envelopes_correlate(marks, spaces)
    fading = 1.1 + np.cos(np.arange(100) / 12)[:, None]
    assert not envelopes_correlate(fading * air.noise(100, 32), fading * air.noise(100, 32))


def test_a_product_is_known_by_its_frequency_and_phases():
    loud = wave(RING5, 77)
    found = products(
        np.array([1e5, -3e5, -3e5, 7e5]),
        np.full(4, 5e3),
        np.array([[0.0, 1]] * 4),
        np.array([1e6, 1e3, 1e3, 1e3]),
        np.array([loud, loud**-3, wave(RING5, 200), wave(RING5, 300)]),
        np.array([True, True, True, False]),
        1e5,
        2.4e6,
        0.1,
    )
    assert found.tolist() == [False, True, False, True]
