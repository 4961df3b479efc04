"""Listening to a running station."""

import time
from collections.abc import Generator, Iterable, Iterator

import numpy as np

from dsp.audio.demodulate import Mode, guess_mode
from dsp.frequency import named_reach_hz
from dsp.types import Reals
from receiver.link.links import Links
from receiver.link.tap import Tap
from receiver.model.messages import Bearing
from receiver.pipeline.audio import AudioStage

_TICK_S = 0.05


def live_sound(links: Links, stage: AudioStage) -> Generator[Reals, None, None]:
    """Yield sound for ever. It is empty while no samples come, so that the caller can stop."""
    with Tap(links) as tap, links.client("bearing", "withheld") as client:
        while True:
            deadline, blocks = time.monotonic() + _TICK_S, []
            while (left_s := deadline - time.monotonic()) > 0 and (
                block := tap.read_packed(left_s)
            ):
                blocks.append(block)
            stage.follow(one for one in client.waiting() if isinstance(one, Bearing))
            yield np.concatenate([[], *(sound for one in blocks for sound in stage.process(one))])


def heard_mode(bearings: Iterable[Bearing], hertz: float) -> Mode:
    """Return the mode for the first signal on a frequency whose modulation is known."""
    for one in bearings:
        near = abs(one.frequency_hz - hertz) <= named_reach_hz(hertz, one.bandwidth_hz)
        if near and one.modulation not in ("unknown", "carrier"):
            return guess_mode(hertz, one.bandwidth_hz, one.modulation)
    return guess_mode(hertz, 3e3)


def live_bearings(links: Links, seconds: float) -> Iterator[Bearing]:
    """Yield what a running station hears for a while."""
    with links.client("bearing") as client:
        deadline = time.monotonic() + seconds
        while (left_s := deadline - time.monotonic()) > 0:
            if isinstance(message := client.receive(left_s), Bearing):
                yield message
