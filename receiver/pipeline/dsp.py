"""Blocks in, corrected covariances out."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from weakref import WeakSet

import numpy as np

from calib_store import Calibration
from calib_store.calibration import nearest
from dsp.array.manifold import Manifold
from dsp.array.model import SectorModel
from dsp.channelise.excerpt import Excerpter
from dsp.channelise.integrator import Integration, Integrator
from dsp.clipping import distortion
from dsp.detect.band import Band
from dsp.detect.detector import Detector
from dsp.doa.correct import correct
from dsp.doa.separate import scattered, separate
from dsp.errors import BadSamplesError
from dsp.thresholds import TAIL_FRAMES
from dsp.track.join import Joiner, describe, leaders, unfinished
from dsp.types import Detections, Integers, Matrices
from receiver.config import Config
from receiver.decode.decoders import Decoders
from receiver.decode.tap import Run
from receiver.model.block import Block
from receiver.model.messages import Spectrum, Status
from receiver.pipeline.detection import detector_for
from receiver.pipeline.examiner import Examiner
from receiver.pipeline.findings import Findings
from receiver.pipeline.spectrum import spectrum

_TUNINGS = 64
_SPECTRUM_NS = 190_000_000
_KEPT_INTEGRATIONS = 1.7  # A burst may have begun half an integration before the one that has it.


class DspStage:
    """Channelises, detects, selects sectors and corrects."""

    def __init__(
        self,
        config: Config,
        calibrations: Sequence[Calibration],
        *,
        spectra: bool,
        patient: bool = False,
    ) -> None:
        """A `patient` stage waits for its decoders, which suits a recording."""
        self._config, self._spectra = config, spectra
        self._channels, self._search = config.channels, config.search
        self._last: Block | None = None
        self._run_start = self._spectrum_ns = 0
        self._clipping: list[tuple[int, float]] = []
        self._step_end = -np.inf
        self._held: list[Findings] = []
        """Bursts that the last integration cut short. They are sent only if no other follows."""
        tunings = 2 if config.sweeps else _TUNINGS  # A sweep never comes back to the same one.
        self._detector, self._joiner = lru_cache(tunings)(self._make_detector), Joiner()
        self._integrator = lru_cache(1)(self._make_integrator)
        self._center_hz = 0.0
        self._examiner, self._samples = Examiner(), Excerpter(self._channels, 0, 0, b"")
        self.decoders = Decoders(config, patient=patient)
        self._empty: Findings | None = None
        """The last integration's findings, without its sources."""
        self.threads = 1 if config.detector.threads == "auto" else config.detector.threads
        """For the filter bank. It may change at any time, and changes no result."""
        self.use(calibrations)
        self.integrations = self.bad_integrations = 0
        self.fault = ""
        """Why the last integration gave nothing, if its samples were bad."""
        self.first_fault = ""

    def use(self, calibrations: Sequence[Calibration]) -> None:
        """Take other calibrations from the next integration on. Nothing that was learnt is lost."""
        self._calibrations = calibrations
        self._informed: WeakSet[Detector] = WeakSet()
        """The detectors that have these calibrations' noise."""
        self._manifold = lru_cache(len(calibrations) + 1)(self._make_manifold)
        self._excerpt = lru_cache(4 if self._config.sweeps else _TUNINGS)(SectorModel.excerpt)

    def process(self, block: Block) -> Iterator[Findings | Spectrum]:
        """Yield the results of each integration that this block completes."""
        if self._last is None or not block.continues(self._last):
            yield from self.flush()
            self._run_start, self._clipping, self._step_end = block.first_sample, [], -np.inf
            integrator = self._integrator(block.sample_rate_hz)
            kept = round(_KEPT_INTEGRATIONS * integrator.samples)
            self._samples = Excerpter(self._channels, integrator.bins, kept, block.skew)
        self._last, self._center_hz = block, block.center_hz
        self._samples.add(block.samples)
        if block.clipped:
            self._clipping.append((block.end_sample - self._run_start, distortion(block.samples)))
        integrator = self._integrator(block.sample_rate_hz)
        integrator.threads, integrator.skew = self.threads, block.skew
        yield from self._analyse(integrator.feed(block.samples), block)

    def flush(self, patience_s: float = 0.0) -> Iterator[Findings | Spectrum]:
        """End the run of samples, and yield the results of what is left of it.

        The decoders are given some seconds to finish.
        """
        if last := self._last:
            self._last = None
            yield from self._analyse(self._integrator(last.sample_rate_hz).flush(), last)
            detector = self._detector(last.center_hz, last.sample_rate_hz)
            held, self._held = self._held, []
            held = [self._examined(one, detector.band, last) for one in held]
            if carriers := detector.finish():
                held += self._findings(detector, carriers, last)
            if self._config.decoders and self._empty:
                self.decoders.advance(self._run(last), self._samples, np.inf)
                held = self._with_readings(held or [self._empty], 0.0, patience_s)
            yield from held

    def report(self, status: Status) -> None:
        """Add this stage's part to a status."""
        calibration = nearest(self._calibrations, self._center_hz)
        status.calibration = calibration.id if calibration else None
        status.calibrations = [one.id for one in self._calibrations]
        status.integrations, status.bad_integrations = self.integrations, self.bad_integrations
        status.decoders = self.decoders.states
        if self.fault and status.state == "running":
            status.state, status.reason = "bad_samples", self.fault

    def _make_integrator(self, rate_hz: float) -> Integrator:
        wanted_bins = self._config.detector.bins(rate_hz)
        length = rate_hz * self._config.estimator.integration_s
        return Integrator(self._channels, wanted_bins, length)

    def _make_detector(self, center_hz: float, rate_hz: float) -> Detector:
        return detector_for(self._config, center_hz, rate_hz)

    def _stored_noise(self, center_hz: float) -> Matrices | None:
        calibration = nearest(self._calibrations, center_hz)
        return calibration.noise.shape(center_hz) if calibration and calibration.noise else None

    def _make_manifold(self, calibration: Calibration | None, octave: int) -> Manifold:
        return Manifold(self._search, calibration.model if calibration else None, 2.0**octave)

    def _count(self, detections: Detections) -> Integers:
        """Return the peaks to look for. Coherent paths beyond the eigenvalues are fitted later."""
        wanted, count = self._config.estimator.sources, detections.sources
        if wanted == "auto":
            return count
        return np.minimum(count, wanted) if self._config.estimator.coherent else 0 * count + wanted

    def _by_calibration(
        self, detections: Detections
    ) -> Iterator[tuple[Calibration | None, Detections]]:
        if len(self._calibrations) < 2:
            yield nearest(self._calibrations, 0), detections
            return
        owners = [nearest(self._calibrations, hertz) for hertz in detections.frequency_hz.tolist()]
        for owner in dict.fromkeys(owners):
            yield owner, detections.take(np.flatnonzero([one is owner for one in owners]))

    def _analyse(
        self, integrations: Iterable[Integration], block: Block
    ) -> Iterator[Findings | Spectrum]:
        for integration in integrations:
            detector = self._detector(block.center_hz, block.sample_rate_hz)
            self.integrations += 1
            edges, bins = integration.edges, integration.total.shape[2]
            if detector not in self._informed:
                detector.floor.expect(self._stored_noise(block.center_hz))
                self._informed.add(detector)
            first = edges[0] - max(edges[1] - edges[0], 16 * bins)  # A burst may have begun before.
            self._clipping = [(end, share) for end, share in self._clipping if end > first]
            try:
                bursts = not self.decoders.flooded(block.center_hz)
                detections = detector.detect(integration, block.usable_share, bursts=bursts)
            except BadSamplesError as error:
                self.bad_integrations += 1
                self.fault = str(error)
                start, end = (self._run_start + round(edge) for edge in edges)
                self.first_fault = self.first_fault or f"near samples {start} to {end}, {error}"
                continue
            self.fault, self._held = "", []
            self._examiner.advance(length_s := (edges[1] - edges[0]) / block.sample_rate_hz)
            self._step_end = edges[1] if detector.floor.stepped else self._step_end
            if run := self._config.decoders and self._run(block):
                detections = self.decoders.detect(run, detector.band, self._samples, detections)
            first_one, *further = self._findings(detector, detections, block)
            found = [replace(first_one, first=True), *further]
            if run:
                self.decoders.advance(run, self._samples, edges.mean())
                found = self._with_readings(found, length_s)
            yield from found
            due = abs(block.time_ns - self._spectrum_ns) >= _SPECTRUM_NS
            if self._spectra and (due or (block.look and not integration.first)):
                self._spectrum_ns = block.time_ns
                middle = edges.mean() + self._run_start - block.first_sample
                about = self._config.station.name, block, block.center_hz, block.time_at(middle)
                yield spectrum(*about, detector.power, detector.floor.level)

    def _run(self, block: Block) -> Run:
        origin_ns, tuning = block.time_at(self._run_start - block.first_sample), block
        at_hand = self._samples.start, self._samples.whole_until(ended=self._last is None)
        return Run(origin_ns, tuning.center_hz, tuning.sample_rate_hz, self.integrations, *at_hand)

    def _examined(self, findings: Findings, band: Band, block: Block) -> Findings:
        """Return findings with their sources' traits, and show those to the decoders."""
        assert findings.sources
        traits = self._examiner.traits(band, findings.sources, self._samples)
        if self._config.decoders:
            self.decoders.hear(self._run(block), findings.sources, traits)
        return replace(findings, traits=traits)

    def _with_readings(
        self, found: list[Findings], passed_s: float, patience_s: float = 0.0
    ) -> list[Findings]:
        readings = self.decoders.collect(passed_s, patience_s)
        pending = self.decoders.pending(self.integrations)
        # An integration stays whole until its last part has come.
        found = [replace(one, pending=max(pending, one is not found[-1])) for one in found]
        return [replace(found[0], readings=readings), *found[1:]]

    def _findings(
        self, detector: Detector, detections: Detections | None, block: Block
    ) -> Iterator[Findings]:
        """Yield the sources in some detections, and hold back those that are unfinished."""
        band, offset = detector.band, self._run_start - block.first_sample
        # Times come from the newest block, so a radio's slow clock does not add up.
        times_ns = [block.time_at(offset + sample) for sample in (0, *band.integration.edges)]
        self._empty = empty = Findings(
            times_ns[0],
            times_ns[1],
            times_ns[2],
            block.center_hz,
            block.sample_rate_hz,
            band.step_hz,
            look=block.look,
            usable_share=block.usable_share,
        )
        octave, sent = int(block.center_hz + block.sample_rate_hz / 2).bit_length(), False
        edges_hz = [max(block.center_hz + side * block.sample_rate_hz / 2, 1) for side in (-1, 1)]
        for calibration, some in self._by_calibration(detections) if detections else ():
            manifold = self._manifold(calibration, octave)
            seen = correct(some, manifold, self._count(some), band.floor.shape)
            if not len(seen.signal):
                continue
            pieces = separate(band, some, seen, manifold)
            if len(diffuse := scattered(pieces)) and self._config.estimator.sources == "auto":
                some.sources[diffuse] = 1
                seen = correct(some, manifold, some.sources, band.floor.shape)
                pieces = separate(band, some, seen, manifold)
            group = self._joiner.groups(band, pieces)
            leader = leaders(pieces, group)
            held = unfinished(band, pieces, leader)
            waiting = np.isin(np.maximum(group, -1 - group), leader[held])
            waiting &= pieces.frames[:, 0] > band.integration.first
            detector.note(pieces.bins, pieces.frames, waiting * (1 + (group >= 0)))
            new = ~self._joiner.leftovers(band, pieces, leader, held)
            for later in False, True:
                if len(chosen := leader[new & (held == later)]):
                    sources = describe(band, pieces, group, chosen)
                    first = min(sources.samples[:, 0].min(), band.integration.edges[0])
                    first -= TAIL_FRAMES * len(band.hertz)
                    findings = replace(
                        empty,
                        calibration=calibration.id if calibration else None,
                        distortion=max((s for end, s in self._clipping if end > first), default=0),
                        noise=band.floor.shape,
                        stepped=self._step_end > first,
                        model=self._excerpt(calibration.model, *edges_hz) if calibration else None,
                        subspaces=seen,
                        sources=sources,
                    )
                    if later:
                        self._held.append(findings)
                    else:
                        sent = True
                        yield self._examined(findings, band, block)
        if not sent:
            yield empty
