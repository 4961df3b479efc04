"""Each step between cells and detections, against a plain form or a known distribution."""

import numpy as np
import pytest
from scipy import stats

from dsp.channelise.integrator import Integrator
from dsp.detect.carrier import Follower
from dsp.detect.cfar import blips, transients
from dsp.detect.coherence import coherence, occupied
from dsp.detect.count import one_source
from dsp.detect.dc import remove_dc
from dsp.detect.detector import Detector, _unreported
from dsp.detect.images import Images
from dsp.detect.keying import bursts, keying
from dsp.detect.pulses import lines_of
from dsp.detect.scale import to_unit_trace
from dsp.detect.segment import extent, segment
from dsp.linalg import adjoint, eigen, pack
from dsp.types import Carrier, Kind
from tests.support import CENTER_HZ, RING5, Air, rms, wave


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


def detected(air):
    """Return a detector, and what it found in each integration."""
    detector = Detector(5, air.center_hz, air.rate_hz)
    return detector, [detector.detect(one, 1.0) for one in integrations(air)]


def test_coherence_on_noise_is_gamma_distributed_whatever_the_gains():
    cells = Air(1, 1).noise(4000, 5, 400) * np.array([1, 2, 3, 0.5, 10], "f4")[:, None]
    planes = pack(cells @ adjoint(cells))
    assert stats.kstest(400 * coherence(planes), stats.gamma(10).cdf).pvalue > 0.001
    assert not occupied(planes / planes.trace(), np.ones(4000, bool), 400).any()


def test_a_blip_is_marked_and_noise_is_not():
    power = np.random.default_rng(0).gamma(5, 1 / 5, (120, 4096)).astype("f4")
    power[50:52, 700:702] += 3
    hit = np.zeros(4096, bool)
    blips(power, 0, 120, np.ones(4096, "f4"), 5, hit)
    assert hit[700:702].all()
    assert hit.sum() <= 6


def test_few_snapshots_show_a_wave_but_no_noise_and_no_spur_of_one_channel():
    air = Air(1, 1)
    cells = air.noise(1002, 5, 4)
    cells[0] += 4 * wave(RING5, 30)[:, None]
    cells[1, 2] += 30
    values, vectors = eigen(cells @ adjoint(cells))
    assert one_source(values, adjoint(vectors), np.full(1002, 4.0)).nonzero()[0].tolist() == [0]


def test_scaling_to_unit_trace_matches_the_plain_form():
    planes = pack((cells := Air(1, 1).noise(64, 5, 9)) @ adjoint(cells))
    plain = planes + 0.25 * np.eye(5)[..., None]
    np.testing.assert_allclose(to_unit_trace(planes, 0.25), plain.trace(), rtol=1e-5)
    np.testing.assert_allclose(planes, plain / plain.trace(), atol=1e-6)


def test_the_floor_learns_each_channels_noise_from_beside_a_loud_signal():
    air, gains = Air(5, 70_000, 300e3).arrive(77, 50e3, 60e3, 30), np.array([1, 1, 2, 1, 0.5])
    air.samples *= gains[:, None].astype("f4")
    floor = detected(air)[0].floor
    powers = floor.shape.diagonal().real
    np.testing.assert_allclose(powers / powers[0], gains**2, rtol=0.05)
    assert np.ptp(10 * np.log10(floor.level)) < 1


def test_a_band_gives_a_signal_its_own_edges_response_and_power():
    detector, (_, found) = detected(Air(5, 70_000, 300e3).arrive(77, 50e3, 30e3, 10))
    band = detector.band
    assert found.edges_hz[0] - CENTER_HZ == pytest.approx([35e3, 65e3], abs=2 * band.step_hz)
    assert found.values[0, 0] / found.values[0, 1:].mean() == pytest.approx(51, rel=0.15)
    response = eigen(found.covariance)[1][0, :, 0]
    assert abs(np.vdot(response, wave(RING5, 77))) ** 2 / 5 > 0.999


@pytest.mark.parametrize(("conjugate", "kind"), [(True, Kind.IMAGE), (False, Kind.STEADY)])
def test_an_image_is_told_from_a_transmitter_on_the_mirror_frequency(conjugate, kind):
    air = Air(5, 40_000, 300e3).arrive(77, 50e3, 20e3, 50)
    if conjugate:
        air.samples += 0.02 * air.samples.conj()
    else:
        air.arrive(257, -50e3, 20e3, 16)
    detector = Detector(5, air.center_hz, air.rate_hz)
    found = detector.detect(next(integrations(air)), 1.0)
    spans = detector.band.bins(found.edges_hz).round().astype(np.int64)
    fresh = detector.band.steady(spans, np.ones(256))
    assert Images().mark(detector.band, fresh, None).kind.tolist() == [kind, Kind.STEADY]


def test_the_lines_of_the_matched_detector_have_unit_noise():
    first = next(integrations(Air(5, 40_000, 300e3, seed=1)))
    cells = first.cells.values(np.arange(first.first, first.end), 20, 120)
    lines = lines_of(cells / rms(abs(cells)), 256, 24, 24)
    assert np.mean(abs(lines) ** 2) == pytest.approx(1, abs=0.05)
    assert np.mean(abs(lines) ** 2 > 5) == pytest.approx(np.exp(-5), rel=0.3)


def test_a_follower_finds_a_carrier_that_no_integration_shows():
    air = Air(5, 1_000_000, 300e3).arrive(77, 20_123, 1000, -17, "tone")
    detector, follower = Detector(5, CENTER_HZ, 300e3), Follower(Carrier(CENTER_HZ + 20e3, 10.0))
    for one in integrations(air):
        assert detector.detect(one, 1.0) is None
        follower.take(detector.band, None)
    assert follower.finish().frequency_hz[0] - CENTER_HZ == pytest.approx(20_123, abs=10)
