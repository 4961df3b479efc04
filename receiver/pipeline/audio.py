"""Blocks and bearings in, one emitter's sound out."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from calib_store import Calibration
from calib_store.calibration import nearest
from dsp.audio.combine import Combiner
from dsp.audio.demodulate import CHANNELS, Demodulator, Mode
from dsp.beam.response import RealArray
from dsp.frequency import same_frequency
from dsp.packed import weighted_sum
from dsp.track.motion import turn
from dsp.types import Complexes, Reals, Samples
from receiver.config import Config
from receiver.model.block import Block
from receiver.model.messages import NO_HEADING, Bearing
from receiver.pipeline.summary import span_ns

_NEAR_DEG = 25.0
_LEAD_NS, _HANG_NS, _LOST_NS = 30_000_000, 150_000_000, 1_000_000_000
_FIX_WAIT_NS = 1_600_000_000  # On the move, bearings come later than sound can wait.
_CHUNK_S, _FADE_S, _LONGEST_GAP_S = 0.12, 0.005, 1.0


@dataclass(frozen=True)
class Wanted:
    """Which emitter to listen to, and how."""

    frequency_hz: float
    mode: Mode
    azimuth_deg: float | None = None
    """Of several on the frequency, take the one near this. Otherwise it is the strongest."""
    squelch: bool = True
    deemphasis_us: int | None = None
    """Of `wfm`, in place of the station's."""


