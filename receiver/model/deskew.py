"""Finishes the alignment of blocks, for whatever takes samples and not the filter bank's cells."""

from dataclasses import replace

from dsp.align.equaliser import Equaliser
from receiver.model.block import Block


class Deskewer:
    """A block without a skew passes as it is."""

    def __init__(self) -> None:
        self._last: Block | None = None
        self._equaliser: Equaliser | None = None
        self._next_sample = self._clipped_until = 0

    def take(self, block: Block | None) -> Block | None:
        """Return the aligned samples that are ready, if any."""
        if not block or not block.skew:
            return block
        if not (self._equaliser and self._last and block.continues(self._last)):
            self._equaliser = Equaliser(block.skew, len(block.samples))
            self._next_sample, self._clipped_until = block.first_sample + self._equaliser.delay, 0
        self._last, first = block, self._next_sample
        if block.clipped:
            self._clipped_until = block.end_sample
        samples = self._equaliser.feed(block.unpacked().samples)
        self._next_sample += samples.shape[1]
        aligned = replace(
            block,
            first_sample=first,
            time_ns=block.time_at(first - block.first_sample),
            samples=samples,
            clipped=first < self._clipped_until,
            skew=b"",
        )
        return aligned if aligned.length else None
