"""What can be told of a signal without reading it."""

from typing import Literal

from msgspec import Struct
from msgspec.structs import astuple, replace

Modulation = Literal[
    "carrier", "am", "fm", "ssb", "ook", "fsk", "psk", "ofdm", "chirp", "noise", "unknown"
]
SWEPT_TONE, MAINS_KEYED = "swept_tone", "mains_keyed"


def modulation_word(modulation: str) -> str:
    """Return a modulation as people write it, or nothing if it is unknown."""
    words = {"unknown": "", "carrier": "carrier", "chirp": "chirp", "noise": "noise"}
    return words.get(modulation, modulation.upper())


class Traits(Struct, frozen=True, array_like=True):
    """A figure is None unless it could be measured."""

    modulation: Modulation = "unknown"
    obw_hz: float | None = None
    deviation_hz: float | None = None
    symbol_rate_hz: float | None = None
    ctcss_hz: float | None = None
    flag: str | None = None

    @property
    def weight(self) -> int:
        """How much it tells. A carrier, or noise, may be no more than a pause."""
        return {"unknown": 0, "carrier": 1, "noise": 1}.get(self.modulation, 2) + bool(self.flag)

    def filled(self, older: "Traits") -> "Traits":
        """Return these traits, with their blanks filled from an earlier look at the same."""
        pairs = zip(astuple(self), astuple(older), strict=True)
        both = Traits(*(old if new is None else new for new, old in pairs))
        # Speech is not always at its loudest, and its pitch may pass for a tone in one look.
        return replace(
            both,
            obw_hz=max(self.obw_hz or 0, older.obw_hz or 0) or None,
            deviation_hz=max(self.deviation_hz or 0, older.deviation_hz or 0) or None,
            ctcss_hz=both.ctcss_hz if older.ctcss_hz in (None, both.ctcss_hz) else None,
        )
