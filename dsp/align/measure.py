"""Measures each channel's delay, gain and phase against channel 0."""

import numpy as np
from numpy import fft
from numpy.polynomial.chebyshev import chebvander

from dsp.align.skew import EDGE, Alignment
from dsp.types import Complexes, Integers, Mask, Reals, Samples

USABLE_SHARE = 0.9
"""Of the band. Beyond it, receivers alias and a fractional delay cannot be undone."""

_BINS = 512
_SEARCH_SAMPLES = 1 << 18
_PEAK = 40.0  # A peak's power over the mean; noise alone reaches 20 once in a thousand searches.
_MIN_COHERENCE = 0.5
_MAX_ORDER = 24
_MAX_ERROR_DEG, _MOST_LEVEL_CHANGE = 1.0, 0.25
_MOST_NEW_DELAY = (
    0.2  # In samples. A tuner's filters may add a little, and a slip adds a whole one.
)


class AlignmentError(Exception):
    """The reference does not determine an alignment; the message says why."""


def measure(
    samples: Samples,
    band: tuple[float, float] | None = None,
    expected: Complexes | None = None,
    *,
    in_step: bool = False,
) -> Alignment:
    """Return the alignment that makes a common signal equal in all channels.

    For a pilot, `band` is where it lies and `expected` the response that it should keep.
    A pilot too narrow to show a delay will do if the hardware keeps the channels `in_step`.
    """
    samples = samples - samples.mean(axis=1, keepdims=True)
    if expected is not None:
        samples *= (expected[0] / expected)[:, None]
    frequency = fft.fftfreq(_BINS)
    low, high = band or (-EDGE, EDGE)
    inside = (frequency > low - 1 / _BINS) & (frequency < high + 1 / _BINS)
    inside &= (np.abs(frequency) <= EDGE) & (np.abs(frequency) > 1.5 / _BINS)
    try:
        lags = _lags(samples[:, :_SEARCH_SAMPLES], low, high)
        return _fit(samples, lags, inside, _MAX_ORDER if high - low > 0.8 else 1)
    except AlignmentError:
        if band is None or not in_step:
            raise
    return _fit(samples, np.zeros(len(samples), int), inside, 0)


def remeasure(samples: Samples, known: Alignment) -> Alignment:
    """Return an alignment with new gains and phases, which are all that a retune changes.

    The samples are a few milliseconds of a noise source, with the whole lags taken out. Both halves
    of their time and of their band must agree. Otherwise a channel has slipped, or the samples are
    not yet those of the noise source.
    """
    frequency, frames = fft.fftfreq(_BINS), samples.shape[1] // (2 * _BINS)
    inside = (np.abs(frequency) < USABLE_SHARE / 2) & (np.abs(frequency) > 1.5 / _BINS)
    pieces = samples[:, : 2 * frames * _BINS].reshape(len(samples), 2, frames, _BINS)
    spectra = fft.fft(pieces * np.hanning(_BINS).astype(np.float32))
    spectra /= known.response(frequency).astype(np.complex64)[:, None, None]
    halves = np.stack([inside & (frequency < 0), inside & (frequency > 0)], axis=1).astype(float)
    cross = (spectra * spectra[0].conj()).sum(axis=2) @ halves
    power = (np.abs(spectra) ** 2).sum(axis=2) @ halves + 1e-30
    coherence = (np.abs(cross) ** 2 / (power * power[0])).min(axis=(1, 2))
    if not coherence.min() > _MIN_COHERENCE:
        raise AlignmentError(f"the reference is too weak in channel 0 or {coherence.argmin()}")
    cells = 2 * frames * inside.sum() / 2  # A Hann window leaves half of its bins independent.
    error_deg = float(np.degrees(np.sqrt(max(1 / coherence.min() - 1, 0) / cells)))
    (early, late), (lower, upper) = cross.sum(axis=2).T, cross.sum(axis=1).T
    delays = np.angle(lower / upper) / (np.pi * USABLE_SHARE)
    change = np.log(late / early)
    turned = np.degrees(np.abs(change.imag)).max() > _MAX_ERROR_DEG + 6 * error_deg
    if turned or np.abs(change.real).max() > _MOST_LEVEL_CHANGE:
        raise AlignmentError("the reference is unsteady")
    if np.abs(delays).max() > _MOST_NEW_DELAY:
        raise AlignmentError("the channels' delays have changed")
    series, levels = known.series.copy(), power.sum(axis=(1, 2))
    series[0] += np.log(levels / levels[0]) / 2 + 1j * np.angle(early + late)
    return Alignment(
        known.lags, known.fractions + delays, series, float(np.hypot(known.error_deg, error_deg))
    )


