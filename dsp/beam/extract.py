"""One transmitter's waveform out of an excerpt, with nulls on whatever else is in it."""

from typing import NamedTuple

import numpy as np

from dsp.linalg import eigen, likeness, power
from dsp.thresholds import SAME_RESPONSE
from dsp.types import Complexes, Samples

_OVER_NOISE = 3.0
_HARMLESS = 0.003  # Another source with less than this share of the wanted one's power is left in.
_SOFTNESS = 0.1  # Of the contrast function, as in the paper.
_ROUNDS, _MOST_SAMPLES, _PIECE = 12, 16_384, 32


class Extracted(NamedTuple):
    """A beam. Its gain toward a response of unit length is one."""

    wave: Samples
    noise: float
    """The power of the noise in the wave."""
    response: Complexes


def extract(samples: Samples, response: Complexes, some: Samples | None = None) -> list[Extracted]:
    """Return beams for the source that has about this response, the likeliest first.

    A response that rests on a calibration is too rough for deep nulls. So it only starts a search
    for the nearest independent component (Bingham and Hyvarinen, 2000), which needs none. The
    weights are learnt from `some` of the samples.
    """
    some = samples[:, :: 1 + samples.shape[1] // _MOST_SAMPLES] if some is None else some
    values, vectors = eigen(np.asarray(some @ some.conj().T / some.shape[1], complex))
    values += 1e-30
    shares = np.abs(vectors.conj().T @ response) ** 2 / power(response)
    weakest = int(np.searchsorted(np.cumsum(shares), 1 - 2 * SAME_RESPONSE))
    heard = int(np.sum(values > _OVER_NOISE * values[-1]))
    weakest = min(weakest, max(heard - 1, 0))
    rank = max(min(heard, int(np.sum(values > _HARMLESS * values[weakest]))), 1)
    white = (vectors[:, :rank] / np.sqrt(values[:rank])).conj().T
    back = vectors[:, :rank] * np.sqrt(values[:rank])
    choices: list[Complexes] = [white @ response / np.linalg.norm(white @ response)]
    if rank > 1:
        found = _independent(white.astype(np.complex64) @ some, choices[0])
        # The search may end on one of the others, which then differs in its response.
        if likeness(back @ found, response) > likeness(back @ choices[0], response) - 0.15:
            choices.insert(0, found)
    noise, beams = values[min(max(heard, 1), len(values) - 1) :].mean(), []
    for weights in choices:
        length = np.linalg.norm(back @ weights)
        beam = weights.conj() @ white * length
        wave = beam.astype(np.complex64) @ samples
        beams.append(Extracted(wave, float(noise * power(beam)), back @ weights / length))
    return beams


def telling(samples: Samples, response: Complexes, own: slice) -> Samples:
    """Return samples of a source's own time, and those in which the most else is on the air.

    A short burst of another would be lost in an even choice, and then get no null.
    """
    chosen = samples[:, own][:, :: 1 + samples[:, own].shape[1] // _MOST_SAMPLES]
    pieces = samples[:, : samples.shape[1] // _PIECE * _PIECE].reshape(len(samples), -1, _PIECE)
    along = np.tensordot(response.conj().astype(np.complex64), pieces, 1)
    rest = power(pieces).sum(axis=0) - power(along) / power(response)
    loudest = np.argsort(-rest)[: chosen.shape[1] // (4 * _PIECE) + 1]
    return np.hstack([chosen, pieces[:, loudest].reshape(len(samples), -1)])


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
