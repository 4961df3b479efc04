"""Checks a source's blocks, counts what is lost, and cuts them to an even size."""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil

import numpy as np

from receiver.model.block import Block
from receiver.model.messages import Status

_SHORTEST_S = 0.005
_MOST_BYTES = 1400 << 10


class AcquireStage:
    """Evens blocks out, so that a queue of so many blocks has a known size and length."""

    def __init__(self) -> None:
        self._held: list[Block] = []
        self._last: Block | None = None
        self._excused = 0
        self.blocks = self.lost_blocks = self.bad_blocks = self.clipped_blocks = 0

    def process(self, block: Block) -> Iterator[Block]:
        """Yield the blocks that are ready to go on."""
        if not block.length:
            return
        self.blocks += 1
        self.clipped_blocks += block.clipped
        if self._last and not block.continues(self._last):
            yield from self.flush()
            missing = max(block.first_sample - self._last.end_sample, 0)
            self.lost_blocks += max(ceil(missing / self._last.length) - self._excused, 0)
        self._last, self._excused = block, 0
        self._held.append(block)
        held = block.end_sample - self._held[0].first_sample
        if held >= min(_SHORTEST_S * block.sample_rate_hz, _most_samples(block) / 2):
            yield from self.flush()

    def reject(self) -> None:
        """Count a bad block. The gap that it leaves is not also a loss."""
        self.bad_blocks += 1
        self._excused += 1

    def flush(self) -> Iterator[Block]:
        """Yield whatever is held."""
        held, self._held = self._held, []
        if len(held) > 1:
            samples = np.concatenate([one.samples for one in held], axis=1)
            held = [replace(held[0], samples=samples, clipped=any(one.clipped for one in held))]
        for block in held:
            step = ceil(block.length / ceil(block.length / _most_samples(block)))
            for start in range(0, block.length, step):
                yield block if step == block.length else block.part(start, start + step)

    def report(self, status: Status) -> None:
        """Add this stage's part to a status."""
        status.blocks, status.bad_blocks = self.blocks, self.bad_blocks
        status.lost_blocks, status.clipped_blocks = self.lost_blocks, self.clipped_blocks
        if self._last:
            status.center_hz, status.sample_rate_hz = (
                self._last.center_hz,
                self._last.sample_rate_hz,
            )


def _most_samples(block: Block) -> int:
    return _MOST_BYTES // (block.samples.itemsize * len(block.samples))
