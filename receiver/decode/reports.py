"""Messages of ships, aircraft and APRS stations, by the libraries that know their formats."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from receiver.model.geodesy import Place
from receiver.model.reading import Message, Report
from receiver.text.strangers import plain_identity, plain_map

_KNOT_M_S, FOOT_M = 1852 / 3600, 0.3048
_OWN_PLACE_TYPES = 1, 2, 3, 4, 9, 11, 18, 19
"""Of AIS messages. An aid to navigation is often sent from the shore, and type 27 is coarse."""
_NO_SPEED_KNOTS, _NO_COURSE_DEG = 102.2, 360
_AIRBORNE_CODES = (*range(9, 19), 20, 21, 22)


def _report(latitude_deg: Any, longitude_deg: Any, **more: Any) -> Report | None:
    """Return a report, unless its place is missing, or is what a receiver without a fix sends."""
    if latitude_deg is None or longitude_deg is None or not (latitude_deg or longitude_deg):
        return None
    if abs(latitude_deg) > 90 or abs(longitude_deg) > 180:
        return None
    return Report(latitude_deg=float(latitude_deg), longitude_deg=float(longitude_deg), **more)


def ais_message(sentences: Sequence[str]) -> Message | None:
    """Return what the NMEA sentences of one AIS message say, if they can be read."""
    import pyais

    try:
        values = pyais.decode(*sentences, error_if_checksum_invalid=True).asdict()
    except (pyais.exceptions.AISBaseException, ValueError, LookupError, TypeError):
        return None
    if not isinstance(mmsi := values.get("mmsi"), int):
        return None
    report, kind = None, values["msg_type"]
    if kind in _OWN_PLACE_TYPES and not values["repeat"]:
        speed, course, second = (values.get(key) for key in ("speed", "course", "second"))
        known = speed is not None and (kind == 9 or speed < _NO_SPEED_KNOTS)
        report = _report(
            values.get("lat"),
            values.get("lon"),
            height_m=values.get("alt"),
            speed_m_s=speed * _KNOT_M_S if known else None,
            course_deg=course if course is not None and course < _NO_COURSE_DEG else None,
            second=second if second is not None and second < 60 else None,
        )
    decoded = {key: one for key, one in values.items() if not key.startswith(("spare", "reserved"))}
    # A repeater sends another's message, so the number says nothing of the transmitter.
    return Message(None if values["repeat"] else f"MMSI {mmsi:09}", plain_map(decoded), report)


def aprs_message(packet: str) -> Message:
    """Return what a packet says. Its transmitter is the last station that has repeated it."""
    import aprslib

    header, _, payload = packet.partition(":")
    source, _, path = header.partition(">")
    values: dict[str, Any] = {"from": source, "raw": packet}
    with suppress(aprslib.GenericError, ValueError, LookupError, TypeError):
        values = aprslib.parse(packet)
    if "*" in path:
        hops = path.rpartition("*")[0].replace("*", "").split(",")[1:]
        named = [hop for hop in hops if not hop.startswith(("WIDE", "TRACE", "RELAY"))]
        return Message(plain_identity(named[-1]) if named else None, plain_map(values))
    own = payload[:1] not in ";)}" and not values.get("posambiguity")  # Not an object elsewhere.
    speed_km_h = values.get("speed")
    report = _report(
        values.get("latitude"),
        values.get("longitude"),
        height_m=values.get("altitude"),
        speed_m_s=speed_km_h and speed_km_h / 3.6,
        course_deg=values.get("course"),
    )
    return Message(plain_identity(source), plain_map(values), report if own else None)


def mode_s_message(reply: bytes, station: Place | None) -> tuple[Message, bool] | None:
    """Return what a reply says, and whether its parity proves its address.

    One message gives a place only within 330 km of one that is known, which is the station's.
    """
    import pyModeS
    from pyModeS.util import crc

    text = reply.hex().upper()
    try:
        values = dict(pyModeS.decode(text, reference=station))
    except (pyModeS.DecodeError, ValueError, LookupError, TypeError):
        return None
    if not values.get("icao") or values.get("crc_valid") is False:
        return None
    report, height = None, values.get("altitude")
    # Format 18 also carries what a ground station says of others.
    own = values["df"] == 17 or (values["df"] == 18 and reply[0] & 7 < 2)
    if own and values.get("typecode") in _AIRBORNE_CODES and height is not None:
        report = _report(values.get("latitude"), values.get("longitude"), height_m=height * FOOT_M)
    proven = bool(values.get("crc_valid")) or (values["df"] == 11 and crc(text) < 80)
    relayed = values["df"] == 18 and not own
    return Message(None if relayed else f"ICAO {values['icao']}", plain_map(values), report), proven
