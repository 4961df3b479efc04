"""Measures a radio against its reference, and decides when to do so again."""

import time
from math import inf

import numpy as np

from dsp.align.equaliser import LEAST_SAMPLES
from dsp.align.measure import AlignmentError, measure, remeasure
from dsp.align.skew import Alignment, deskewing
from dsp.geometry import steering
from dsp.types import Reals, Samples
from receiver.config.source import Checked, NoiseReference, PilotReference, Reference
from receiver.model import messages
from receiver.model.block import Block

_LONGEST_S, _MOST_SAMPLES = 0.5, 1 << 19
_FIRST_CHECK_S, _SHORTEST_CHECK_S = 5.0, 1.0
_MOST_CLIPPED = 0.02


def _level(samples: Samples) -> float:
    """Return channel 0's typical power across the band, which narrow signals do not raise."""
    frames = samples[0, : min(samples.shape[1], 8192) // 256 * 256].reshape(-1, 256)
    return float(np.median(np.mean(np.abs(np.fft.fft(frames * np.hanning(256))) ** 2, axis=0)))


def _require_fit(samples: Samples) -> None:
    if not np.isfinite(samples).all():
        raise AlignmentError("the samples are not finite")
    if np.mean(np.abs(samples[:, :65536].real) >= 0.99, axis=1).max() > _MOST_CLIPPED:
        raise AlignmentError("the reference overloads the radio; lower the gain")


class Aligner:
    """Checks soon after a fresh alignment, and then as seldom as the drift allows."""

    def __init__(self, reference: Reference, positions_m: Reals) -> None:
        self._reference, self._positions_m = reference, positions_m
        self._last: Alignment | None = None
        self._measured_at = self._reference_level = 0.0
        self._measurements = 0
        self._drift_deg: float | None = None
        self.interval_s = inf
        if isinstance(reference, Checked):
            self.interval_s = min(_FIRST_CHECK_S, reference.check_s)

    def samples_wanted(self, rate_hz: float) -> int:
        """Return how many samples a measurement takes."""
        return min(_MOST_SAMPLES, round(_LONGEST_S * rate_hz))

    def forget(self) -> None:
        """Note that the next alignment has nothing to do with the last."""
        self._last = None

    def measure(self, block: Block, *, in_step: bool) -> Alignment:
        """Return the alignment of the reference in a block, or raise `AlignmentError`."""
        reference, band, expected = self._reference, None, None
        _require_fit(block.samples)
        if isinstance(reference, PilotReference):
            middle = (reference.frequency_hz - block.center_hz) / block.sample_rate_hz
            half = reference.bandwidth_hz / block.sample_rate_hz / 2
            band = middle - half, middle + half
            if reference.azimuth_deg is not None:
                expected = steering(
                    self._positions_m, reference.frequency_hz, reference.azimuth_deg
                )
        found = measure(block.samples, band, expected, in_step=in_step)
        now = time.monotonic()
        if self._last and isinstance(reference, Checked):
            self._drift_deg = found.change_deg(self._last)
            # What two measurements differ by anyway is no drift.
            drift_deg = max(self._drift_deg - 2 * found.error_deg, 1e-6)
            fitting_s = (now - self._measured_at) * 0.7 * reference.tolerance_deg / drift_deg
            longest_s = min(2 * self.interval_s, reference.check_s)
            self.interval_s = min(max(fitting_s, _SHORTEST_CHECK_S), longest_s)
        self._last, self._measured_at = found, now
        self._measurements += 1
        self._reference_level = _level(block.samples)
        return found

    def remeasure(self, noise: Samples, known: Alignment) -> Alignment:
        """Return a look's alignment, from a moment of noise, or raise `AlignmentError`."""
        _require_fit(noise)
        self._last = remeasure(noise, known)
        self._measured_at, self._measurements = time.monotonic(), self._measurements + 1
        self._reference_level = _level(noise)
        return self._last

    def require_reference_off(self, aligned: Block, *, other_gain: bool) -> None:
        """Raise `AlignmentError` if the noise source is still on: it would get a bearing."""
        if not isinstance(self._reference, NoiseReference):
            return
        spectra = np.fft.fft(aligned.samples[:, :LEAST_SAMPLES] * np.hanning(LEAST_SAMPLES))
        spectra *= deskewing(aligned.skew, len(spectra), np.fft.fftfreq(LEAST_SAMPLES))
        common = np.abs(spectra.mean(axis=0)) ** 2 / np.mean(np.abs(spectra) ** 2 + 1e-30, axis=0)
        as_loud = other_gain or _level(aligned.samples) > 0.5 * self._reference_level
        if as_loud and np.median(common) > 0.85:
            raise AlignmentError("the noise source does not switch off")

    def report(self, *, aligned: bool) -> messages.Alignment:
        """Return the state of things, for a status."""
        last, reference = self._last, str(self._reference.__struct_config__.tag)
        report = messages.Alignment(
            aligned=aligned, reference=reference, measurements=self._measurements
        )
        if last:
            report.age_s = round(time.monotonic() - self._measured_at, 1)
            report.error_deg = round(last.error_deg, 3)
            report.drift_deg = self._drift_deg and round(self._drift_deg, 3)
            report.delays_samples = (last.lags + last.fractions).round(3).tolist()
        return report
