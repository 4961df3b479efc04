"""The table `[[decoder]]`: a program that reads what is sent."""

from pathlib import PurePath
from typing import Annotated, Literal

from msgspec import Meta, Struct

from dsp.classify.traits import Modulation
from receiver.config.source import Frequency, Text

Name = Literal["rtl_433", "ais", "aprs", "adsb", "pocsag", "command"]
Input = Literal["cf32", "cs16", "cu8", "fm", "am"]


class Decoder(Struct, frozen=True):
    name: Name = "command"
    frequency_hz: tuple[Frequency, Frequency] | None = None
    text: bool = False
    command: list[Text] = []
    input: Input | None = None
    sample_rate_hz: Annotated[float, Meta(ge=4e3, le=2.4e6)] | None = None
    modulation: list[Modulation] = []
    timeout_s: Annotated[float, Meta(gt=0, le=600)] = 5.0

    def __post_init__(self) -> None:
        if self.name == "command" and not self.command:
            raise ValueError("needs a name, such as rtl_433, or a command")
        if self.name != "command" and (self.command or self.input or self.sample_rate_hz):
            raise ValueError(f"{self.name} takes no command, input or sample_rate_hz")
        if self.text and self.name != "pocsag":
            raise ValueError("text is for pocsag")
        if self.frequency_hz and self.frequency_hz[0] > self.frequency_hz[1]:
            raise ValueError("frequency_hz must give the lower frequency first")
        if any("\0" in word for word in self.command):
            raise ValueError("command has a null character")

    @property
    def label(self) -> str:
        """What a status calls it."""
        return PurePath(self.command[0]).name if self.command else self.name

    def covers(self, frequency_hz: float) -> bool:
        """Say whether a frequency is one that it is to read."""
        low_hz, high_hz = self.frequency_hz or (frequency_hz, frequency_hz)
        return low_hz <= frequency_hz <= high_hz
