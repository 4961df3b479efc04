"""A stretch of one channel from all the elements, and the clips that its senders make of it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dsp.beam.extract import extract, telling
from dsp.channelise.excerpt import Excerpt
from dsp.classify.measures import fast_length, running_mean, squared
from dsp.linalg import likeness
from dsp.thresholds import SAME_RESPONSE
from dsp.types import Complexes, Samples

_LEAST_SAMPLES = 64
_SAME_SENDER = 1 - 2 * SAME_RESPONSE


class Burst(NamedTuple):
    """One source of one integration. Its times are samples of the run."""

    start: float
    end: float
    response: Complexes
    energy: float


class Clip(NamedTuple):
    """One sender's beam, from the passage's sample `first` on."""

    first: int
    wave: Samples
    response: Complexes


@dataclass
class Passage:
    """It grows for as long as something is heard."""

    frequency_hz: float
    origin_ns: int
    """The time of the run's first sample."""
    run_rate_hz: float
    since: int
    """The number of the first integration that it has a part of."""
    parts: list[Excerpt] = field(default_factory=list)
    bursts: list[Burst] = field(default_factory=list)

    @property
    def end(self) -> int:
        """The sample of the run that follows its last."""
        last = self.parts[-1]
        return last.start + last.samples.shape[1] * last.step

    @property
    def rate_hz(self) -> float:
        """Of its own samples."""
        return self.run_rate_hz / self.parts[0].step

    def time_ns(self, sample: float) -> int:
        """Return the time of one of its own samples."""
        first = self.parts[0]
        return self.origin_ns + round((first.start + sample * first.step) * 1e9 / self.run_rate_hz)

    def clips(self, pause_s: float, most: int) -> tuple[Samples, list[Clip]]:
        """Return its samples, and a beam for each sender, the strongest first."""
        samples = np.concatenate([one.samples for one in self.parts], axis=1)
        start, step, pause = self.parts[0].start, self.parts[0].step, pause_s * self.run_rate_hz
        clips: list[Clip] = []
        for sender in sorted(_senders(self.bursts, pause), key=lambda one: -one.energy)[:most]:
            first = max(int((sender.start - pause - start) / step), 0)
            last = min(int((sender.end + pause - start) / step), samples.shape[1])
            if last - first < _LEAST_SAMPLES:
                continue
            own = (max(int((n - start) / step) - first, 0) for n in (sender.start, sender.end))
            some = telling(part := samples[:, first:last], sender.response, slice(*own))
            for beam in extract(part, sender.response, some):
                if not any(
                    other.first <= first
                    and last <= other.first + len(other.wave)
                    and likeness(other.response, beam.response) > 1 - SAME_RESPONSE / 2
                    for other in clips
                ):
                    clips.append(Clip(first, beam.wave, beam.response))
        return samples, clips


def _senders(bursts: list[Burst], pause: float) -> list[Burst]:
    """Join the bursts that have one response, and follow one another."""
    senders: list[Burst] = []
    for burst in sorted(bursts, key=lambda one: one.start):
        for index, known in enumerate(senders):
            near = burst.start < known.end + pause
            if near and likeness(known.response, burst.response) > _SAME_SENDER:
                louder = max(known, burst, key=lambda one: one.energy)
                senders[index] = louder._replace(start=known.start, end=max(known.end, burst.end))
                break
        else:
            senders.append(burst)
    return senders


def resampled(wave: Samples, ratio: float) -> Samples:
    """Return a wave with so many times the samples."""
    count = fast_length(len(wave) + 16)
    wanted, lines = round(count * ratio), np.fft.fft(wave, count)
    half, kept = min(count, wanted) // 2, np.zeros(wanted, np.complex64)
    kept[:half], kept[-half:] = lines[:half], lines[-half:]
    return np.asarray(np.fft.ifft(kept)[: int(len(wave) * ratio)], np.complex64)


def as_input(wave: Samples, rate_hz: float, form: str) -> np.ndarray:
    """Return a clip as a program reads it. What is far weaker than its sender is silenced."""
    power = running_mean(squared(wave), 16)
    peak = float(power.max()) + 1e-30
    if form == "fm":
        steps = wave * np.roll(wave, 1).conj()
        around = running_mean(power, round(0.001 * rate_hz))
        # The noise at a burst's edges would be louder than its bits, and mislead a gain control.
        on = np.minimum(2 * np.abs(steps) / (around + 1e-30), 1) * (around > 0.02 * peak)
        sound = np.angle(steps * np.sum(steps).conj()) * on * (rate_hz / (2 * np.pi) / 10e3)
        return (32767 * np.clip(sound, -1, 1)).astype("<i2")
    wave = wave * np.float32(0.7 / peak**0.5)
    if form == "am":
        sound = np.abs(wave)
        return (32767 * np.clip(sound - running_mean(sound, round(0.05 * rate_hz)), -1, 1)).astype(
            "<i2"
        )
    parts = np.clip(wave.astype(np.complex64).view(np.float32), -1, 1).reshape(-1, 2)
    if form == "cu8":
        return (127.5 * parts + 128).clip(0, 255).astype(np.uint8)
    return (32767 * parts).astype("<i2") if form == "cs16" else parts
