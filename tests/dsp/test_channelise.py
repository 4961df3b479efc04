import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.channelise.filterbank import OVERLAP, prototype
from dsp.channelise.integrator import MIN_SAMPLES, Integrator
from dsp.linalg import pack, unpack
from tests.support import Air


def plain_covariances(samples, bins, frames):
    """The filter bank by its definition: a long window, and every fourth line of its DFT."""
    windows = np.lib.stride_tricks.sliding_window_view(samples, 4 * bins, axis=1)[:, ::bins]
    spectra = np.fft.fft(windows[:, :frames] * prototype(bins))[..., ::4]
    spectra = np.fft.fftshift(spectra, axes=-1)
    return np.einsum("ifk,jfk->kij", spectra, spectra.conj())


@given(
    channels=st.sampled_from([2, 5]),
    bins=st.sampled_from([16, 64, 256, 4096]),
    cuts=st.lists(st.floats(0, 1), max_size=6),
    layouts=st.lists(st.sampled_from("CF"), min_size=7, max_size=7),
)
def test_any_cutting_and_layout_gives_the_plain_result(channels, bins, cuts, layouts):
    samples = Air(channels, 80 * bins).samples
    integrator, totals = Integrator(channels, bins, 72 * bins), []
    parts = np.split(samples, sorted(int(cut * 80 * bins) for cut in cuts), axis=1)
    for part, layout in zip(parts, layouts, strict=False):
        for done in integrator.feed(np.asarray(part, order=layout)):
            every = np.ones((1, 72), bool), np.ones(bins, np.float32)
            kept = done.cells.sums(0, every[0], np.array([[3, 12]]), every[1])[..., 0]
            np.testing.assert_allclose(kept, done.total[..., 3:12].sum(axis=2), atol=0.5)
            high = min(bins - 2, 300)  # Across tiles. Rounding grows with the number of bins.
            kept = done.cells.sums(0, every[0], np.array([[3, high]]), every[1])[..., 0]
            np.testing.assert_allclose(kept, done.total[..., 3:high].sum(axis=2), atol=2)
            np.testing.assert_allclose(done.cells.power[:72].sum(0), done.total.trace(), rtol=1e-4)
            totals.append(unpack(done.total))
    np.testing.assert_allclose(totals, [plain_covariances(samples, bins, 72)], atol=1e-3)


@given(threads=st.lists(st.integers(1, 4), min_size=1, max_size=9), seed=st.integers(0, 9))
def test_threads_and_cutting_change_no_bit(threads, seed):
    samples = Air(3, 64 * 530, seed=seed).samples

    def totals(counts):
        integrator, found = Integrator(3, 64, 64 * 150), []
        for count, part in zip(counts, np.array_split(samples, len(counts), axis=1), strict=True):
            integrator.threads = count
            found += [done.total.copy() for done in integrator.feed(part)]
        return found + [done.total for done in integrator.flush()]

    assert len(totals([1])) == 4
    np.testing.assert_array_equal(totals(threads), totals([1]))


def test_no_frequency_is_lost_between_bins_and_leakage_is_low():
    response = np.abs(np.fft.fft(prototype(256), 256 * 64)) ** 2
    response /= response[0]
    assert 10 * np.log10(response[32]) == pytest.approx(-3.0, abs=0.1)
    assert 10 * np.log10(response[96:-96].max()) < -88


def test_overlap_predicts_the_scatter_of_noise_power():
    samples = Air(4, 64 * 72 * 400).samples
    powers = [
        done.total.diagonal().reshape(4, 16, 4).mean(axis=1) / 72
        for done in Integrator(4, 64, 64 * 72).feed(samples)
    ]
    assert np.mean(powers) == pytest.approx(1, abs=0.005)
    assert np.var(powers) * 16 * 72 == pytest.approx(OVERLAP, rel=0.08)


@pytest.mark.parametrize("length", [MIN_SAMPLES, 1000, 15360, 100_000])
def test_a_short_run_gives_one_integration_of_nearly_all_of_it(length):
    integrator = Integrator(2, 2048, 240_000)
    assert not list(integrator.feed(Air(2, length).samples))
    (done,) = integrator.flush()
    assert 0 < done.edges[0] < done.edges[-1] < length
    assert done.edges[-1] - done.edges[0] > 0.8 * length


def test_pack_and_unpack_are_inverses():
    samples = Air(4, 30).samples.reshape(3, 4, 10)
    matrices = samples @ samples.conj().swapaxes(1, 2)
    np.testing.assert_allclose(unpack(pack(matrices)), matrices, atol=1e-5)
