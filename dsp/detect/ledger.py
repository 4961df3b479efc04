"""Notes how far each bin has been reported, so that a burst across a border is reported once."""

import numpy as np

from dsp.channelise.integrator import Integration
from dsp.jit import kernel
from dsp.thresholds import PAUSE_FRAMES
from dsp.types import Integers, Mask, Reals

_NEVER = 2**62


@kernel("i8[:,::1] i8[:,::1] i8")
def _since(spans: Integers, marks: Integers, origin: int) -> Integers:
    since = np.empty(len(spans), np.int64)
    for n in range(len(spans)):
        low, high = spans[n, 0], spans[n, 1]
        since[n] = max(min(marks[0, low:high].max(), marks[1, low:high].min()), origin)
    return since


@kernel("f8[:,::1] f8[:,::1] b1[::1] i8 i8[:,::1]")
def _note(bins: Reals, frames: Reals, held: Mask, end: int, marks: Integers) -> None:
    for n in range(len(bins)):
        for k in range(max(round(bins[n, 0]), 0), min(round(bins[n, 1]), marks.shape[1])):
            if held[n]:
                marks[1, k] = min(marks[1, k], int(frames[n, 0]))
            else:
                marks[0, k] = max(marks[0, k], min(int(np.ceil(frames[n, 1])) + 1, end))


class Ledger:
    """For each bin: the first frame that is not reported, and that of a burst held back."""

    def __init__(self) -> None:
        self._end = self._origin = -1
        self._marks = self._next = _unmarked(0, 0)

    def open(self, integration: Integration) -> int:
        """Begin an integration, and return the oldest frame that may be read."""
        bins, first, end = integration.total.shape[2], integration.first, integration.end
        follows = first == self._end and bins == self._next.shape[1]
        self._origin = min(max(end - integration.cells.frames, 0), first) if follows else first
        self._marks = self._next if follows else _unmarked(first, bins)
        # A burst may begin with a sliver too short to notice.
        self._end, self._next = end, _unmarked(end - 2 * PAUSE_FRAMES, bins)
        return self._origin

    def held(self) -> Mask:
        """Return the bins in which a burst was held back from the last integration."""
        return self._marks[1] < _NEVER

    def since(self, spans: Integers) -> Integers:
        """Return the frame from which to read each span."""
        return _since(spans, self._marks, self._origin)

    def note(self, bins: Reals, frames: Reals, held: Mask) -> None:
        """Note rectangles of bins and frames as reported, or as held back for the next time."""
        _note(bins, frames, held, self._end, self._next)


def _unmarked(frame: int, bins: int) -> Integers:
    return np.array([[frame], [_NEVER]]).repeat(bins, axis=1)
