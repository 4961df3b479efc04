"""Which way of miswiring the antennas best explains a wave from a known direction."""

from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from dsp.types import Complexes

_CALIBRATED, _UNCALIBRATED = (
    0.1,
    0.45,
)  # The most that cables, coupling and a roof leave unexplained.
_CLEARLY_BETTER, _ALIKE, _NOISE = 0.2, 1.5, 0.01


class Wiring(NamedTuple):
    """A guess, and the share of the measured response that it leaves unexplained."""

    misfit: float
    description: str


def wirings(measured: Complexes, expected: Complexes, *, line: bool) -> list[Wiring]:
    """Return the right wiring, and then the likely wrong ones from the best fit to the worst.

    `expected` is (directions, channels): the responses near the direction given, which is seldom
    exact. Only phases count, because a real antenna's gains vary far more than they do.
    """
    measured, expected = (np.exp(1j * np.angle(one)) for one in (measured, expected))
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
    right, *wrong = (
        Wiring(float(1 - np.abs(expected[:, order] @ measured.conj() / count).max() ** 2), text)
        for order, text in orders.items()
    )
    return [right, *sorted(wrong)]


def judge(
    right: Wiring, wrong: list[Wiring], *, calibrated: bool
) -> tuple[Literal["right", "doubtful", "wrong", "unexplained"], list[str]]:
    """Return a verdict on the wiring, and the wrong wirings that fit about as well as any.

    The wiring is blamed only for what an antenna's own errors do not explain, or for what
    another wiring explains almost wholly.
    """
    limit, best = _CALIBRATED if calibrated else _UNCALIBRATED, min(right, wrong[0]).misfit
    alike = [one.description for one in wrong if one.misfit < _ALIKE * best + _NOISE][:3]
    if best > limit:
        return "unexplained", []
    if right.misfit > limit or best + _NOISE < _CLEARLY_BETTER * right.misfit:
        return ("wrong" if best < right.misfit / _ALIKE else "unexplained"), alike
    return "doubtful" if best + _NOISE < right.misfit else "right", alike
