"""NEC-2 cards, and reading a user's deck."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from dsp.errors import InputError
from receiver.text.decoding import read_text

MAX_SEGMENTS = 4000
GEOMETRY = ("GW", "GA", "GH", "GM", "GR", "GS", "GX")
_PROGRAM = ("GE", "GN", "LD", "EK", "TL", "NT")
# Comments, what to compute and print, and other programs' settings. None changes the antenna.
_IGNORED = (
    *("CM", "CE", "FR", "RP", "XQ", "NE", "NH", "LE", "LH", "CP", "KH"),
    *("PT", "PQ", "PS", "PL", "WG", "Z0", "ZO", "MP"),
)


class Card(NamedTuple):
    """Its name, and its numbers with zeros for those left out."""

    name: str
    values: tuple[float, ...]


def card(name: str, *values: float) -> Card:
    """Return a card."""
    return Card(name, (*values, *[0.0] * (10 - len(values))))


class Deck(NamedTuple):
    """A structure, and the tag and segment of each channel's port."""

    cards: list[Card]
    ports: list[tuple[int, int]]


def read_deck(path: Path) -> Deck:
    """Read a deck in metres. Its voltage sources, in order, mark the channels' ports."""
    deck = Deck([], [])
    for number, line in enumerate(read_text(path, 1 << 22).split("\n"), 1):
        line = re.split("['!#]", line.strip())[0]
        name, place = line[:2].upper(), f"{path}: line {number}"
        if name == "EN":
            break
        if not name or name in _IGNORED:
            continue
        if name not in (*GEOMETRY, *_PROGRAM, "EX"):
            advice = "; export a plain NEC-2 deck, without symbols" * (name == "SY")
            raise InputError(f"{place}: the card {name!r} is not supported{advice}")
        try:
            values = [float(word) for word in re.split(r"[\s,]+", line[2:]) if word]
        except ValueError as error:
            raise InputError(f"{place}: {error}") from None
        if len(values) > 10 or not all(math.isfinite(v) and abs(v) < 1e9 for v in values):
            raise InputError(f"{place}: too many numbers, or one that is out of range")
        found = card(name, *values)
        if name != "EX":
            deck.cards.append(found)
        elif found.values[0] in (0, 5):
            deck.ports.append((int(found.values[1]), int(found.values[2])))
    if not any(one.name == "GE" for one in deck.cards):
        raise InputError(f"{path}: no GE card ends the geometry")
    return deck


def count_segments(cards: list[Card]) -> float:
    """Return at least as many segments as the cards make."""
    total = 0.0
    for name, values in cards:
        if name in ("GW", "GA", "GH"):
            total += abs(values[1])
        elif name == "GM":
            total *= 1 + abs(values[1])
        elif name == "GR":
            total *= max(abs(values[1]), 1)
        elif name == "GX":
            total *= 2 ** sum(digit != "0" for digit in str(abs(int(values[1]))))
    return total
