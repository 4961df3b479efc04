"""The one meaning of "on the same frequency"."""

from typing import TypeVar

from dsp.types import Reals

_DRIFT_HZ = 1500.0  # How far modulation and a narrow signal's own drift move its measured centre.
_CRYSTAL = 5e-6  # How far the transmitter's and the receiver's oscillators differ.

T = TypeVar("T", float, Reals)


def reach_hz(frequency_hz: T, bandwidth_hz: T) -> T:
    """Return how far a frequency may lie from a signal's centre, and still be that signal's."""
    return bandwidth_hz / 2 + _DRIFT_HZ + _CRYSTAL * frequency_hz


def same_frequency(frequency_hz: float, signal_hz: float, bandwidth_hz: float) -> bool:
    """Say whether a frequency is that of a signal. Of two signals, give the wider's bandwidth."""
    return abs(frequency_hz - signal_hz) <= reach_hz(signal_hz, bandwidth_hz)


def named_reach_hz(frequency_hz: float, bandwidth_hz: T) -> T:
    """Return that reach for a frequency that a user names, which has an error of its own."""
    return bandwidth_hz / 2 + 2 * reach_hz(frequency_hz, 0.0)