def _lags(samples: Samples, low: float, high: float) -> Integers:
    """Correlate with every frequency weighted alike, so that a carrier cannot take over."""
    size = 1 << (2 * samples.shape[1] - 1).bit_length()
    frequency = fft.fftfreq(size)
    inside = (frequency >= low) & (frequency <= high)
    reference, lags = fft.fft(samples[0], size).conj(), [0]
    for channel in range(1, len(samples)):
        cross = fft.fft(samples[channel], size) * reference
        power = np.abs(fft.ifft(cross * inside / (np.abs(cross) + np.float32(1e-30)))) ** 2
        # Half of the lags overlap little, so the mean understates the noise by up to two.
        if not power.max() > 2 * _PEAK * power.mean():
            raise AlignmentError(f"channels 0 and {channel} hear no common reference")
        lags.append((int(power.argmax()) + size // 2) % size - size // 2)
    return np.array(lags)


def _spectra(samples: Samples, start: int, frames: int) -> Complexes:
    pieces = np.lib.stride_tricks.sliding_window_view(samples[start:], _BINS)[:: _BINS // 2]
    return fft.fft(pieces[:frames] * np.hanning(_BINS).astype(np.float32))


def _fit(samples: Samples, lags: Integers, inside: Mask, most_order: int) -> Alignment:
    starts = lags - lags.min()
    frames = (samples.shape[1] - int(starts.max())) // (_BINS // 2) - 1
    if frames < 16 or not inside.any():
        raise AlignmentError("too little of the reference is common to all channels")
    first = _spectra(samples[0], starts[0], frames)
    first_power = np.mean(np.abs(first) ** 2, axis=0, dtype=float)
    fractions, error_deg = np.zeros(len(samples)), 0.0
    series = np.zeros((most_order + 1, len(samples)), complex)
    for channel in range(1, len(samples)):
        other = _spectra(samples[channel], starts[channel], frames)
        power = np.mean(np.abs(other) ** 2, axis=0, dtype=float)
        cross = np.mean(other * first.conj(), axis=0, dtype=complex)
        coherence = np.abs(cross) ** 2 / (power * first_power + 1e-60)
        used = inside & (coherence > _MIN_COHERENCE)
        if used.sum() <= most_order or (most_order > 1 and used.sum() < 0.8 * inside.sum()):
            raise AlignmentError(f"the reference is too weak in channel 0 or {channel}")
        # Overlapping frames and neighbouring bins are not independent: 2.1 cells make one.
        weight = 2 * frames / 2.1 * coherence / np.maximum(1 - coherence, 1e-4)
        ratio = np.sqrt(power / first_power) * np.exp(1j * np.angle(cross))
        order = np.flatnonzero(used)[np.argsort(fft.fftfreq(_BINS)[used])]
        fractions[channel], terms, error = _smooth(
            fft.fftfreq(_BINS)[order], ratio[order], weight[order], most_order
        )
        series[: len(terms), channel] = terms
        error_deg = max(error_deg, error)
    if error_deg > _MAX_ERROR_DEG:
        raise AlignmentError(
            f"the reference is too weak, narrow or unsteady: {error_deg:.1f} degrees of error"
        )
    return Alignment(lags, fractions, series, error_deg)


def _smooth(
    frequency: Reals, ratio: Complexes, weight: Reals, most_order: int
) -> tuple[float, Complexes, float]:
    """Return a delay, the lowest-order series that the rest needs, and its error."""
    logarithm = np.log(np.abs(ratio)) + 1j * np.unwrap(np.angle(ratio))
    if most_order > 1:  # Leave out bins where a transmitter has leaked in past the reference.
        padded = np.pad(ratio, 15, "reflect")
        windows = np.lib.stride_tricks.sliding_window_view(padded, 31)
        local = np.median(windows.real, axis=1) + 1j * np.median(windows.imag, axis=1)
        stray = np.abs(ratio / local - 1)
        kept = stray < max(5 * np.median(stray), 0.01)
        logarithm = np.log(ratio / local) + np.log(np.abs(local)) + 1j * np.unwrap(np.angle(local))
        frequency, logarithm, weight = frequency[kept], logarithm[kept], weight[kept]
        weight = np.minimum(weight, 2 * np.median(weight))
    root, delay = np.sqrt(weight), 0.0
    if most_order:
        delay = -np.polyfit(frequency, logarithm.imag, 1, w=root)[0] / (2 * np.pi)
    rest = (logarithm + 2j * np.pi * frequency * delay) * root
    basis, triangle = np.linalg.qr(chebvander(frequency / EDGE, most_order) * root[:, None])
    parts = basis.T @ rest
    left = np.sum(np.abs(rest - basis @ parts) ** 2)
    noise = max(left / max(len(rest) - len(parts), 1), 1.0)
    count = int(np.argmax(np.cumsum(np.abs(parts) ** 2 - 5 * noise))) + 1
    terms = np.linalg.solve(triangle[:count, :count], parts[:count])
    if most_order == 1:  # A pilot's slope of gain says nothing of the rest of the band.
        terms = parts[:1] / triangle[0, 0]
    free = max(count, min(most_order + 1, 2))
    spread = chebvander(np.linspace(-0.4, 0.4, 33) / EDGE, free - 1)
    spread = spread @ np.linalg.inv(triangle[:free, :free])
    return delay, terms, float(np.degrees(np.sqrt(noise * np.sum(spread**2, axis=1).max())))
