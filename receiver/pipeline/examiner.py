"""Decides which signals to examine for their modulation, and remembers what was found."""

from bisect import bisect, insort
from collections import deque
from dataclasses import dataclass, field
from operator import attrgetter, mul

import numpy as np
from msgspec.structs import replace

from dsp.beam.extract import extract
from dsp.channelise.excerpt import Cut, Excerpter
from dsp.classify.modulation import classify
from dsp.classify.tones import mains_keyed
from dsp.classify.traits import MAINS_KEYED, Traits
from dsp.detect.band import Band
from dsp.doa.subspace import Sources
from dsp.frequency import reach_hz
from dsp.thresholds import CHANNEL_BINS, SIGNATURE_CHANGE, SKIRT
from dsp.types import Kind, Reals
from receiver.text.environment import release_memory

_MOST_SIGNALS, _MOST_LOOKS = 1000, 4
# Those that stay on are examined again at the same time, and so share one transform.
_AGAIN_S, _STEADY_ROUNDS = 30.0, 4
_WIDTHS, _LEAST_HZ = 3.0, 24e3  # Sidebands reach beyond what is detected, most of all AM's.
_MOST_SAMPLES = 1 << 15
# The work is rationed in looks at a narrow signal. A wide one, and the transform, count for more.
_LOOKS_A_SECOND, _LOOKS_AT_ONCE = 2.0, 120.0
_LOOK_SAMPLES, _TRANSFORM_SAMPLES = 8192, 100_000
_HERTZ = attrgetter("frequency_hz")


@dataclass(eq=False)
class _Signal:
    """What has been found on one frequency, from one direction."""

    frequency_hz: float
    response: list[complex]
    heard_s: float = 0.0
    traits: Traits | None = None
    looks: deque[Traits] = field(default_factory=lambda: deque(maxlen=_MOST_LOOKS))
    wanted: int = _MOST_LOOKS
    """Further looks, unless two agree before."""
    narrowest_hz: float = np.inf
    widest_hz: float = 0.0
    round: int = 0
    paused: bool = False
    """Whether it has been off the air since it was last examined."""

    def take(self, found: Traits, width_hz: float) -> None:
        """Believe what two looks agree on, or else what no look contradicts."""
        self.looks.append(found)
        self.narrowest_hz = min(self.narrowest_hz, width_hz)
        self.widest_hz = max(self.widest_hz, width_hz)
        weight = max(one.weight for one in self.looks)
        *before, last = [one for one in self.looks if one.weight == weight]
        agrees = bool(before) and before[-1].modulation == last.modulation
        self.wanted = 0 if agrees and last is found and weight else self.wanted - 1
        if agrees:
            self.traits = last.filled(before[-1])
        elif not before:
            self.traits = last
        elif len(before) == 1 or not self.wanted:
            kinds = [one.modulation for one in (*before, last)]
            most = max(reversed((*before, last)), key=lambda one: kinds.count(one.modulation))
            clear = 2 * kinds.count(most.modulation) > len(kinds)
            self.traits = most if clear else Traits(obw_hz=last.obw_hz)


