"""One transmitter's waveform out of an excerpt, with nulls on whatever else is in it."""

from typing import NamedTuple

import numpy as np

from dsp.linalg import eigen, power
from dsp.thresholds import SAME_RESPONSE
from dsp.types import Complexes, Samples

_OVER_NOISE = 3.0
_HARMLESS = 0.003  # Another source with less than this share of the wanted one's power is left in.
_SOFTNESS = 0.1  # Of the contrast function, as in the paper.
_ROUNDS, _MOST_SAMPLES = 12, 16_384


class Extracted(NamedTuple):
    """A beam. Its gain toward a response of unit length is one."""

    wave: Samples
    noise: float
    """The power of the noise in the wave."""
    response: Complexes


def extract(samples: Samples, response: Complexes) -> Extracted:
    """Return the source that has about this response.

    A response that rests on a calibration is too rough for deep nulls. So it only starts a search
    for the nearest independent component (Bingham and Hyvarinen, 2000), which needs none.
    """
    some = samples[:, :: 1 + samples.shape[1] // _MOST_SAMPLES]
    values, vectors = eigen(np.asarray(some @ some.conj().T / some.shape[1], complex))
    values += 1e-30
    shares = np.abs(vectors.conj().T @ response) ** 2 / power(response)
    own = int(np.searchsorted(np.cumsum(shares), 1 - 2 * SAME_RESPONSE))
    heard = int(np.sum(values > _OVER_NOISE * values[-1]))
    own = min(own, max(heard - 1, 0))
    rank = max(min(heard, int(np.sum(values > _HARMLESS * values[own]))), 1)
    white = (vectors[:, :rank] / np.sqrt(values[:rank])).conj().T
    back = vectors[:, :rank] * np.sqrt(values[:rank])
    weights: Complexes = white @ response
    weights /= np.linalg.norm(weights)
    if rank > 1:
        found = _independent(white.astype(np.complex64) @ some, weights)
        # The search may end on one of the others, which then differs in its response.
        if likeness(back @ found, response) > likeness(back @ weights, response) - 0.1:
            weights = found
    length = np.linalg.norm(back @ weights)
    beam = weights.conj() @ white * length
    noise = float(values[min(max(heard, 1), len(values) - 1) :].mean() * power(beam))
    return Extracted(beam.astype(np.complex64) @ samples, noise, back @ weights / length)


def likeness(a: Complexes, b: Complexes) -> float:
    """Return the share of one response that lies along another."""
    return float(np.abs(np.vdot(a, b)) ** 2 / (power(a) * power(b)))


def _independent(white: Samples, weights: Complexes) -> Complexes:
    """Run complex FastICA for one component of whitened samples."""
    for _ in range(_ROUNDS):
        wave = weights.conj().astype(np.complex64) @ white
        slope = 1 / (_SOFTNESS + wave.real**2 + wave.imag**2)
        new = white @ (wave.conj() * slope) / len(wave) - _SOFTNESS * np.mean(slope**2) * weights
        last, weights = weights, new / (np.linalg.norm(new) + 1e-30)
        if abs(np.vdot(last, weights)) > 1 - 1e-5:
            break
    return weights
