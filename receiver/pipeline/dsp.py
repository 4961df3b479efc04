"""Blocks in, corrected covariances out."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, partial

import numpy as np

from calib_store import Calibration
from calib_store.calibration import nearest
from dsp.array.manifold import Manifold
from dsp.channelise.integrator import Integration, Integrator
from dsp.detect.detector import Detector
from dsp.doa.correct import correct
from dsp.doa.distortion import beside, distortion
from dsp.doa.sighting import Sightings
from dsp.doa.smooth import Smoother
from dsp.doa.spurs import Spurs
from dsp.errors import BadSamplesError
from dsp.types import Signals
from receiver.config import Config
from receiver.config.source import PilotReference
from receiver.model.block import Block
from receiver.model.messages import Spectrum, Status
from receiver.pipeline.frame import Frame

_TUNINGS = 64
_SPECTRUM_POINTS = 512
_SPECTRUM_NS = 190_000_000


class DspStage:
    """Channelises, detects, selects sectors and corrects."""

    def __init__(
        self, config: Config, calibrations: Sequence[Calibration], *, spectra: bool
    ) -> None:
        self._config, self._spectra = config, spectra
        self._channels, self._search = config.channels, config.search
        self._last: Block | None = None
        self._run_start = self._spectrum_ns = 0
        self._clipping: list[tuple[int, float]] = []
        self._reported: Signals | None = None
        self._integrator = lru_cache(1)(self._make_integrator)
        self._center_hz = self._step_hz = self._length = self._reach = 0.0
        self.threads = 1 if config.detector.threads == "auto" else config.detector.threads
        """For the filter bank. It may change at any time, and changes no result."""
        self.use(calibrations)
        self.integrations = self.bad_integrations = 0
        self.fault = ""
        """Why the last integration gave nothing, if its samples were bad."""
        self.first_fault = ""

    def use(self, calibrations: Sequence[Calibration]) -> None:
        """Take other calibrations from the next integration on. No sample is lost."""
        self._calibrations = calibrations
        self._detector = lru_cache(_TUNINGS)(self._make_detector)
        self._corrector = lru_cache(len(calibrations) + 1)(self._make_corrector)

    def process(self, block: Block) -> Iterator[Frame | Spectrum]:
        """Yield the results of each integration that this block completes."""
        if self._last is None or not block.continues(self._last):
            yield from self.flush()
            self._run_start, self._clipping = block.first_sample, []
        self._last, self._center_hz = block, block.center_hz
        if block.clipped:
            self._clipping.append((block.end_sample - self._run_start, distortion(block.samples)))
        integrator = self._integrator(block.sample_rate_hz)
        integrator.threads = self.threads
        yield from self._analyse(integrator.feed(block.samples), block)

    def flush(self) -> Iterator[Frame | Spectrum]:
        """End the run of samples, and yield the results of what is left of it."""
        if last := self._last:
            self._last = None
            yield from self._analyse(self._integrator(last.sample_rate_hz).flush(), last)
            held = self._detector(last.center_hz, last.sample_rate_hz).finish()
            if held and self._reported:
                held = beside(held, self._reported, self._distortion(held))
            yield from self._frames(held, last)

    def report(self, status: Status) -> None:
        """Add this stage's part to a status."""
        calibration = nearest(self._calibrations, self._center_hz)
        status.calibration = calibration.id if calibration else None
        status.calibrations = [one.id for one in self._calibrations]
        status.integrations, status.bad_integrations = self.integrations, self.bad_integrations
        if self.fault and status.state == "running":
            status.state, status.reason = "bad_samples", self.fault

    def _make_integrator(self, rate_hz: float) -> Integrator:
        wanted_bins = self._config.detector.bins(rate_hz)
        length = rate_hz * self._config.estimator.integration_s
        return Integrator(self._channels, wanted_bins, length)

    def _make_detector(self, center_hz: float, rate_hz: float) -> Detector:
        pilot, ignored_hz = self._config.alignment, None
        if isinstance(pilot, PilotReference) and pilot.azimuth_deg is None:
            # A pilot that comes by cable has no direction.
            half_hz = 0.6 * pilot.bandwidth_hz
            ignored_hz = pilot.frequency_hz - half_hz, pilot.frequency_hz + half_hz
        calibration = nearest(self._calibrations, center_hz)
        noise = calibration.noise.shape(center_hz) if calibration and calibration.noise else None
        named = self._config.detector.ignore_hz, self._config.carriers
        return Detector(self._channels, center_hz, rate_hz, ignored_hz, noise, *named)

    def _make_corrector(
        self, calibration: Calibration | None, octave: int
    ) -> tuple[Spurs, Callable[[Signals], Sightings]]:
        manifold = Manifold(self._search, calibration.model if calibration else None, 2.0**octave)
        wanted, subarrays = self._config.estimator.sources, self._config.subarrays
        sources = None if wanted == "auto" else wanted
        config = self._config
        known_hz = [one.frequency_hz for one in config.beacons]
        spurs = Spurs(manifold, known_hz + [one.frequency_hz for one in config.carriers])
        if subarrays:
            smoother = Smoother(manifold, subarrays, 2.0**octave)
            return spurs, partial(smoother.correct, sources=sources)
        coherent = config.estimator.coherent
        return spurs, partial(correct, manifold=manifold, sources=sources, coherent=coherent)

    def _by_calibration(self, signals: Signals) -> Iterator[tuple[Calibration | None, Signals]]:
        if len(self._calibrations) < 2:
            yield nearest(self._calibrations, 0), signals
            return
        owners = [nearest(self._calibrations, hertz) for hertz in signals.frequency_hz.tolist()]
        for owner in dict.fromkeys(owners):
            yield owner, signals.take(np.flatnonzero([one is owner for one in owners]))

    def _analyse(
        self, integrations: Iterable[Integration], block: Block
    ) -> Iterator[Frame | Spectrum]:
        for integration in integrations:
            detector = self._detector(block.center_hz, block.sample_rate_hz)
            self.integrations += 1
            edges, bins = integration.edges, integration.total.shape[2]
            self._step_hz, self._length = block.sample_rate_hz / bins, edges[1] - edges[0]
            self._reach = 2 * bins  # Of the filter bank.
            first = edges[0] - max(self._length, 16 * bins)  # A burst may have begun before.
            self._clipping = [(end, share) for end, share in self._clipping if end > first]
            try:
                signals = detector.detect(integration, block.usable_share)
            except BadSamplesError as error:
                self.bad_integrations += 1
                self.fault = str(error)
                start, end = (self._run_start + round(edge) for edge in edges)
                self.first_fault = self.first_fault or f"near samples {start} to {end}, {error}"
                continue
            self.fault, self._reported = "", signals
            yield from self._frames(signals, block)
            if self._spectra and abs(block.time_ns - self._spectrum_ns) >= _SPECTRUM_NS:
                self._spectrum_ns = block.time_ns
                middle = edges.mean() + self._run_start - block.first_sample
                yield self._spectrum(detector, block, block.time_at(middle))

    def _frames(self, signals: Signals | None, block: Block) -> Iterator[Frame]:
        # Times come from the newest block, so a radio's slow clock does not add up.
        origin_ns = block.time_at(self._run_start - block.first_sample)
        octave = int(block.center_hz + block.sample_rate_hz / 2).bit_length()
        for calibration, part in self._by_calibration(signals) if signals else ():
            spurs, corrector = self._corrector(calibration, octave)
            if real := spurs.without(part, self._step_hz, self._length):
                yield Frame(
                    origin_ns,
                    block.sample_rate_hz,
                    calibration.id if calibration else None,
                    self._distortion(real),
                    corrector(real),
                )

    def _distortion(self, signals: Signals) -> float:
        first = signals.samples[:, 0].min() - self._reach if self._clipping else 0
        return max((share for end, share in self._clipping if end > first), default=0.0)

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
