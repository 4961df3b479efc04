"""Which way of miswiring the antennas best explains a wave from a known direction."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from dsp.types import Complexes


class Wiring(NamedTuple):
    """A guess, and the share of the measured response that it leaves unexplained."""

    misfit: float
    description: str


def wirings(measured: Complexes, expected: Complexes, *, line: bool) -> list[Wiring]:
    """Return the right wiring, and then the likely wrong ones from the best fit to the worst."""
    count = len(measured)
    channels = np.arange(count)
    orders: dict[tuple[int, ...], str] = {tuple(channels): "as configured"}
    if line:
        orders[tuple(channels[::-1])] = "mirrored: the antennas are numbered from the other end"
    for shift in range(0 if line else count):
        mirrored = "mirrored: the antennas are numbered the other way round"
        turned = f"channel 0 is on antenna {shift}"
        orders.setdefault(
            tuple((shift - channels) % count), mirrored + f", and {turned}" * bool(shift)
        )
        orders.setdefault(tuple((shift + channels) % count), f"turned: {turned}")
    for first, second in combinations(range(count), 2):
        order = channels.copy()
        order[[first, second]] = second, first
        orders.setdefault(tuple(order), f"antennas {first} and {second} are swapped")
    scale = np.linalg.norm(measured) * np.linalg.norm(expected)
    right, *wrong = (
        Wiring(float(1 - abs(np.vdot(expected[list(order)], measured) / scale) ** 2), text)
        for order, text in orders.items()
    )
    return [right, *sorted(wrong)]
