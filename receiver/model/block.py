"""A stretch of samples from every channel, with its time and tuning."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.clipping import rail
from dsp.packed import unpack
from dsp.types import Samples
from receiver.model.tuning import Look


@dataclass(frozen=True)
class Block:
    """What a source gives and the DSP stage takes."""

    first_sample: int
    time_ns: int
    center_hz: float
    sample_rate_hz: float
    samples: Samples
    """Complex, unless whoever reads the block has asked for them `packed`."""
    clipped: bool = False
    usable_share: float = 1.0
    """The middle part of the band, in which the channels are known to be aligned."""
    skew: bytes = b""
    """What is still to be undone of a radio's alignment; see `dsp.align.skew`."""
    look: Look | None = None
    """While the station scans, the look that it belongs to."""

    @property
    def length(self) -> int:
        """Samples in each channel."""
        return int(self.samples.shape[1])

    @property
    def end_sample(self) -> int:
        """The `first_sample` of a block that follows without a gap."""
        return self.first_sample + self.length

    def time_at(self, offset: float) -> int:
        """Return the time of a sample, counted from this block's first."""
        return self.time_ns + round(offset * 1e9 / self.sample_rate_hz)

    def continues(self, last: "Block") -> bool:
        """Say whether this block follows `last` with no gap and no retune."""
        return (
            self.first_sample == last.end_sample
            and self.center_hz == last.center_hz
            and self.sample_rate_hz == last.sample_rate_hz
            and self.samples.dtype == last.samples.dtype
            and self.skew == last.skew
            and self.look == last.look
        )

    def unpacked(self) -> "Block":
        """Return the block with complex samples."""
        return (
            replace(self, samples=unpack(self.samples)) if self.samples.dtype.kind == "u" else self
        )

    def part(self, start: int, stop: int) -> "Block":
        """Return some of the block, without copying."""
        return replace(
            self,
            first_sample=self.first_sample + start,
            time_ns=self.time_at(start),
            samples=self.samples[:, start:stop],
        )


def is_clipped(parts: NDArray[Any]) -> bool:
    """Say whether I and Q values reach the end of their type's range, or pile up short of it."""
    if parts.dtype.kind != "f" and parts.size:
        limits = np.iinfo(parts.dtype)
        # A shorter word may leave the lowest bits empty, and some ranges are made symmetrical.
        slack = limits.max >> 11
        if parts.max() >= limits.max - slack or parts.min() <= limits.min + slack:
            return True
        if parts.dtype.kind == "u":
            return False  # Its zero is in the middle of the range, so the ends are the rails.
    return rail(parts) is not None
