"""What each decoder's program wants to be given, and what its output means."""

import json
import re
import shlex
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from dsp.classify.traits import Modulation
from receiver.config.decoder import Decoder, Input
from receiver.decode.reports import ais_message, aprs_message
from receiver.model.reading import PAGER, Message
from receiver.text.strangers import plain_identity, plain_map

Found = Iterator[tuple[Message, tuple[float, float] | None]]
"""Each message, and the seconds into the input at which it starts and ends, if that is told."""

_WIDE_SENSORS_HZ = 800e6  # Above this, rtl_433 itself takes a wider band and another FSK detector.
_SENSOR_START_S, _AIS_S, _APRS_BYTE_S = 0.008, 0.02, 8 / 1200
_ATEST = re.compile(r"^DECODED\[\d+\] (\d+):(\d+\.\d+) .*\n\[[\d.]+\] (.*)$", re.MULTILINE)
_PAGE = re.compile(r"^POCSAG(\d+): Address: +(\d+) +Function: (\d) *(?:\w+: +(.*))?$", re.MULTILINE)


@dataclass(frozen=True)
class Protocol:
    """How one program is served."""

    line: str
    """Its command. No shell ever sees it."""
    read: Callable[[str], Found]
    package: str = "direwolf"
    input: Input = "fm"
    rate_hz: float = 48e3
    width_hz: float = 14e3
    modulations: tuple[Modulation, ...] = ("fsk",)
    """A steady signal that is known to have another modulation is not worth a run."""
    longest_s: float = 2.2
    """Of one message. Clips that are cut from a longer transmission overlap by this much."""
    pause_s: float = 0.2
    """A sender's bursts with less than this between them go into one clip."""
    timed: bool = True
    """Whether it tells when each message was, so that one run can take several clips."""

    @property
    def command(self) -> list[str]:
        """The program and its arguments."""
        return shlex.split(self.line)


def protocol(decoder: Decoder, frequency_hz: float) -> Protocol:
    """Return how a decoder is to be given a signal. None of these commands opens a port."""
    if decoder.name == "rtl_433":
        rate_hz = 1_000_000 if frequency_hz > _WIDE_SENSORS_HZ else 250_000
        return Protocol(
            # With `-c 0` it reads no config file, which could name outputs on the network.
            f"rtl_433 -c 0 -f {frequency_hz:.0f} -s {rate_hz} -r cu8:- -F json -M time:rel:usec",
            _sensors,
            package="rtl-433",
            input="cu8",
            rate_hz=rate_hz,
            width_hz=min(0.8 * rate_hz, 500e3),
            modulations=("ook", "fsk"),
            longest_s=0.6,
        )
    if decoder.name == "ais":
        return Protocol("atest -B AIS -P + /dev/stdin", _ships, longest_s=0.15, pause_s=0.005)
    if decoder.name == "aprs":
        return Protocol("atest /dev/stdin", _stations, rate_hz=24e3, modulations=("fm", "fsk"))
    if decoder.name == "pocsag":
        return Protocol(
            "multimon-ng -q -t raw -a POCSAG512 -a POCSAG1200 -a POCSAG2400 -b 1 -",
            _pages if decoder.text else _addresses,
            package="multimon-ng",
            rate_hz=22_050,
            timed=False,
        )
    form, own_hz = decoder.input or "cf32", decoder.sample_rate_hz or 48e3
    widths_hz = {"fm": max(Protocol.width_hz, own_hz / 3.5), "am": 10e3}
    return Protocol(
        shlex.join(decoder.command),
        _lines,
        package="",
        input=form,
        rate_hz=own_hz,
        width_hz=min(0.8 * own_hz, widths_hz.get(form, own_hz)),
        modulations=(),
        longest_s=1.0,
        timed=False,
    )


def _objects(line: str) -> dict[str, Any] | None:
    with suppress(ValueError, RecursionError):
        if isinstance(found := json.loads(line), dict):
            return found
    return None


def _named(values: dict[str, Any]) -> Message:
    """Take a map's `identity`, or else its model and id, as rtl_433 gives them."""
    keys = ["identity"] if "identity" in values else ["model", "id"]
    words = [str(values[key]) for key in keys if values.get(key) is not None]
    return Message(plain_identity(" ".join(words)), plain_map(values))


def _sensors(output: str) -> Found:
    for values in filter(None, map(_objects, output.split("\n"))):
        if start := re.fullmatch(r"@(\d+\.?\d*)s", str(values.pop("time", ""))):
            yield _named(values), (float(start[1]), float(start[1]) + _SENSOR_START_S)


def _frames(output: str) -> Iterator[tuple[float, str]]:
    """Yield when each of Dire Wolf's frames ends, and its text."""
    for minutes, seconds, text in _ATEST.findall(re.sub(r"\x1b\[[\d;]*[mJ]", "", output)):
        yield 60 * int(minutes) + float(seconds), text


def _ships(output: str) -> Found:
    for end_s, text in _frames(output):
        if message := ais_message([text[text.find("!AIVDM") :]]):
            yield message, (end_s - _AIS_S - 0.002, end_s - 0.002)


def _stations(output: str) -> Found:
    for end_s, text in _frames(output):
        text = re.sub(r"<0x([\da-f]{2})>", lambda code: chr(int(code[1], 16)), text)
        yield aprs_message(text), (end_s - _APRS_BYTE_S * len(text.partition(":")[2]) - 0.1, end_s)


def _pages(output: str) -> Found:
    for baud, address, function, text in _PAGE.findall(output):
        values = {"baud": int(baud), "address": int(address), "function": int(function)}
        text = re.sub(r"(<(NUL|EOT|ETX)>)+$", "", text.rstrip())
        decoded = plain_map(values | ({"text": text} if text else {}))
        yield Message(f"{PAGER}{int(address)}", decoded), None


def _addresses(output: str) -> Found:
    for message, times in _pages(output):
        message.decoded.pop("text", None)
        yield message, times


def _lines(output: str) -> Found:
    for line in filter(str.strip, output.split("\n")):
        if (values := _objects(line)) is None:
            yield Message(plain_identity(line), plain_map({"text": line.strip()})), None
        else:
            yield _named(values), None
