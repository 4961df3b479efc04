"""A station's config from krakensdr_doa's settings.json."""

import json
from pathlib import Path
from typing import Annotated, Any

import msgspec

from dsp.errors import InputError
from receiver.config import Config
from receiver.config.outputs import Web
from receiver.model.tuning import beside
from receiver.text.decoding import read_text

_RATE_HZ = 2.4e6


class _Settings(msgspec.Struct):
    center_freq: float
    ant_arrangement: str
    ant_spacing_meters: float = 0.0
    uniform_gain: float | str = "Auto"
    custom_array_x_meters: str = ""
    custom_array_y_meters: str = ""
    array_offset: float = 0.0
    ula_direction: str = "Both"
    default_ip: str = "0.0.0.0"
    station_id: str = "kraken"
    location_source: str = "None"
    latitude: float = 0.0
    longitude: float = 0.0
    heading: float = 0.0
    gps_fixed_heading: bool = False
    active_vfos: Annotated[int, msgspec.Meta(ge=0, le=16)] = 1


def config_from_settings(path: Path) -> str:
    """Return a config's text, or raise `InputError`."""
    try:
        content = json.loads(read_text(path, 1 << 20))
        settings = msgspec.convert(content, _Settings, strict=False)
        tables = _tables(settings, _vfos(content, settings))
        msgspec.convert(tables, Config)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not usable as krakensdr_doa's settings: {error}") from None
    lines = ["# From krakensdr_doa's settings. Its squelch has no counterpart here."]
    for name, table in tables.items():
        # JSON's numbers, lists and strings are TOML's too.
        pairs = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items())
        lines += ["", f"[{name}]", *(pair.replace("\x7f", "\\u007f") for pair in pairs)]
    return "\n".join(lines) + "\n"


def _vfos(content: dict[str, Any], old: _Settings) -> list[tuple[float, float]]:
    """Return the frequency and width of each VFO that is in use and in the band."""
    listed = [
        (content.get(f"vfo_freq_{number}"), content.get(f"vfo_bw_{number}", 12.5e3))
        for number in range(old.active_vfos)
    ]
    vfos = msgspec.convert(
        [one for one in listed if one[0]], list[tuple[float, float]], strict=False
    )
    return [one for one in vfos if abs(one[0] - old.center_freq * 1e6) < _RATE_HZ / 2]


def _tables(old: _Settings, vfos: list[tuple[float, float]]) -> dict[str, dict[str, Any]]:
    shape, tables = old.ant_arrangement.upper(), dict[str, dict[str, Any]]()
    if shape == "UCA":
        array = {
            "shape": "ring",
            "elements": 5,
            "radius_m": old.ant_spacing_meters,
            "clockwise": True,
        }
    elif shape == "ULA":
        array = {"shape": "line", "elements": 5, "spacing_m": old.ant_spacing_meters}
    elif shape == "CUSTOM":
        xs, ys = (
            map(float, text.split(","))
            for text in (old.custom_array_x_meters, old.custom_array_y_meters)
        )
        array = {"positions_m": [[x, y, 0.0] for x, y in zip(xs, ys, strict=True)]}
    else:
        raise ValueError(f"ant_arrangement {old.ant_arrangement!r} is not UCA, ULA or Custom")
    moving = old.location_source.lower() == "gpsd"
    heading_deg = old.heading * (not moving or old.gps_fixed_heading)
    # The offset turns the array, so that its clients' DOA and heading both stay as they were.
    offset_deg = (old.array_offset + 180) % 360 - 180 if shape != "CUSTOM" else 0.0
    if offset_deg:
        array["offset_deg"] = offset_deg
    tables["station"] = {"name": old.station_id, "heading_deg": heading_deg % 360}
    if not moving and (old.latitude or old.longitude):
        tables["station"] |= {"latitude_deg": old.latitude, "longitude_deg": old.longitude}
    tables["array"] = array
    host = "127.0.0.1" if old.default_ip in ("", "0.0.0.0") else old.default_ip
    tables["source"] = {
        "kind": "heimdall",
        "endpoint": f"tcp://{host}:5000",
        "center_hz": beside(round(old.center_freq * 1e6, 1), _RATE_HZ, vfos),
    }
    if old.uniform_gain != "Auto" and float(old.uniform_gain) >= 0:
        tables["source"]["gain_db"] = float(old.uniform_gain)
    if shape == "ULA":
        back = old.ula_direction.lower() == "backward"
        front_deg = 180 * back - offset_deg
        tables["estimator"] = {"azimuth_range_deg": [front_deg - 90, front_deg + 90]}
    if moving:
        tables["gpsd"] = {"heading": not old.gps_fixed_heading}
    tables["web"] = {"listen": Web().listen}
    if vfos:
        tables["web"]["signal_hz"] = [frequency_hz for frequency_hz, _ in vfos]
    return tables
