"""Adds the channels so that one emitter is loudest, and others on its frequency cancel."""

from collections.abc import Sequence
from math import exp, log2

import numpy as np

from dsp.packed import unpack
from dsp.types import Complexes, Samples

_BIN_HZ, _MOST_BINS = 2400.0, 8
_FRAMES_A_SECOND, _OPENING_FRAMES = 150, 48
_BATCH_FRAMES = 8
_MEMORY_S = 0.7
_ABOVE_NOISE = 3.0
_LOADING = 0.02  # Of the wanted power. It bounds the harm of a steering vector that is not exact.


class Combiner:
    """An eigenspace beamformer. It learns the band's covariance from a share of the samples.

    The weights stay within the signals' own subspace, so an error of calibration or an echo cannot
    make it cancel the wanted signal, as it would a minimum-power beam.
    """

    def __init__(self, channels: int, offset_hz: float, width_hz: float, rate_hz: float) -> None:
        self._size = size = 1 << min(max(round(log2(rate_hz / _BIN_HZ)), 5), 14)
        apart_hz = np.abs(np.fft.fftfreq(size, 1 / rate_hz) - offset_hz)
        bins = np.flatnonzero(apart_hz <= max(width_hz / 2, rate_hz / size))
        # A few bins are quicker to work out directly than by FFT, and a wide band needs no more.
        bins = bins[:: len(bins) // _MOST_BINS + 1]
        tones = np.exp(-2j * np.pi / size * np.outer(np.arange(size), bins))
        self._tones, self._rate_hz = (
            (np.hanning(size)[:, None] * tones).astype(np.complex64),
            rate_hz,
        )
        self._covariance = np.zeros((channels, channels), complex)
        self._due = float(_OPENING_FRAMES)
        self._steering = np.eye(channels, dtype=complex)[0]

    def learn(self, samples: Samples) -> None:
        """Take in the frames that are due. The samples may be packed."""
        size, length_s = self._size, samples.shape[1] / self._rate_hz
        self._due = min(self._due + _FRAMES_A_SECOND * length_s, _OPENING_FRAMES)
        self._covariance *= exp(-length_s / _MEMORY_S)
        count = min(int(self._due), samples.shape[1] // size)
        if count >= max(min(_BATCH_FRAMES, samples.shape[1] // size), 1):
            self._due -= count
            frames = unpack(samples[:, : count * size]).reshape(-1, size)
            cells = (frames @ self._tones).reshape(len(samples), -1)
            if np.isfinite(sums := cells @ cells.conj().T).all():
                self._covariance += sums

    def weights(self, steering: Complexes | None, others: Sequence[Complexes] = ()) -> Complexes:
        """Return what to multiply the channels by. With no direction, take the strongest signal.

        `others` are the steering vectors of the other sources that are known to be in the band.
        """
        values, vectors = np.linalg.eigh(self._covariance)
        if steering is None:  # Keep its phase as it was, or there would be a click.
            steering = vectors[:, -1] * np.exp(
                1j * np.angle(vectors[:, -1].conj() @ self._steering)
            )
        self._steering = steering
        parts = vectors.conj().T @ steering
        signals = values > _ABOVE_NOISE * max(values[: max(len(values) // 2, 1)].mean(), 0)
        shares = np.abs(parts) ** 2 / np.vdot(parts, parts).real
        if shares[signals].sum() < 0.1:  # It is too weak to show, so only nulls are needed.
            signals[:] = True
        if len(others) and signals.sum() <= len(others) + 1:
            # Two carriers on one frequency are partly coherent, which fills a covariance's nulls.
            signals |= signals.sum() <= len(others)
            basis = vectors[:, signals]
            unwanted = basis.conj().T @ np.transpose(others)
            spread = unwanted @ unwanted.conj().T + _LOADING * np.eye(len(unwanted))
            weights = basis @ np.linalg.solve(spread, parts[signals])
        else:
            loaded = np.abs(values) + _LOADING * shares @ values + 1e-30
            weights = vectors @ (parts * signals / loaded)
        return weights.conj() / np.vdot(weights, steering)
