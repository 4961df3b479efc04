"""Tells the splatter of a loud signal's keying from a burst of another transmitter."""

import numpy as np

from dsp.types import Mask, Signals

_BOUND = 0.25  # Of the power over the squared distance in bins: ten times a hard edge's splatter.


def clicks(signals: Signals, timed: Mask, step_hz: float, bins: int) -> Mask:
    """Return the timed signals that a louder one, at that time and from there, could have made."""
    rows, channels = timed.nonzero()[0], signals.values.shape[1]
    (low, high), (start, end) = signals.edges_hz.T / step_hz, signals.samples.T / bins
    energy = signals.values[:, 0] - signals.values[:, 1:].mean(axis=1)
    power, own = energy / np.maximum(end - start, 1), rows[:, None]
    distance = np.maximum(np.maximum(low - high[own], low[own] - high), 0)
    around = bins - np.maximum(high - low[own], high[own] - low)  # The band's ends meet.
    distance = np.minimum(distance, around) + 1
    # A keyed signal has any number of edges. One that is on throughout has at most a glitch.
    density = np.where(timed, power[own], energy[own]) / (high - low)[own]
    quiet = (density < _BOUND * power / distance**2) & (energy[own] < 0.05 * energy)
    during = (start[own] < end + 2) & (end[own] > start - 2)
    during &= signals.column[own] != signals.column
    click, parent = np.nonzero(quiet & during)
    click = rows[click]
    responses = np.linalg.inv(signals.basis[click])[:, :, :1]
    shares = np.abs(signals.basis[parent] @ responses)[..., 0] ** 2
    outside = np.sum(shares * (np.arange(channels) >= signals.sources[parent, None]), axis=1)
    snr = energy[click] / signals.values[click, 1:].mean(axis=1)
    chance = (channels - 1) * (snr + 1) / (snr**2 * signals.snapshots[click] + 1e-30)
    found = np.zeros(len(timed), bool)
    found[click[outside < 0.02 + 8 * chance]] = True
    return found
