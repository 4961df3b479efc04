"""A matched detector for a tag's pulses, whose length is known and whose frequency is not.

A transform over one pulse's frames parts each bin into lines as narrow as the pulse allows. On
noise, the power of a line in all the whitened channels together is Gamma distributed.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.channelise.filterbank import prototype
from dsp.detect.band import Band
from dsp.quantiles import gamma_exceeded
from dsp.thresholds import FALSE_ALARM, SKIRT
from dsp.types import Complexes, Detections, Kind, Reals, Tag

_NEIGHBOURS = np.arange(-1, 2 + 1)  # The bins that a tone between bins 0 and 1 shows in.
_STEPS = 8  # The starts that are tried within one pulse's length.


@cache
def _combiner(bins: int, lines: int) -> Complexes:
    """Return (lines, neighbours): the weights that give a line its best SNR, and unit noise.

    Each bin is sampled at its own width, so noise from the next bins folds onto every line. The
    neighbours hold the same tone with other mixtures of that noise, which the weights cancel.
    """
    taps = prototype(bins)
    response = np.fft.ifft(taps, lines * bins if lines * bins > len(taps) else len(taps) * lines)
    per_bin = len(response) // bins
    places = np.arange(lines)[:, None, None] * per_bin // lines
    folds = np.arange(-len(_NEIGHBOURS), len(_NEIGHBOURS))[:, None]
    gains = response[places + per_bin * (folds - _NEIGHBOURS)] * len(response) / np.sqrt(bins)
    noise = np.einsum("lai,laj->lij", gains, gains.conj())
    wanted = gains[:, len(_NEIGHBOURS), :, None]
    weights = np.linalg.solve(noise + SKIRT * np.eye(len(_NEIGHBOURS)), wanted)[..., 0]
    power = np.einsum("li,lij,lj->l", weights.conj(), noise, weights).real
    return (weights.conj() / np.sqrt(power)[:, None]).astype(np.complex64)


def lines_of(cells: Complexes, bins: int, length: int, step: int) -> Complexes:
    """Return (starts, channels, lines) for (frames, channels, bins) of white, unit noise.

    The lines run from the middle of the second bin to that of the last but one, two to a pulse's
    bandwidth.
    """
    spectra = np.fft.fft(sliding_window_view(cells, length, axis=0)[::step], 2 * length)
    nearby = sliding_window_view(spectra, len(_NEIGHBOURS), axis=2)
    lines = np.einsum("scblk,lk->scbl", nearby, _combiner(bins, 2 * length))
    return lines.reshape(*lines.shape[:2], -1) / np.float32(np.sqrt(length))


class PulseFinder:
    """One watched channel at one tuning. A pulse that ordinary detection sees is left to that."""

    def __init__(self, tag: Tag) -> None:
        self._tag, self._end, self._first, self._done = tag, -1, 0, 0
        self._cells: Complexes = np.empty(0, np.complex64)
        self._taken: Reals = np.empty((0, 2, 2))
        """The frames and the frequencies of what has been reported lately."""

    def take(self, band: Band, detections: Detections | None) -> Detections | None:
        """Add an integration, and return the pulses that are complete."""
        tag, integration, size = self._tag, band.integration, len(band.hertz)
        edges = band.bins(tag.frequency_hz + np.array([-0.5, 0.5]) * tag.bandwidth_hz)
        low, high = max(int(edges[0]) - 2, 0), min(int(edges[1]) + len(_NEIGHBOURS), size)
        if high - low < len(_NEIGHBOURS) or not integration.kept:
            return None
        cells = integration.cells.values(np.arange(integration.first, integration.end), low, high)
        scale = band.usable[low:high] / np.sqrt(band.floor.level[low:high])
        cells = (band.floor.whitener @ cells * scale).astype(np.complex64)
        if integration.first != self._end or cells.shape[1:] != self._cells.shape[1:]:
            self._cells, self._taken = cells[:0], self._taken[:0]
            self._first = self._done = integration.first
        self._cells, self._end = np.concatenate([self._cells, cells]), integration.end
        if detections:
            spans = np.stack([band.frames(detections.samples), detections.edges_hz], axis=1)
            self._taken = np.concatenate([self._taken, spans[detections.kind != Kind.DC]])
        length = max(round(tag.pulse_s * band.step_hz), 1)
        if len(self._cells) < 2 * length:
            return None
        found = self._search(band, low, length)
        kept = min(len(self._cells), 2 * length + length // 2)
        self._cells, self._first = self._cells[-kept:], self._end - kept
        self._taken = self._taken[self._taken[:, 0, 1] > self._first]
        return sum(found[1:], found[0]) if found else None

    def _search(self, band: Band, low: int, length: int) -> list[Detections]:
        step, channels = max(length // _STEPS, 1), self._cells.shape[1]
        lines = lines_of(self._cells, len(band.hertz), length, step)
        starts = self._first + step * np.arange(len(lines))
        hertz = band.hertz[low + 1] + np.arange(lines.shape[2]) * band.step_hz / (2 * length)
        each = lines.real**2 + lines.imag**2
        power, found = each.sum(axis=1), []
        power *= np.abs(hertz - self._tag.frequency_hz) <= self._tag.bandwidth_hz / 2
        # There are about a hundred times as many lines in a channel as ordinary tiles.
        threshold = gamma_exceeded(channels, FALSE_ALARM / 100)
        # A later start may yet prove better for the newest ones, so they wait.
        since, self._done = self._done, int(starts[-1]) - length // 2
        while power.max() > threshold:
            row, line = np.unravel_index(power.argmax(), power.shape)
            start, total = int(starts[row]), float(power[row, line])
            times, bands = np.moveaxis(self._taken, 1, 0)
            known = (times[:, 0] < start + length) & (times[:, 1] > start)
            known &= (
                np.abs(hertz[line] - bands.mean(axis=1)) < np.ptp(bands, axis=1) / 2 + band.step_hz
            )
            shared = total - each[row, :, line].max() > 2 * channels  # It is no one channel's spur.
            if since <= start < self._done and shared and not known.any():
                found.append(_pulse(band, lines[row, :, line], start, length, hertz[line]))
                span = [start, start + length], found[-1].edges_hz[0]
                self._taken = np.concatenate([self._taken, [span]])
            # A pulse's sidelobes fall as the square of the distance, in lines of half its width.
            away = np.maximum(np.abs(np.arange(len(hertz)) - line) / 2, 1)
            during = (np.abs(starts - start) < length + step)[:, None]
            power[during & (power < total / away**2 + threshold)] = 0
        return found


def _pulse(
    band: Band, heard: Complexes, start: int, length: int, frequency_hz: float
) -> Detections:
    """Describe a pulse from its line in the whitened channels, which is one snapshot."""
    total, floor = np.sum(np.abs(heard) ** 2), band.floor
    wave = np.linalg.solve(floor.whitener, heard) * np.sqrt(1 - len(heard) / total)
    level = floor.typical / (band.scale * band.integration.frames)
    covariance = level * (np.outer(wave, wave.conj()) + floor.shape)
    return replace(
        band.single(covariance, floor.shape, np.arange(2), 1.0, Kind.APART),
        frequency_hz=np.array([frequency_hz]),
        edges_hz=frequency_hz + np.array([[-0.5, 0.5]]) * band.step_hz / length,
        samples=band.integration.cells.sample(np.array([[start, start + length]], float)),
    )
