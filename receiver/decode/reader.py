"""Turns a passage into readings, by one decoder's program."""

import io
import wave
from bisect import bisect
from collections.abc import Iterator
from itertools import accumulate, islice

import numpy as np

from dsp.linalg import power
from dsp.types import Complexes, Samples
from receiver.decode.passage import Clip, Passage, as_input, resampled
from receiver.decode.program import DecoderError, Program
from receiver.decode.protocols import Protocol
from receiver.model.reading import Message, Reading

_MOST_CLIPS, _MOST_UNTIMED, _MOST_MESSAGES = 80, 4, 200
_LEAD_S = 0.02


def read(
    passage: Passage, label: str, protocol: Protocol, program: Program, timeout_s: float
) -> tuple[list[Reading], str]:
    """Return what was read, and what went wrong if anything did."""
    samples, clips = passage.clips(
        protocol.pause_s, _MOST_CLIPS if protocol.timed else _MOST_UNTIMED
    )
    readings, rate_hz = list[Reading](), protocol.rate_hz
    facts = {
        "GONIO_FREQUENCY_HZ": f"{passage.frequency_hz:.0f}",
        "GONIO_SAMPLE_RATE_HZ": f"{rate_hz:.0f}",
    }
    for some in filter(None, [clips]) if protocol.timed else ([clip] for clip in clips):
        content, starts_s = _content(some, passage.rate_hz, protocol)
        try:
            output, fault = program.run(protocol.command[1:], content, timeout_s, facts), ""
        except DecoderError as error:
            output, fault = error.output, str(error)
        for message, times_s in islice(
            protocol.read(output.decode(errors="replace")), _MOST_MESSAGES
        ):
            index = max(bisect(starts_s, sum(times_s) / 2) - 1, 0) if times_s else 0
            clip, span = some[index], (0, len(some[index].wave))
            if times_s:
                first, last = (round((one - starts_s[index]) * passage.rate_hz) for one in times_s)
                span = max(first, 0), min(last, len(clip.wave))
            readings += _reading(label, message, passage, samples, clip, *span)
        if fault:
            return readings, fault
    return readings, ""


def _content(clips: list[Clip], rate_hz: float, protocol: Protocol) -> tuple[bytes, list[float]]:
    """Return the program's input, and when each clip starts in it. Silence lies between them."""
    parts = []
    for clip in clips:
        part = as_input(
            resampled(clip.wave, protocol.rate_hz / rate_hz), protocol.rate_hz, protocol.input
        )
        pads = [round(protocol.rate_hz * one) for one in (_LEAD_S, protocol.pause_s)]
        silence = 128 if protocol.input == "cu8" else 0
        parts.append(np.pad(part, [pads, (0, 0)][: part.ndim], constant_values=silence))
    starts = accumulate((len(part) for part in parts[:-1]), initial=0)
    content = b"".join(part.tobytes() for part in parts)
    if protocol.package == "direwolf":
        with wave.open(file := io.BytesIO(), "wb") as writer:
            writer.setparams((1, 2, round(protocol.rate_hz), 0, "NONE", ""))
            writer.writeframes(content)
        content = file.getvalue()
    return content, [start / protocol.rate_hz + _LEAD_S for start in starts]


def _reading(
    label: str,
    message: Message,
    passage: Passage,
    samples: Samples,
    clip: Clip,
    first: int,
    last: int,
) -> Iterator[Reading]:
    """Yield a message with the response of what was on in the beam just then.

    So it goes to its own sender, even if it has leaked into another's beam.
    """
    if last - first > len(samples):
        response, spread = response_of(
            samples[:, clip.first + first : clip.first + last], clip.wave[first:last]
        )
        times_ns = passage.time_ns(clip.first + first), passage.time_ns(clip.first + last)
        pairs = [(one.real, one.imag) for one in response.tolist()]
        spread /= passage.parts[0].band
        yield Reading(label, message, *times_ns, passage.frequency_hz, pairs, spread)


def response_of(samples: Complexes, beam: Complexes) -> tuple[Complexes, float]:
    """Return the response to what a beam holds, and the share of it that is likely to be noise."""
    energy = float(power(beam)) + 1e-30
    response = np.asarray(samples @ beam.conj(), complex) / energy
    own = float(power(response)) * energy + 1e-30
    rest = max(float(power(samples).sum()) - own, 1e-6 * own)
    return response * (energy / own) ** 0.5, rest / own / len(beam)
