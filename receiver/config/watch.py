"""The tables of an unattended station: `[history]` and `[[alert]]`."""

from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from msgspec import Meta, Struct

from dsp.classify.traits import Modulation
from receiver.config.source import Frequency, Text

_Compass = Annotated[float, Meta(ge=-360, le=720)]
_Corner = tuple[Annotated[float, Meta(ge=-90, le=90)], Annotated[float, Meta(ge=-180, le=180)]]
_Seconds = Annotated[float, Meta(ge=0, le=1e7)]


class History(Struct, frozen=True):
    file: Path
    max_days: Annotated[float, Meta(gt=0, le=36_500)] = 90.0
    max_bytes: Annotated[int, Meta(ge=200_000)] = 1_000_000_000
    max_clip_bytes: Annotated[int, Meta(ge=100_000)] = 500_000_000

    @property
    def clips(self) -> Path:
        """The folder of the sound and samples that alerts keep."""
        return self.file.with_name(f"{self.file.stem}.clips")


class Rule(Struct, frozen=True):
    name: Annotated[str, Meta(min_length=1, max_length=200)]
    frequency_hz: tuple[Frequency, Frequency] | None = None
    bearing_deg: tuple[_Compass, _Compass] | None = None
    min_snr_db: float | None = None
    min_duration_s: _Seconds | None = None
    new_emitter: bool = False
    area: Annotated[list[_Corner], Meta(max_length=1000)] = []
    health: bool = False
    hold_off_s: _Seconds = 60.0
    webhook: Text | None = None
    apprise: list[Text] = []
    keep: Literal["audio", "iq"] | None = None
    before_s: Annotated[float, Meta(ge=0, le=5)] = 1.0
    keep_s: Annotated[float, Meta(gt=0, le=600)] = 30.0
    enabled: bool = True
    identity: Annotated[str, Meta(min_length=1, max_length=200)] | None = None
    modulation: Modulation | None = None
    flag: Literal["swept_tone", "mains_keyed", "false_position"] | None = None

    @property
    def needs_decoding(self) -> bool:
        """Whether it is about what a decoder reads, which only a transmission tells."""
        return bool(self.identity) or self.flag == "false_position"

    def __post_init__(self) -> None:
        of_bearing = (
            self.bearing_deg or self.min_snr_db is not None or self.new_emitter or self.keep
        ) or (self.modulation or self.flag)
        if self.keep and self.needs_decoding:
            raise ValueError("keep cannot wait for a decoder: the samples are gone by then")
        if self.frequency_hz and self.frequency_hz[0] > self.frequency_hz[1]:
            raise ValueError("frequency_hz must give the lower frequency first")
        if self.bearing_deg and self.bearing_deg[0] == self.bearing_deg[1]:
            raise ValueError("bearing_deg must give the two edges of a sector, clockwise")
        if 0 < len(self.area) < 3:
            raise ValueError("area needs three or more corners, each [latitude, longitude]")
        if self.area and (of_bearing or self.min_duration_s):
            raise ValueError(
                "area is about fixes, so it can go only with frequency_hz and identity"
            )
        if self.health and (of_bearing or self.area or self.frequency_hz or self.identity):
            raise ValueError("health is about the station, so it can go only with min_duration_s")
        if self.webhook:
            parts = urlsplit(self.webhook)
            plain = (
                self.webhook.isascii() and self.webhook.isprintable() and " " not in self.webhook
            )
            if (
                parts.scheme not in ("http", "https")
                or not parts.hostname
                or parts.port == 0
                or not plain
            ):
                raise ValueError("webhook must be an http or https address")