class Examiner:
    """A signal is examined when it is new, when its width changes, and again now and then."""

    def __init__(self) -> None:
        self._signals: list[_Signal] = []
        """In order of frequency."""
        self._now_s, self._ration = 0.0, _LOOKS_AT_ONCE

    def advance(self, seconds: float) -> None:
        """Note that an integration has passed."""
        self._now_s += seconds
        self._ration = min(self._ration + _LOOKS_A_SECOND * seconds, _LOOKS_AT_ONCE)

    def traits(self, band: Band, sources: Sources, samples: Excerpter) -> list[Traits | None]:
        """Return what is known of each source, after examining those that are due."""
        rows = np.flatnonzero((sources.kind <= Kind.APART) & (sources.direct < 0)).tolist()
        signals: list[_Signal | None] = [None] * len(sources.kind)
        due: dict[_Signal, list[int]] = {}
        now, slack_hz = int(self._now_s / _AGAIN_S), CHANNEL_BINS * band.step_hz
        hertz, widths_hz = sources.frequency_hz.tolist(), sources.bandwidth_hz.tolist()
        responses = sources.response.tolist()
        for row in rows:
            width_hz = widths_hz[row]
            signals[row] = signal = self._recognise(hertz[row], width_hz, responses[row])
            usual = signal.narrowest_hz / 2 - slack_hz < width_hz < 2 * signal.widest_hz + slack_hz
            rounds = 1 if signal.paused else _STEADY_ROUNDS
            if not signal.wanted and (signal.round // rounds != now // rounds or not usual):
                signal.wanted = _MOST_LOOKS if signal.traits and signal.traits.weight else 1
            if signal.wanted and self._ration > 0:
                due.setdefault(signal, []).append(row)
        if due:
            before = self._ration
            self._examine(band, sources, samples, due, now)
            if before - self._ration > _LOOKS_AT_ONCE / 8:
                release_memory()
        return [signal.traits if signal else None for signal in signals]

    def _recognise(self, hertz: float, width_hz: float, response: list[complex]) -> _Signal:
        signals, reach = self._signals, reach_hz(hertz, width_hz)
        low, high = (bisect(signals, hertz + side, key=_HERTZ) for side in (-reach, reach))
        found, most, conjugate = None, 0.0, [one.conjugate() for one in response]
        for signal in signals[low:high]:
            alike = abs(sum(map(mul, conjugate, signal.response))) ** 2
            # One that was heard just now may have moved. Later it may be another on its channel.
            change = SIGNATURE_CHANGE * (2 if self._now_s - signal.heard_s < 1 else 0.5)
            if alike > max(most, 1 - change):
                found, most = signal, alike
        if not found:
            if len(signals) >= _MOST_SIGNALS:
                signals.remove(min(signals, key=attrgetter("heard_s")))
            insort(signals, found := _Signal(hertz, response), key=_HERTZ)
        found.paused |= self._now_s - found.heard_s > 1
        found.response, found.heard_s = response, self._now_s
        return found

    def _examine(
        self,
        band: Band,
        sources: Sources,
        samples: Excerpter,
        due: dict[_Signal, list[int]],
        now: int,
    ) -> None:
        chosen: list[tuple[_Signal, int, Cut]] = []
        for signal in sorted(due, key=lambda one: len(one.looks)):
            # Those that have had a look leave half of the ration to those that may yet come.
            if self._ration > _LOOKS_AT_ONCE / 2 * bool(signal.looks):
                row = max(due[signal], key=lambda row: sources.power[row])
                cut = _cut(band, sources, due[signal], row)
                self._ration -= 1 + (cut.end - cut.start) * (cut.high - cut.low) / _LOOK_SAMPLES
                chosen.append((signal, row, cut))
        if not chosen:
            return
        cuts = [cut for _, _, cut in chosen]
        self._ration -= (max(c.end for c in cuts) - min(c.start for c in cuts)) / _TRANSFORM_SAMPLES
        rate_hz = band.step_hz * len(band.hertz)
        for (signal, row, cut), excerpt in zip(chosen, samples.cut(cuts), strict=True):
            beam = extract(excerpt.samples, sources.response[row])[0]
            found = classify(beam.wave, rate_hz / excerpt.step, beam.noise, excerpt.band)
            if found.modulation in ("noise", "unknown") and mains_keyed(*_power(band, cut)):
                found = replace(found, modulation="noise", flag=MAINS_KEYED)
            signal.take(found, sources.bandwidth_hz[row])
            signal.round, signal.paused = now, False


def _cut(band: Band, sources: Sources, own: list[int], row: int) -> Cut:
    """Return a signal's time, and its band with some room, but short of its neighbours."""
    bins, hertz, width_hz = len(band.hertz), sources.frequency_hz[row], sources.bandwidth_hz[row]
    start, end = sources.samples[own, 0].min() - bins, sources.samples[own, 1].max() + bins
    others = (sources.samples[:, 0] < end) & (sources.samples[:, 1] > start)
    others &= sources.power > SKIRT * sources.power[row]
    away_hz = sources.frequency_hz[others] - hertz
    room_hz = np.abs(away_hz) - sources.bandwidth_hz[others] * 0.6
    reach_hz = max(_WIDTHS * width_hz, _LEAST_HZ) / 2
    below_hz, above_hz = (
        room_hz[(room_hz > width_hz / 2) & (side * away_hz > 0)].min(initial=reach_hz)
        for side in (-1, 1)
    )
    places = band.bins(np.array([hertz, hertz - below_hz, hertz + above_hz])) - 0.5
    centre, low, high = np.clip(places / bins - 0.5, -0.5, 0.5).tolist()
    cut = Cut(centre, low, high, int(start), int(end))
    if end - start <= (most := int(_MOST_SAMPLES / min(2 * (high - low), 1))):
        return cut
    power, _ = _power(band, cut)
    loudest = band.integration.cells.sample(band.integration.first + power.argmax())
    start = int(np.clip(loudest - most / 2, start, end - most))
    return cut._replace(start=start, end=start + most)


def _power(band: Band, cut: Cut) -> tuple[Reals, float]:
    """Return the power in a cut's band in each frame of the integration, and the frames' rate."""
    integration, bins = band.integration, len(band.hertz)
    if not integration.kept:
        return np.zeros(1), band.step_hz
    frames = np.arange(integration.first, integration.end) % integration.cells.frames
    low, high = (round((edge + 0.5) * bins) for edge in (cut.low, cut.high))
    return integration.cells.power[frames, low : high + 1].sum(axis=1), band.step_hz
