"""The antenna model's file, and the wires that it stands for."""

from itertools import pairwise
from math import ceil
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct, field

from dsp.geometry import SPEED_OF_LIGHT_M_S
from dsp.types import Reals
from receiver.config.array import Length, Metres
from receiver.config.source import Frequency
from receiver.files.nec.cards import Card, Deck, card, read_deck
from receiver.files.nec.helix import Helix
from receiver.text.toml import load_toml

_DIPOLE_SEGMENTS = 13


class Mast(Struct, frozen=True):
    position_m: tuple[Metres, Metres]
    bottom_m: Metres
    top_m: Metres
    radius_m: Length = 0.01

    def __post_init__(self) -> None:
        if self.top_m <= self.bottom_m:
            raise ValueError("top_m must be above bottom_m")

    def wire(self, wavelength_m: float) -> Card:
        """Return its card."""
        ends = *self.position_m, self.bottom_m, *self.position_m, self.top_m
        pieces = max(3, ceil(15 * (self.top_m - self.bottom_m) / wavelength_m))
        return card("GW", 100, pieces, *ends, self.radius_m)


class Model(Struct, frozen=True):
    frequencies_hz: Annotated[list[Frequency], Meta(max_length=64)] = []
    element: Literal["dipole", "monopole", "bifilar-helix"] = "dipole"
    helix: Helix | None = None
    polarisation: Literal["vertical", "horizontal", "rhcp", "lhcp"] | None = None
    hand: Literal["right", "left"] = "right"
    length_m: Length | None = None
    radius_m: Length = 0.002
    load_ohm: Annotated[float, Meta(gt=0, le=1e6)] = 50.0
    plate_m: tuple[tuple[Metres, Metres], tuple[Metres, Metres]] | None = None
    masts: list[Mast] = field(default_factory=list, name="mast")
    deck: Path | None = None

    def __post_init__(self) -> None:
        if bool(self.deck) == bool(self.length_m):
            raise ValueError("needs either length_m or deck")
        if (self.element == "bifilar-helix") != bool(self.helix):
            raise ValueError('element = "bifilar-helix" and the table [helix] go together')
        if self.helix and 6 * self.radius_m > min(
            (self.length_m or 0) / self.helix.turns, self.helix.diameter_m / 2
        ):
            raise ValueError("radius_m is too thick a wire for this helix")
        if self.deck and (self.plate_m or self.masts):
            raise ValueError("with a deck, plates and masts belong in the deck")
        if self.plate_m and (self.element != "monopole" or any(a >= b for a, b in self.plate_m)):
            raise ValueError("plate_m is for monopoles, as [[x from, x to], [y from, y to]]")

    @property
    def wave(self) -> str:
        """The polarisation of the waves that it is solved for."""
        return self.polarisation or (f"{self.hand[0]}hcp" if self.helix else "vertical")

    def wires(self, positions_m: Reals, top_hz: float) -> Deck:
        """Return the structure, cut finely enough for a frequency."""
        if self.deck:
            return read_deck(self.deck)
        wavelength_m, length_m = SPEED_OF_LIGHT_M_S / top_hz, self.length_m or 0.0
        if self.helix:
            return self._helices(self.helix, positions_m, wavelength_m)
        monopole = self.element == "monopole"
        least = _DIPOLE_SEGMENTS // 2 if monopole else _DIPOLE_SEGMENTS
        count = max(least, ceil(20 * length_m / wavelength_m)) | 1
        bases: Reals = positions_m - [0, 0, 0 if monopole else length_m / 2]
        plate: list[Card] = []
        if monopole and (np.ptp(bases[:, 2]) or not (self.plate_m or bases[0, 2] == 0)):
            raise ValueError("monopoles must all stand at one height, and without a plate at 0")
        if self.plate_m:
            bases, plate = _plate(self.plate_m, bases, wavelength_m)
        cards = [
            card("GW", tag, count, x, y, z, x, y, z + length_m, self.radius_m)
            for tag, (x, y, z) in enumerate(bases.tolist(), 1)
        ]
        cards += [mast.wire(wavelength_m) for mast in self.masts]
        ground = [card("GE", 1), card("GN", 1)] if monopole and not plate else [card("GE", 0)]
        ports = [(tag + 1, 1 if monopole else count // 2 + 1) for tag in range(len(bases))]
        return Deck(cards + plate + ground, ports)

    def _helices(self, helix: Helix, positions_m: Reals, wavelength_m: float) -> Deck:
        size = self.length_m or 0.0, self.radius_m
        apart_m = np.abs(positions_m[:, None] - positions_m)
        touching = np.hypot(*apart_m.T[:2]) < 1.02 * helix.diameter_m + 2 * self.radius_m
        if (touching & (apart_m.T[2] <= size[0])).sum() > len(positions_m):
            raise ValueError("the helices are too wide to stand this close together")
        cards = [
            wire
            for tag, top_m in enumerate(positions_m, 1)
            for wire in helix.wires(tag, top_m, *size, right=self.hand == "right")
        ]
        cards += [*(mast.wire(wavelength_m) for mast in self.masts), card("GE", 0)]
        return Deck(cards + helix.core(*size), [(tag + 1, 2) for tag in range(len(positions_m))])


def _plate(
    extent_m: tuple[tuple[float, float], ...], bases: Reals, wavelength_m: float
) -> tuple[Reals, list[Card]]:
    """Return a grid of wires with a crossing under each element, and the bases moved onto them."""
    bases, lines, step_m = bases.copy(), [], wavelength_m / 10
    for axis, (low, high) in enumerate(extent_m):
        if not low < bases[:, axis].min() <= bases[:, axis].max() < high:
            raise ValueError("plate_m must reach beyond every element")
        if high - low > 200 * step_m:
            raise ValueError(
                "plate_m is too many wavelengths across; leave it out for an endless one"
            )
        fixed = np.sort([low, high, *bases[:, axis]])
        fixed = fixed[np.append(True, np.diff(fixed) > step_m / 20)]
        bases[:, axis] = fixed[np.abs(bases[:, axis, None] - fixed).argmin(axis=1)]
        between = (np.linspace(a, b, ceil((b - a) / step_m) + 1) for a, b in pairwise(fixed))
        lines.append(np.unique(np.concatenate(list(between))).tolist())
    (xs, ys), z, radius_m = lines, float(bases[0, 2]), step_m / 20
    cards = [card("GW", 200, 1, a, y, z, b, y, z, radius_m) for y in ys for a, b in pairwise(xs)]
    return bases, cards + [
        card("GW", 200, 1, x, a, z, x, b, z, radius_m) for x in xs for a, b in pairwise(ys)
    ]


def load_model(path: Path) -> Model:
    """Read a model, or raise `InputError`."""
    return load_toml(path, Model)
