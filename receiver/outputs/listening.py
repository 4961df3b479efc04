"""Listening to a running station."""

import time
from collections.abc import Generator

import numpy as np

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
