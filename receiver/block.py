"""A stretch of samples from every channel, with its time and tuning."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.types import Samples


@dataclass(frozen=True)
class Block:
    """What a source gives and the DSP stage takes."""

    first_sample: int
    time_ns: int
    center_hz: float
    sample_rate_hz: float
    samples: Samples
    clipped: bool = False
    usable_share: float = 1.0
    """The middle part of the band, in which the channels are known to be aligned."""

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
        )

    def part(self, start: int, stop: int) -> "Block":
        """Return some of the block, without copying."""
        return replace(
            self,
            first_sample=self.first_sample + start,
            time_ns=self.time_at(start),
            samples=self.samples[:, start:stop],
        )


def at_full_scale(parts: NDArray[Any]) -> bool:
    """Say whether any integer sample is at the end of its range. Floats have no such end."""
    if parts.dtype.kind == "f" or not parts.size:
        return False
    limits = np.iinfo(parts.dtype)
    # Converters of 12 bits leave the lowest bits empty, and some ranges are made symmetrical.
    slack = 15 if limits.bits > 8 else 0
    return bool(parts.max() >= limits.max - slack or parts.min() <= limits.min + slack)


def to_complex(parts: NDArray[np.generic]) -> Samples:
    """Turn I and Q, alternating along the last axis, into samples with a full scale of one."""
    if parts.dtype == np.float32:
        return parts.view(np.complex64)
    with np.errstate(over="ignore", invalid="ignore"):
        values = parts.astype(np.float32, copy=False)
    if parts.dtype.kind != "f":
        full_scale = 2.0 ** (8 * parts.dtype.itemsize - 1)
        if parts.dtype.kind == "u":
            full_scale -= 0.5
            values -= full_scale
        values *= np.float32(1 / full_scale)
    return values.view(np.complex64)
