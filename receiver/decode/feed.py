"""Places from another receiver: NMEA from one for AIS, or dump1090's BaseStation lines."""

import re
from contextlib import suppress
from datetime import UTC
from pathlib import Path

from dsp.errors import InputError
from receiver.decode.reports import FOOT_M, ais_message
from receiver.files.times import unix_time
from receiver.model.reading import Report
from receiver.model.traffic import AIS_HZ, Told
from receiver.text.decoding import read_text

_MAX_BYTES, _LONGEST_LINE = 32 << 20, 400
_SENTENCE = re.compile(r"![A-Z]{2}VDM,1,1,\d?,([AB12]?),[^,]*,\d\*[\dA-Fa-f]{2}")
_TAG_TIME = re.compile(r"[\\,]c:(\d{9,13}(?:\.\d+)?)[,*]")
_CHANNELS_HZ = dict(zip("AB12", AIS_HZ * 2, strict=True))


def told(line: str, time_s: float) -> Told | None:
    """Return the place that a line gives, if it gives one."""
    if sentence := _SENTENCE.search(line := line[:_LONGEST_LINE]):
        message = ais_message([sentence[0]])
        if message and message.identity and message.report:
            return Told(time_s, message.identity, message.report, _CHANNELS_HZ.get(sentence[1]))
    elif line.startswith("MSG,3,"):
        with suppress(ValueError, IndexError):
            cells = line.split(",")
            feet, latitude, longitude = (float(cells[n]) for n in (11, 14, 15))
            if abs(latitude) <= 90 and abs(longitude) <= 180 and abs(feet) < 1e6:
                report = Report(
                    latitude_deg=latitude, longitude_deg=longitude, height_m=feet * FOOT_M
                )
                return Told(time_s, f"ICAO {int(cells[4], 16) & 0xFFFFFF:06X}", report, None)
    return None


def read_nmea(path: Path) -> list[Told]:
    """Return the positions in an AIS receiver's log, in order of time, or raise `InputError`."""
    found: list[Told] = []
    for number, line in enumerate(read_text(path, _MAX_BYTES).split("\n"), 1):
        if sentence := _SENTENCE.search(line := line[:_LONGEST_LINE]):
            tag = _TAG_TIME.search(line)
            beside = (
                line[: sentence.start()].strip(' \t,;"[]') or line[sentence.end() :].split(",")[-1]
            )
            try:
                time_s = unix_time(tag[1] if tag else beside.strip(' \t;"'), UTC, None)
            except (ValueError, OverflowError):
                raise InputError(
                    f"{path}: line {number}: has no time, which is needed to find its burst; log "
                    "with a tag block, or a time before each sentence"
                ) from None
            found += filter(None, [told(line, time_s)])
    if not found:
        raise InputError(f"{path}: has no AIS sentence (!AIVDM) with a position")
    return sorted(found, key=lambda one: one.time_s)
