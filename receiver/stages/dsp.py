"""Blocks in, corrected covariances out."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from calib_store import Calibration
from dsp.channelise.integrator import Integration, Integrator
from dsp.detect.detector import BadSamplesError, Detector
from dsp.doa.correct import correct
from dsp.doa.distortion import distortion
from dsp.doa.manifold import Manifold
from receiver.block import Block
from receiver.config import Config
from receiver.config.source import PilotReference
from receiver.messages import Spectrum, Status
from receiver.stages.frame import Frame

_TUNINGS = 64
_SPECTRUM_POINTS = 512
_SPECTRUM_NS = 190_000_000


class DspStage:
    """Channelises, detects, selects sectors and corrects."""

    def __init__(self, config: Config, calibration: Calibration | None, *, spectra: bool) -> None:
        self._config, self._calibration, self._spectra = config, calibration, spectra
        self._channels, self._search = config.channels, config.search
        self._last: Block | None = None
        self._run_start = self._spectrum_ns = 0
        self._clipping: list[tuple[int, float]] = []
        self._integrator = lru_cache(1)(self._make_integrator)
        self._detector = lru_cache(_TUNINGS)(self._make_detector)
        self._manifold = lru_cache(2)(self._make_manifold)
        self.integrations = self.bad_integrations = 0
        self.fault = ""
        """Why the last integration gave nothing, if its samples were bad."""
        self.first_fault = ""

    def process(self, block: Block) -> Iterator[Frame | Spectrum]:
        """Yield the results of each integration that this block completes."""
        if self._last is None or not block.continues(self._last):
            yield from self.flush()
            self._run_start, self._clipping = block.first_sample, []
        self._last = block
        if block.clipped:
            self._clipping.append((block.end_sample - self._run_start, distortion(block.samples)))
        yield from self._analyse(self._integrator(block.sample_rate_hz).feed(block.samples), block)

    def flush(self) -> Iterator[Frame | Spectrum]:
        """End the run of samples, and yield the results of what is left of it."""
        if last := self._last:
            self._last = None
            yield from self._analyse(self._integrator(last.sample_rate_hz).flush(), last)

    def report(self, status: Status) -> None:
        """Add this stage's part to a status."""
        status.calibration = self._calibration.id if self._calibration else None
        status.integrations, status.bad_integrations = self.integrations, self.bad_integrations
        if self.fault and status.state == "running":
            status.state, status.reason = "bad_samples", self.fault

    def _make_integrator(self, rate_hz: float) -> Integrator:
        wanted_bins = rate_hz / self._config.detector.resolution_hz
        length = rate_hz * self._config.estimator.integration_s
        return Integrator(self._channels, wanted_bins, length)

    def _make_detector(self, center_hz: float, rate_hz: float) -> Detector:
        pilot, ignored_hz = self._config.alignment, None
        if isinstance(pilot, PilotReference) and pilot.azimuth_deg is None:
            # A pilot that comes by cable has no direction.
            half_hz = 0.6 * pilot.bandwidth_hz
            ignored_hz = pilot.frequency_hz - half_hz, pilot.frequency_hz + half_hz
        return Detector(self._channels, center_hz, rate_hz, ignored_hz)

    def _make_manifold(self, octave: int) -> Manifold:
        model = self._calibration.model if self._calibration else None
        return Manifold(self._search, model, 2.0**octave)

    def _analyse(
        self, integrations: Iterable[Integration], block: Block
    ) -> Iterator[Frame | Spectrum]:
        for integration in integrations:
            detector = self._detector(block.center_hz, block.sample_rate_hz)
            self.integrations += 1
            first = integration.edges[0] - 2 * integration.total.shape[2]  # The filter's reach.
            self._clipping = [(end, share) for end, share in self._clipping if end > first]
            try:
                signals = detector.detect(integration, block.usable_share)
            except BadSamplesError as error:
                self.bad_integrations += 1
                self.fault = str(error)
                start, end = (self._run_start + round(edge) for edge in integration.edges[[0, -1]])
                self.first_fault = self.first_fault or f"near samples {start} to {end}, {error}"
                continue
            self.fault = ""
            # Times come from the newest block, so a radio's slow clock does not add up.
            origin_ns = block.time_at(self._run_start - block.first_sample)
            if signals:
                octave = int(block.center_hz + block.sample_rate_hz / 2).bit_length()
                sources = self._config.estimator.sources
                yield Frame(
                    origin_ns,
                    block.sample_rate_hz,
                    self._calibration.id if self._calibration else None,
                    max((share for _, share in self._clipping), default=0.0),
                    correct(
                        signals, self._manifold(octave), None if sources == "auto" else sources
                    ),
                )
            if self._spectra and abs(block.time_ns - self._spectrum_ns) >= _SPECTRUM_NS:
                self._spectrum_ns = block.time_ns
                middle = integration.edges[[0, -1]].mean() + self._run_start - block.first_sample
                yield self._spectrum(detector, block, block.time_at(middle))

    def _spectrum(self, detector: Detector, block: Block, time_ns: int) -> Spectrum:
        bins = len(detector.power)
        points = min(bins, _SPECTRUM_POINTS)
        both = np.stack([detector.power, detector.floor.level]).reshape(2, points, -1).max(axis=2)
        power_db, floor_db = (10 * np.log10(both + 1e-30)).round(1).tolist()
        return Spectrum(
            station=self._config.station.name,
            time_ns=time_ns,
            start_hz=block.center_hz + block.sample_rate_hz * ((1 / points - 1 / bins) - 1) / 2,
            step_hz=block.sample_rate_hz / points,
            power_db=power_db,
            floor_db=floor_db,
        )
