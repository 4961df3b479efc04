"""Samples for a command that listens for a while."""

import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from tools.progress import progress

if TYPE_CHECKING:
    from receiver.acquire.sources.feed import Feed
    from receiver.model.block import Block

_PATIENCE_S = 90.0  # For a radio to open and align.


def for_seconds(feed: "Feed", seconds: float) -> Iterator["Block"]:
    """Yield so many seconds of usable samples, or what comes of them in a bounded time."""
    left_s, deadline = seconds, time.monotonic() + 3 * seconds + _PATIENCE_S
    with progress("Listening", seconds) as advance:
        for block in feed.blocks():
            if block:
                yield block
                left_s -= block.length / block.sample_rate_hz
                advance(block.length / block.sample_rate_hz)
            if left_s <= 0 or time.monotonic() > deadline:
                return
