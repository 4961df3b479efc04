"""What a user may ask of a radio."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

from msgspec import Struct

_CLEAR_SHARE, _USABLE_SHARE = 0.01, 0.9  # Of the sample rate.


# Owners report that a KrakenSDR's tuner hangs after a jump of 800 MHz, and takes one of 180.
_LONGEST_JUMP_HZ = 150e6


class Look(Struct, frozen=True):
    """One stay of a scan at one tuning."""

    center_hz: float
    seconds: float
    band_hz: float
    """The tuning before it was shifted. It names the band from one pass to the next."""
    swept: bool = False
    """Whether it belongs to the sweep of a range, and not to a typed list."""
    gain_db: float | None = None
    attenuation_db: float = 0.0
    """How far that gain is below the station's own."""
    counted: bool = True
    """False if it is made because something was on the air, which would bias the occupancy."""
    tuners_hz: tuple[float, ...] = ()
    """For a look at power alone, each channel's own tuning. It gives no bearings."""


class Failure(NamedTuple):
    """A look that could not be aligned, and so gave no samples."""

    look: Look
    cause: str
    clipped: bool


@dataclass(frozen=True)
class Tuning:
    """A frequency and a gain. None leaves a value as it is."""

    center_hz: float | None = None
    gain_db: float | None = None
    side_by_side: bool = False
    """Whether each tuner takes a band of its own, around the centre."""

    def over(self, older: "Tuning") -> "Tuning":
        """Return this tuning, with its blanks filled from an older one."""
        gain_db = older.gain_db if self.gain_db is None else self.gain_db
        return Tuning(self.center_hz or older.center_hz, gain_db, self.side_by_side)


def in_steps(from_hz: float, to_hz: float) -> list[float]:
    """Return the frequencies by which a dongle's tuner goes safely to another, that one last."""
    count = max(ceil(abs(to_hz - from_hz) / _LONGEST_JUMP_HZ), 1) if from_hz else 1
    return [to_hz + (from_hz - to_hz) * left / count for left in reversed(range(count))]


def beside(center_hz: float, rate_hz: float, channels: Sequence[tuple[float, float]]) -> float:
    """Return the nearest tuning that keeps the radio's DC spike out of some channels.

    Each channel is a frequency and a width. Those that were in the usable band stay in it.
    """
    clear_hz, reach_hz = _CLEAR_SHARE * rate_hz, _USABLE_SHARE * rate_hz / 2
    heard = [(f, width) for f, width in channels if abs(f - center_hz) + width / 2 <= reach_hz]
    edges = [f + side * (width / 2 + clear_hz) for f, width in heard for side in (-1, 1)]
    for tuning_hz in sorted([center_hz, *edges], key=lambda hertz: abs(hertz - center_hz)):
        if all(
            width / 2 + clear_hz - 1 <= abs(f - tuning_hz) <= reach_hz - width / 2
            for f, width in heard
        ):
            return tuning_hz
    return center_hz


def covering(frequencies_hz: Sequence[float], rate_hz: float) -> list[float]:
    """Return the fewest centres whose bands hold all of some frequencies, clear of the edges."""
    groups: list[list[float]] = []
    for hertz in sorted(frequencies_hz):
        if not groups or hertz - groups[-1][0] > (_USABLE_SHARE - 10 * _CLEAR_SHARE) * rate_hz:
            groups.append([])
        groups[-1].append(hertz)
    return [(group[0] + group[-1]) / 2 for group in groups]
