"""Niow's bifilar backfire helix (2011, 2.2 and chapter 3), fed at the top and firing upward."""

from math import log, pi
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from dsp.types import Reals
from receiver.config.array import Length
from receiver.files.nec.cards import Card, card

_PER_TURN, _ACROSS = 12, 3
_HENRY_PER_M = 2e-7


class Helix(Struct, frozen=True):
    diameter_m: Length
    turns: Annotated[float, Meta(ge=0.5, le=30)] = 3.0
    permittivity: Annotated[float, Meta(ge=1, le=100)] = 1.0
    effective_permittivity: Annotated[float, Meta(ge=1, le=100)] | None = None

    @property
    def effective(self) -> float:
        """A wire on the face of a dielectric has half its field in it."""
        return self.effective_permittivity or (1 + self.permittivity) / 2

    def volume_m3(self, length_m: float) -> float:
        """Return the volume of the cylinder that it is wound on."""
        return pi * self.diameter_m**2 / 4 * length_m

    def wires(
        self, tag: int, top_m: Reals, length_m: float, radius_m: float, *, right: bool
    ) -> list[Card]:
        """Return the wire across the top, which has this tag and the port, and then both arms.

        Firing backward reverses the hand, so a right-handed wave needs a left-handed screw.
        """
        along = np.linspace(0, 1, round(_PER_TURN * self.turns) + 1)
        angle = (1 if right else -1) * 2 * pi * self.turns * along
        # A polygon with the circle's own circumference.
        reach_m = self.diameter_m / 2 / np.sinc(1 / _PER_TURN)
        arm = np.array([reach_m * np.cos(angle), reach_m * np.sin(angle), -length_m * along]).T
        arms = top_m + arm, top_m + arm * [-1, -1, 1]
        return [card("GW", tag, _ACROSS, *arms[1][0], *arms[0][0], radius_m)] + [
            card("GW", 300, 1, *points[n], *points[n + 1], radius_m)
            for points in arms
            for n in range(len(along) - 1)
        ]

    def core(self, length_m: float, radius_m: float) -> list[Card]:
        """Stand in for the core, which NEC cannot model, by slowing the wave on the arms.

        The arms are a two-wire line, half a pitch apart. Inductance added along it gives the
        speed that the effective permittivity would, though not the same impedance.
        """
        apart_m = min(length_m / self.turns / 2, self.diameter_m)
        henry_per_m = (self.effective - 1) * _HENRY_PER_M * log(apart_m / radius_m)
        return [card("LD", 2, 300, 0, 0, 0, henry_per_m, 0)] if henry_per_m > 0 else []
