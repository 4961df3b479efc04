"""Makes what strangers have sent plain, printable and small."""

from enum import Enum
from itertools import islice
from math import isfinite
from typing import Any

LONGEST_IDENTITY = 64
_LONGEST_TEXT, _LONGEST_KEY, _MOST_VALUES, _MOST_CHARACTERS, _DEEPEST = 256, 40, 40, 1500, 2
_LARGEST_WHOLE = 1 << 53  # What JSON's readers keep exactly.


def plain_text(text: str, most: int = _LONGEST_TEXT) -> str:
    """Return text on one line. Control characters are replaced, those of direction too."""
    shown = "".join(
        c if c.isprintable() else " " if c.isspace() else "\N{REPLACEMENT CHARACTER}"
        for c in text[: most + 1]
    )
    return shown if len(shown) <= most else f"{shown[: most - 1]}\N{HORIZONTAL ELLIPSIS}"


def plain_identity(text: object) -> str | None:
    """Return a name for a sender, unless it is blank."""
    return plain_text(str(text).strip(), LONGEST_IDENTITY).strip() or None


def plain_map(values: dict[Any, Any]) -> dict[str, Any]:
    """Return a decoder's map, with what exceeds the limits left out."""
    room = _MOST_CHARACTERS

    def plain(value: Any, depth: int) -> Any:
        nonlocal room
        value = value.value if isinstance(value, Enum) else value
        if isinstance(value, dict | list | tuple) and depth < _DEEPEST:
            pairs = value.items() if isinstance(value, dict) else enumerate(value)
            kept = {}
            for key, one in islice(pairs, _MOST_VALUES):
                room -= len(name := plain_text(str(key), _LONGEST_KEY))
                if room > 0:
                    kept[name] = plain(one, depth + 1)
            return kept if isinstance(value, dict) else list(kept.values())
        if isinstance(value, float) and not isfinite(value):
            return None
        if value is None or (isinstance(value, int | float) and abs(value) < _LARGEST_WHOLE):
            room -= 8
            return value
        text = value.hex() if isinstance(value, bytes) else str(value)
        room -= len(text := plain_text(text, min(max(room, 2), _LONGEST_TEXT)))
        return text

    return dict(plain(values, 0))
