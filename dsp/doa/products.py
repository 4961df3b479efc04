"""Recognises the false signals that clipping makes of loud ones."""

import numpy as np

from dsp.thresholds import SIGNATURE_CHANGE
from dsp.types import Complexes, Mask, Reals

_IN_BAND = 0.1
# Clipping I and Q makes products m f1 + n f2 whose orders add up to 1, modulo 4.
_ORDERS = np.array(
    [
        (m, n)
        for m in range(-31, 32)
        for n in range(-7, 8)
        if (m + n) % 4 == 1 and abs(m) + abs(n) > 1 and (not n or abs(m) + abs(n) <= 9)
    ]
)


def products(
    offset_hz: Reals,
    bandwidth_hz: Reals,
    samples: Reals,
    power: Reals,
    response: Complexes,
    fits: Mask,
    most: float,
    rate_hz: float,
    click: float,
) -> Mask:
    """Return which sources clipping may have made, if those have a power of at most `most`.

    A source that weak is still believed if it `fits` a plane wave, and has not the frequency and
    phases of a product. A `click` is so many samples long.
    """
    length = samples[:, 1] - samples[:, 0]
    during = (samples[:, None, 0] < samples[:, 1]) & (samples[:, 0] < samples[:, None, 1])
    louder, energy = (during & (power > power[:, None])).any(axis=1), power * length
    # A click may outlast its cause, and so may the DC offset, which clipping keys.
    stray = (length < click) | (np.abs(offset_hz) < bandwidth_hz)
    suspect = (power < most) & (louder | stray)
    # Most of a signal's distortion falls on the signal itself, where no test can tell it.
    inside = 2 * np.abs(offset_hz[:, None] - offset_hz) < bandwidth_hz
    drowned = (during & inside & (energy[:, None] < _IN_BAND * energy)).any(axis=1)
    phases = np.angle(response)
    for row in np.flatnonzero(suspect & fits & louder):
        others = np.flatnonzero(during[row])
        first, second = others[np.argsort(-power[others])[:2]]
        orders = _ORDERS if second != row else _ORDERS[_ORDERS[:, 1] == 0]
        parents = [first, second]
        away_hz = (
            orders @ offset_hz[parents] - offset_hz[row] + rate_hz / 2
        ) % rate_hz - rate_hz / 2
        near = np.abs(away_hz) < (np.abs(orders) @ bandwidth_hz[parents] + bandwidth_hz[row]) / 2
        # Clipping also spreads the loudest signal itself, far beyond its own band.
        expected = np.vstack([orders[near] @ phases[parents], phases[first]])
        likeness = np.abs(np.exp(1j * (expected - phases[row])).mean(axis=1)) ** 2
        suspect[row] = likeness.max() > 1 - 2 * SIGNATURE_CHANGE
    return suspect | drowned
