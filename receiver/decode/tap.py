"""One decoder's channels: it gathers their passages, and has its program read them."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from math import inf

from dsp.channelise.excerpt import Cut, Excerpt
from dsp.classify.traits import Traits
from receiver.config.decoder import Decoder
from receiver.decode.passage import Burst, Passage
from receiver.decode.program import Program
from receiver.decode.protocols import Protocol, protocol
from receiver.decode.reader import read
from receiver.model.messages import DecoderState
from receiver.model.reading import Reading

_MOST_OPEN, _MOST_WAITING_BYTES = 16, 64 << 20
_REACH = 0.2  # Of a channel's width: how far off its centre a signal may be.
_OVERLAPS = 3  # A passage is cut when it is this many times as long as the longest message.
_FIRST_REST_S, _LONGEST_REST_S = 0.5, 60.0


@dataclass(frozen=True)
class Run:
    """Where the DSP stage is in its samples."""

    origin_ns: int
    center_hz: float
    rate_hz: float
    integration: int
    """The number of the present one."""
    start: int
    end: int
    """The samples of the run that can be cut."""


@dataclass
class _Open:
    passage: Passage
    protocol: Protocol
    starts: deque[int]
    """For each of its parts, the integration that brought it."""


class Tap:
    """Unless it is `patient`, the program runs beside the stage, and never holds it up."""

    def __init__(self, decoder: Decoder, *, patient: bool) -> None:
        self._decoder, self.state = decoder, DecoderState(name=decoder.label)
        usual = protocol(decoder, 0.0)
        self._program = Program(usual.command[0], usual.package)
        self.state.fault = self._program.missing()
        self._pool, self._patient = ThreadPoolExecutor(1), patient
        self._open: list[_Open] = []
        self._jobs: deque[tuple[Passage, Future[tuple[list[Reading], str]]]] = deque()
        self._rest_s = self._resting_s = 0.0

    @property
    def since(self) -> float:
        """The number of the first integration for which a reading may still come."""
        passages = [one.passage for one in self._open] + [passage for passage, _ in self._jobs]
        return min((one.since for one in passages), default=inf)

    def hear(
        self,
        run: Run,
        hertz: float,
        width_hz: float,
        burst: Burst,
        traits: Traits | None,
        *,
        steady: bool,
    ) -> None:
        """Note a source, if it is one for this decoder."""
        decoder = self._decoder
        if self._resting_s > 0 or not decoder.covers(hertz):
            return
        near = [
            one
            for one in self._open
            if abs(one.passage.frequency_hz - hertz) < _REACH * one.protocol.width_hz
        ]
        served = near[0].protocol if near else protocol(decoder, hertz)
        if width_hz > 3 * served.width_hz and decoder.name != "command":
            return
        modulation = traits.modulation if traits else "unknown"
        if decoder.modulation and modulation not in decoder.modulation:
            return
        usual = decoder.modulation or served.modulations
        if steady and usual and not near and modulation not in (*usual, "unknown"):
            return
        if not near:
            if len(self._open) >= _MOST_OPEN:
                self.state.skipped += 1
                return
            passage = Passage(hertz, run.origin_ns, run.rate_hz, run.integration)
            self._open.append(_Open(passage, served, deque()))
        (near or self._open[-1:])[0].passage.bursts.append(burst)

    def cuts(self, run: Run) -> list[Cut]:
        """Return what each open passage lacks."""
        cuts = []
        for one in self._open:
            passage, pause = one.passage, one.protocol.pause_s * run.rate_hz
            start = max(int(min(burst.start for burst in passage.bursts) - pause), run.start)
            centre = (passage.frequency_hz - run.center_hz) / run.rate_hz
            half, rate = (
                one.protocol.width_hz / 2 / run.rate_hz,
                one.protocol.width_hz / run.rate_hz,
            )
            start = passage.end if passage.parts else start
            cuts.append(Cut(centre, centre - half, centre + half, start, max(run.end, start), rate))
        return cuts

    def extend(self, run: Run, excerpts: list[Excerpt], quiet_before: float) -> None:
        """Add what `cuts` asked for. A passage ends if nothing of it comes after some sample."""
        for one, excerpt in zip(list(self._open), excerpts, strict=True):
            passage, longest = one.passage, one.protocol.longest_s * run.rate_hz
            passage.parts.append(excerpt)
            passage.origin_ns = run.origin_ns
            one.starts.append(run.integration)
            last = max(burst.end for burst in passage.bursts)
            if last + one.protocol.pause_s * run.rate_hz < quiet_before:
                self._open.remove(one)
                self._submit(passage, one.protocol)
            elif passage.end - passage.parts[0].start > _OVERLAPS * longest:
                self._submit(passage, one.protocol)
                kept = [
                    part for part in passage.parts[:-1] if part.start > passage.end - 1.5 * longest
                ]
                kept.append(excerpt)
                one.starts = deque(one.starts, len(kept))
                bursts = [
                    burst
                    for burst in passage.bursts
                    if burst.end > kept[0].start or burst.end == last
                ]
                one.passage = replace(passage, parts=kept, bursts=bursts, since=one.starts[0])
                one.starts = deque(one.starts)

    def collect(self, passed_s: float, patience_s: float = 0.0) -> list[Reading]:
        """Return the readings that are ready. After a failure the program rests, ever longer."""
        self._resting_s -= passed_s
        if self._jobs and (self._patient or patience_s):
            wait([job for _, job in self._jobs], None if self._patient else patience_s)
        readings = []
        while self._jobs and self._jobs[0][1].done():
            if (job := self._jobs.popleft()[1]).cancelled():
                self.state.skipped += 1
                continue
            found, self.state.fault = job.result()
            readings += found
            self.state.runs += 1
            if self.state.fault:
                self.state.failures += 1
                self._resting_s = self._rest_s
                self._rest_s = min(max(2 * self._rest_s, _FIRST_REST_S), _LONGEST_REST_S)
                for _, waiting in self._jobs if self._resting_s else ():
                    waiting.cancel()
            else:
                self._rest_s = 0.0
        return readings

    def close(self) -> None:
        """Stop the program, and drop what waits for it."""
        self._pool.shutdown(wait=False, cancel_futures=True)
        self._program.kill()

    def _submit(self, passage: Passage, served: Protocol) -> None:
        size = sum(part.samples.nbytes for waiting, _ in self._jobs for part in waiting.parts)
        if size > _MOST_WAITING_BYTES and not self._patient:
            self.state.skipped += 1
            self.state.fault = f"{self.state.name} does not keep up, so some signals are not read"
            return
        task = passage, self.state.name, served, self._program, self._decoder.timeout_s
        self._jobs.append((passage, self._pool.submit(read, *task)))
