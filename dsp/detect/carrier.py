"""Follows a named carrier that is too faint for one integration.

A transform along time parts each bin into lines one integration wide. A carrier keeps to a few
of them, and their covariances are summed for as long as the user asks.
"""

import numpy as np

from dsp.channelise.filterbank import OVERLAP
from dsp.detect.band import Band
from dsp.linalg import adjoint, eigen, transform
from dsp.thresholds import MIN_COHERENCE
from dsp.types import Carrier, Detections, Kind, Matrices, Reals

_LEAST_INTEGRATIONS = 4
_MOST_BYTES = 32 << 20


class Follower:
    """One carrier at one tuning."""

    def __init__(self, carrier: Carrier) -> None:
        self._carrier = carrier
        self._sums: Matrices | None = None

    def take(self, band: Band, detections: Detections | None) -> Detections | None:
        """Add an integration. Return its signals, with this carrier's in them when it is due."""
        carrier, hertz, integration = self._carrier, band.hertz, band.integration
        step_hz, frames = hertz[1] - hertz[0], integration.frames
        away_hz = np.abs(hertz - carrier.frequency_hz)
        bins = np.flatnonzero(away_hz <= (carrier.bandwidth_hz + step_hz) / 2)
        if not len(bins) or not integration.kept:
            return detections
        free = band.usable[bins] > 0
        if detections:
            # One integration may glimpse the carrier. A loud signal is reported as usual.
            (low, high), values = detections.edges_hz.T, detections.values
            glimpse = np.abs(detections.frequency_hz - carrier.frequency_hz) < carrier.bandwidth_hz
            glimpse &= high - low < carrier.bandwidth_hz + 16 * step_hz
            glimpse &= values[:, 0] < (1 + values.shape[1]) * values[:, 1:].mean(axis=1)
            beside = np.abs(hertz[bins, None] - (low + high) / 2) < (high - low) / 2 + step_hz
            free &= ~(beside & ~glimpse).any(axis=1)
            detections = detections.where(~glimpse)
        channels = len(band.planes)
        length = min(frames, _MOST_BYTES // (16 * len(bins) * channels**2))
        if self._sums is None:
            self._sums = np.zeros((len(bins) * length, channels, channels), complex)
            self._counts, self._start = np.zeros(len(bins) * length), integration.edges[0]
            self._taken, self._length = 0, length
            offsets = np.fft.fftshift(np.fft.fftfreq(length)) * step_hz
            self._hertz = (hertz[bins, None] + offsets).ravel()
        if len(self._sums) == len(bins) * length:  # A run's last integration may be shorter.
            used = integration.first + np.arange(frames // length * length)
            cells = integration.cells.values(used, bins[0], bins[-1] + 1) * free
            cells = cells.reshape(-1, length, *cells.shape[1:])
            lines = np.fft.fftshift(np.fft.fft(cells, axis=1), axes=1).transpose(3, 1, 2, 0)
            lines = lines.reshape(len(self._sums), channels, -1).astype(complex)
            self._sums += lines @ adjoint(lines)
            self._counts += np.repeat(free, length) * len(cells)
            self._band, self._taken = band, self._taken + 1
        elapsed_s = (integration.edges[1] - self._start) / (step_hz * len(hertz))
        due = elapsed_s + frames / step_hz / 2 > carrier.integration_s
        found = self.finish() if due and self._taken >= _LEAST_INTEGRATIONS else None
        return detections + found if detections and found else detections or found

    def _unaliased(self, score: Reals, width: int) -> int:
        """Return the best line. Between two bins a carrier also shows one bin further out."""
        best, length = int(score.argmax()), self._length
        inner = best - length if (best + width / 2) % length > length / 2 else best + length
        return inner if 0 <= inner < len(score) and score[inner] > score[best] / 3 else best

    def finish(self) -> Detections | None:
        """Return the carrier, if the sum so far shows it, and start anew."""
        sums, self._sums = self._sums, None
        if sums is None or self._taken < _LEAST_INTEGRATIONS:
            return None
        band, channels = self._band, sums.shape[1]
        white = transform(band.floor.whitener, sums)
        running = np.cumsum(np.concatenate([0 * white[:1], white]), axis=0)
        counts = np.cumsum(np.append(0, self._counts))
        best, first, last, pairs = 0.0, 0, 0, channels * (channels - 1)
        for width in np.unique(np.geomspace(1, len(white), 16).round().astype(int)).tolist():
            windows = running[width:] - running[:-width]
            gains = windows.diagonal(0, 1, 2).real + 1e-30
            coherence = np.sum(np.abs(windows) ** 2 / gains[:, None] / gains[..., None], (1, 2))
            excess = coherence - channels - pairs * MIN_COHERENCE**2
            score = excess * (counts[width:] - counts[:-width])
            if score.max() > best:
                best, first = score.max(), self._unaliased(score, width)
                last = first + width
        values, vectors = eigen((running[last] - running[first])[None])
        overlap = OVERLAP if last - first > 2 else 1
        snapshots = np.array([(counts[last] - counts[first]) / overlap])
        if snapshots[0] < 2 or not (sources := band.count(values, snapshots))[0]:
            return None
        half_hz = (self._hertz[1] - self._hertz[0]) / 2
        edges_hz = self._hertz[[[first, last - 1]]] + [-half_hz, half_hz]
        along = transform(adjoint(vectors[0, :, :1]), white[first:last])[:, 0, 0].real ** 2
        return Detections(
            frequency_hz=np.array([along @ self._hertz[first:last] / along.sum()]),
            edges_hz=edges_hz,
            samples=np.array([[self._start, band.integration.edges[1]]]),
            snapshots=snapshots,
            values=values,
            basis=adjoint(vectors) @ band.floor.whitener,
            noise=band.floor.shape[None],
            sources=sources,
            kind=np.array([Kind.APART]),
            sub_bands={},
        )
