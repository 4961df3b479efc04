"""Each step between cells and sources, alone."""

import numpy as np
import pytest

from dsp.channelise.integrator import Integrator
from dsp.detect.cfar import transients
from dsp.detect.dc import remove_dc
from dsp.detect.detector import _unreported
from dsp.detect.keying import bursts, keying
from dsp.detect.segment import extent, segment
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


def test_a_span_is_read_from_the_end_of_what_was_reported_or_the_start_of_what_was_held():
    noted = np.array([[10, 20, 5, 97, 0], [40, 50, 80, 100, 2]], float)
    spans = np.array([[12, 14], [45, 60], [100, 110]])
    assert _unreported(spans, noted, 100).tolist() == [98, 80, 92]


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
