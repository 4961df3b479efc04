"""What a user may ask of a radio."""

from collections.abc import Sequence
from dataclasses import dataclass

_CLEAR_SHARE, _USABLE_SHARE = 0.01, 0.9  # Of the sample rate.


@dataclass(frozen=True)
class Tuning:
    """A frequency and a gain. None leaves a value as it is."""

    center_hz: float | None = None
    gain_db: float | None = None

    def over(self, older: "Tuning") -> "Tuning":
        """Return this tuning, with its blanks filled from an older one."""
        gain_db = older.gain_db if self.gain_db is None else self.gain_db
        return Tuning(self.center_hz or older.center_hz, gain_db)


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
