"""How far channels that should be aligned already still differ on a noise source."""

import numpy as np

from dsp.types import Reals, Samples

_BINS, _LEAST_FRAMES, _MIN_COHERENCE = 64, 16, 0.5


def residual(samples: Samples) -> tuple[Reals, Reals] | None:
    """Return each channel's phase in degrees and gain in dB, against channel 0.

    The gain is that of the part that the two have in common, so it also falls with a delay.
    Return None unless two channels share a signal across most of the band, as a noise source is.
    """
    channels, frames = len(samples), samples.shape[1] // _BINS
    if frames < _LEAST_FRAMES or channels < 2:
        return None
    spectra = np.fft.fft(samples[:, : frames * _BINS].reshape(channels, frames, _BINS))[..., 1:]
    cross = np.einsum("afk,bfk->abk", spectra, spectra.conj())
    power = np.einsum("aak->ak", cross).real + 1e-30
    coherence = np.median(np.abs(cross) ** 2 / (power * power[:, None]), axis=-1)
    if not coherence[np.triu_indices(channels, 1)].max() > _MIN_COHERENCE:
        return None
    common = cross[:, 0].sum(axis=-1)
    shared = np.abs(common) / np.sqrt(power.sum(axis=-1) * power[0].sum())
    level = np.sqrt(power.sum(axis=-1) / power[0].sum())
    level[1:] *= shared[1:] / max(shared[1:].max(), 1e-30)
    return np.angle(common, deg=True), 20 * np.log10(level + 1e-30)
