"""The evidence that two pieces, heard at once and from one direction, are one signal.

The direction alone is no proof, since one tower sends many channels. The weaker piece may be more
of the louder's spectrum, or the splatter of its keying, or another tone of its modulation.
"""

from dataclasses import dataclass

import numpy as np
from pyfftw import next_fast_len

from dsp.thresholds import BOUND, CHANNEL_BINS, PAUSE_FRAMES, SIGMAS, SKIRT, TAIL_FRAMES, VALLEY
from dsp.types import Complexes, Reals

_CORRELATION = 0.1  # The least between two envelopes that shows one transmitter.
_CHANNEL_FILL = 0.8  # Of the space to the next channel, at least. Measured widths include skirts.


@dataclass
class Piece:
    """A rectangle of the spectrogram that holds one source. Places are in bins and frames."""

    low: float
    high: float
    start: float
    end: float
    energy: float
    row: int
    """Its place in the table of pieces."""
    keyed: bool
    """Whether it was seen to go on or off."""
    faint: bool
    """Whether it is too near the noise for its edges to be sure."""

    @property
    def width(self) -> float:
        """In bins."""
        return self.high - self.low

    @property
    def length(self) -> float:
        """In frames. The filter bank draws any burst out to one."""
        return max(self.end - self.start, 1)

    @property
    def density(self) -> float:
        """Its energy in each bin."""
        return self.energy / self.width

    def gap(self, other: "Piece") -> float:
        """Return the bins between two pieces, which are negative if they overlap."""
        return max(self.low, other.low) - min(self.high, other.high)

    def shared(self, other: "Piece") -> float:
        """Return the frames in which both are on."""
        return min(self.end, other.end) - max(self.start, other.start)


def too_near(a: Piece, b: Piece) -> bool:
    """Say whether two pieces are on together, and nearer than two such channels could be."""
    apart = abs(a.low + a.high - b.low - b.high) / 2
    return a.shared(b) > 0 and apart < max(CHANNEL_BINS, _CHANNEL_FILL * max(a.width, b.width))


def runs_on(loud: Piece, weak: Piece, excess: Reals, density: float) -> bool:
    """Say whether two pieces are lines of one spectrum, or touch with no valley between them.

    `excess` is each bin's energy above the noise, and `density` the weaker signal's at its peak.
    """
    wider, gap = max(loud.width, weak.width), loud.gap(weak)
    if wider < CHANNEL_BINS and too_near(loud, weak):
        return True
    if gap > max(2, wider / VALLEY) or loud.shared(weak) <= 0:
        return False
    first, last = sorted((round(min(loud.high, weak.high)), round(max(loud.low, weak.low))))
    return bool(VALLEY * excess[max(first - 1, 0) : last + 1].min() > density)


def is_splatter(loud: Piece, weak: Piece, bins: int) -> bool:
    """Say whether a piece lies under the skirts of a louder one's keying.

    The spectrum of an edge falls as the square of the distance. What is long and clear may be the
    next channel, and is left to its envelope.
    """
    within = weak.start > loud.start - PAUSE_FRAMES and weak.end < loud.end + PAUSE_FRAMES
    click = within and weak.keyed and weak.length < 4 * PAUSE_FRAMES
    if not (click or (weak.faint and (loud.keyed or (within and weak.keyed)))):
        return False
    around = bins - (max(weak.high, loud.high) - min(weak.low, loud.low))
    # A keyed signal may have an edge in every frame. One that is on throughout has only a glitch.
    edges = (
        min(weak.length, loud.length) * (VALLEY if weak.faint else 1)
        if loud.keyed or weak.faint
        else 1
    )
    most = edges * loud.energy / loud.length / (max(min(loud.gap(weak), around), 0) + 1) ** 2
    return weak.density < most and VALLEY * weak.energy < loud.energy


def keying(loud: Piece, weak: Piece, first: int, end: int) -> float:
    """Score the edges that both pieces have within the frames from `first` to `end`."""
    starts = (
        abs(loud.start - weak.start) < TAIL_FRAMES and not first - SKIRT < loud.start < first + 1
    )
    ends = abs(loud.end - weak.end) < TAIL_FRAMES and loud.end < end - 1
    return 2 / 3 * BOUND * (starts + ends)


def envelopes(a: Complexes, b: Complexes) -> float:
    """Score how the powers of two beams, each (frames, bins), depend on one another.

    The tones of FSK or FM take turns, and the sidebands of keying rise together. Channels that
    share a tower do neither, apart from slow fading, which is divided out.
    """
    size, powers = next_fast_len(max(a.shape[1], b.shape[1])), []
    for cells in a, b:
        # A transform across the bins gives each frame's samples back, under its window.
        power = np.abs(np.fft.ifft(cells, size)) ** 2 + 1e-30
        each, window = power.mean(axis=1), np.ones(min(4 * PAUSE_FRAMES + 1, len(power)))
        slow = np.convolve(each, window, "same") / np.convolve(0 * each + 1, window, "same")
        power /= slow[:, None]
        powers.append((power / power.mean(axis=0) - 1).ravel())
    x, y = powers
    correlation = abs(x @ y) / np.sqrt((x @ x) * (y @ y) + 1e-30)
    needed = max(_CORRELATION, SIGMAS / np.sqrt(len(x)))
    return float(BOUND * (correlation / needed) ** 2)


def is_carrier(cells: Complexes) -> bool:
    """Say whether one line holds nearly all of a beam's power."""
    lines = np.sum(np.abs(np.fft.fft(cells, 4 * len(cells), axis=0)) ** 2, axis=1)
    return bool(len(cells) > 2 * PAUSE_FRAMES and lines.max() > 0.8 * len(cells) * lines.mean())
