"""What a decoder has read, and from which samples."""

from fnmatch import fnmatchcase
from typing import Any

from msgspec import Struct

Decoded = dict[str, Any]
PAGER = "POCSAG "


def sender_of(identity: str | None) -> str | None:
    """Return an identity if it names a transmitter. A pager's address names the receiver."""
    return None if identity and identity.startswith(PAGER) else identity


def is_called(identity: str | None, pattern: str) -> bool:
    """Say whether an identity fits a pattern, in any case of letters. `*` stands for any text."""
    glob = pattern.lower().replace("[", "[[]").replace("?", "[?]")
    return identity is not None and fnmatchcase(identity.lower(), glob)


class Report(Struct, frozen=True, kw_only=True):
    """Where a sender says that it is."""

    latitude_deg: float
    longitude_deg: float
    height_m: float | None = None
    speed_m_s: float | None = None
    course_deg: float | None = None
    second: int | None = None
    """The second of the UTC minute in which that was so."""


class Message(Struct, frozen=True):
    """One message, as plain and bounded text."""

    identity: str | None
    decoded: Decoded
    report: Report | None = None


class Reading(Struct, frozen=True):
    """A message, with the time, the frequency and the response of the samples that carried it."""

    decoder: str
    message: Message
    start_ns: int
    end_ns: int
    frequency_hz: float
    response: list[tuple[float, float]]
    """Of unit length: each channel's real and imaginary part."""
    spread: float
    """The share of that response which is expected to be noise."""

    @property
    def vector(self) -> list[complex]:
        """The response as complex numbers."""
        return [complex(*pair) for pair in self.response]