class AudioStage:
    """Holds the samples back until the detector has spoken of them."""

    def __init__(self, config: Config, calibrations: Sequence[Calibration], wanted: Wanted) -> None:
        self._wanted, self._channel, self.mode = wanted, CHANNELS[wanted.mode], wanted.mode
        self.rate_hz, self.heard = self._channel.audio_rate_hz, False
        self._emphasis_s = 1e-6 * (wanted.deemphasis_us or config.station.usual_deemphasis_us)
        self._middle_hz = wanted.frequency_hz + self._channel.middle_hz
        calibration = nearest(calibrations, wanted.frequency_hz)
        covered = calibration and calibration.model.covers(np.array([wanted.frequency_hz])).all()
        self._array = RealArray(
            config.search, calibration.model if calibration and covered else None
        )
        self._wait_s = min(config.estimator.integration_s, 0.3) + 0.2
        self._hang_ns = _HANG_NS + _FIX_WAIT_NS * config.moves
        self._hang_ns += round(1e9 * max(config.estimator.integration_s - 0.3, 0))
        self._waiting: deque[Block] = deque()
        self._waiting_s = 0.0
        self._spans: deque[tuple[int, int]] = deque(maxlen=500)
        self._paths: deque[Bearing] = deque(maxlen=16)
        self._followed: Bearing | None = None
        self._aim = wanted.azimuth_deg, config.estimator.elevation_range_deg[0]
        self._run: tuple[Combiner, Demodulator] | None = None
        self._last: Block | None = None
        self._weights: Samples | None = None
        self._beam: list[Samples] = []

    def follow(self, bearings: Iterable[Bearing]) -> None:
        """Stay with one emitter. When it has ended, take whoever is next on the frequency."""
        asked_deg, last = self._wanted.azimuth_deg, self._followed
        heard = [
            one
            for one in bearings
            if same_frequency(
                self._middle_hz, one.frequency_hz, one.bandwidth_hz + self._channel.width_hz / 2
            )
            and one.withheld in (None, NO_HEADING, "dc")
        ]
        self._paths += heard
        heard = [one for one in heard if "echo" not in one.flags]
        own = [one for one in heard if last and one.emitter == last.emitter]
        if not own and asked_deg is not None:
            own = [
                one
                for one in heard
                if abs(turn(one.azimuth_deg - asked_deg)) < _NEAR_DEG + 2 * one.sigma_deg
            ]
            own = sorted(own, key=lambda one: -abs(turn(one.azimuth_deg - asked_deg)))[-1:]
        elif not own:
            free = [
                one for one in heard if not last or span_ns(one)[0] > span_ns(last)[1] - _LEAD_NS
            ]
            own = sorted(free, key=lambda one: one.snr_db)[-1:]
        for one in own:
            self._spans.append(span_ns(one))
            self._followed, self.heard = one, True
            self._aim = one.azimuth_deg, one.elevation_deg

    def hears(self, block: Block) -> bool:
        """Say whether the frequency is within a block's band."""
        return abs(self._middle_hz - block.center_hz) < block.sample_rate_hz / 2

    def process(self, block: Block) -> Iterator[Reals]:
        """Yield the sound that is ready."""
        self._waiting.append(block)
        self._waiting_s += block.length / block.sample_rate_hz
        while self._waiting_s > self._wait_s:
            oldest = self._waiting.popleft()
            self._waiting_s -= oldest.length / oldest.sample_rate_hz
            yield from self._take(oldest)

    def flush(self) -> Iterator[Reals]:
        """Yield the rest."""
        while self._waiting:
            yield from self._take(self._waiting.popleft())
        yield from self._sound()

    def _take(self, block: Block) -> Iterator[Reals]:
        if self._last and not block.continues(self._last):
            yield from self._sound()
            gap_s = (block.time_ns - self._last.time_at(self._last.length)) / 1e9
            yield np.zeros(round(min(max(gap_s, 0), _LONGEST_GAP_S) * self.rate_hz))
            self._run = None
        self._last = block
        if not self.hears(block):
            yield np.zeros(round(block.length / block.sample_rate_hz * self.rate_hz))
            return
        samples, rate_hz = block.samples, block.sample_rate_hz
        if not self._run:
            band = self._middle_hz - block.center_hz, self._channel.width_hz, rate_hz
            offset_hz = self._wanted.frequency_hz - block.center_hz
            self._run = (
                Combiner(len(samples), *band),
                Demodulator(self._wanted.mode, offset_hz, rate_hz, self._emphasis_s),
            )
        self._run[0].learn(samples)
        if not self._beam or self._weights is None:
            self._weights = (
                self._run[0].weights(self._steering(), self._others()).astype(np.complex64)
            )
        self._beam.append(weighted_sum(self._weights, samples))
        if sum(map(len, self._beam)) >= _CHUNK_S * rate_hz:
            yield from self._sound()

    def _steering(self) -> Complexes | None:
        azimuth_deg, elevation_deg = self._aim
        if azimuth_deg is None:
            return None
        response = self._array.response(np.array([self._middle_hz]), azimuth_deg, elevation_deg)[0]
        if self._weights is None:
            return response
        # A sector's matrix has a phase of its own, which must not reach the demodulator.
        return response * np.exp(-1j * np.angle(self._weights @ response))

    def _others(self) -> list[Complexes]:
        """Return the other directions that were heard along with the emitter's latest bearing."""
        if not (own := self._followed) or not self._array.model:
            return []
        beside = [own]
        for one in reversed(self._paths):
            apart = all(
                abs(turn(one.azimuth_deg - known.azimuth_deg)) > _NEAR_DEG for known in beside
            )
            beside += [one] * (apart and abs(one.time_ns - own.time_ns) < _LOST_NS)
        hertz = np.array([self._middle_hz])
        return [
            self._array.response(hertz, one.azimuth_deg, one.elevation_deg)[0]
            for one in beside[1:3]
        ]

    def _sound(self) -> Iterator[Reals]:
        beam, self._beam = self._beam, []
        if not (beam and self._run and self._last):
            return
        sound = self._run[1].feed(np.concatenate(beam))
        if self._wanted.squelch:
            end_ns, gate = self._last.time_at(self._last.length), np.zeros(len(sound))
            before_s = (np.arange(len(sound)) - len(sound)) / self.rate_hz
            while self._spans and abs(end_ns - self._spans[0][1]) > self._hang_ns + _LOST_NS:
                self._spans.popleft()
            for start_ns, stop_ns in self._spans:
                opens_s, closes_s = (
                    (start_ns - _LEAD_NS - end_ns) / 1e9,
                    (stop_ns + self._hang_ns - end_ns) / 1e9,
                )
                gate = np.maximum(
                    gate, np.minimum(before_s - opens_s, closes_s - before_s) / _FADE_S
                )
            sound *= np.minimum(gate, 1)
        yield sound
