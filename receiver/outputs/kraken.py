"""The two documents that clients of krakensdr_doa poll.

The text's bearing runs clockwise from element 0. The XML's, and the text's spectrum, run
counter-clockwise, as Gonio's azimuth does. Neither includes the heading.
"""

import re
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from dsp.geometry import difference
from receiver.config import Config
from receiver.model.messages import Bearing, Music, Spectrum, Status
from receiver.outputs.markup import child, document

_FLOOR_DB = -100.0
_RASTER_HZ = 6250.0


@dataclass(frozen=True)
class Reading:
    """One signal's latest bearing, in their terms. The defaults fail every client's thresholds."""

    station: str
    frequency_hz: float
    latitude_deg: float
    longitude_deg: float
    heading_deg: float
    levels_db: list[float]
    bearing: Bearing | None = None
    confidence_db: float = 0.0
    power_db: float = _FLOOR_DB


def no_reading(config: Config, status: Status | None, frequency_hz: float | None) -> Reading:
    """Return what is served before the first bearing."""
    where = status or config.station
    return Reading(
        config.station.name,
        frequency_hz or (status and status.center_hz) or 0.0,
        where.latitude_deg or 0.0,
        where.longitude_deg or 0.0,
        (where.heading_deg or 0.0) % 360,
        [0.0] * 360,
    )


def channel_hz(frequency_hz: float) -> float:
    """Return the nearest channel centre. DF Aggregator crosses only equal frequencies."""
    return round(frequency_hz / _RASTER_HZ) * _RASTER_HZ


def reading(
    bearing: Bearing, frequency_hz: float, music: Music | None, spectrum: Spectrum | None
) -> Reading:
    """Describe a bearing. The spectrum always peaks at it, since the app plots that too."""
    away = np.abs(difference(np.arange(360), bearing.azimuth_deg))
    levels = np.array(music.tenths_db if music else []) / 10
    if len(levels) != 360 or away[levels.argmax()] > 2:
        # Another source's peak, or an older one, is the highest: give this bearing's alone.
        levels = -10 * np.log10(
            np.sin(np.radians(away) / 2) ** 2 + np.radians(1 + bearing.sigma_deg) ** 2 / 4
        )
    levels -= levels.min()
    power_db = bearing.snr_db - 50
    if spectrum:
        point = round((bearing.frequency_hz - spectrum.start_hz) / spectrum.step_hz)
        if 0 <= point < len(spectrum.floor_db):
            power_db = spectrum.floor_db[point] + bearing.snr_db
    return Reading(
        bearing.station,
        frequency_hz,
        bearing.latitude_deg or 0.0,
        bearing.longitude_deg or 0.0,
        round(bearing.bearing_deg + bearing.azimuth_deg, 2) % 360,
        levels.tolist(),
        bearing,
        float(levels.max() - 10 * np.log10(np.mean(10 ** (levels / 10)))),
        max(power_db, _FLOOR_DB),
    )


def app_line(one: Reading, shape: str | None) -> str:
    """Return a line of `DOA_value.html`: 377 fields, whatever the station is called."""
    bearing = one.bearing
    name = "".join(c if c.isprintable() else "_" for c in re.sub('[,"<>]', "_", one.station))
    fields = [
        bearing.time_ns // 10**6 if bearing else 0,
        round(360 - _azimuth(bearing), 2),
        round(one.confidence_db, 2),
        round(one.power_db, 1),
        round(one.frequency_hz),
        {"ring": "UCA", "line": "ULA"}.get(shape or "", "Custom"),
        round(1000 * bearing.duration_s) if bearing else 0,
        re.sub(r"^(?=\s*[-=+@])", "'", name.strip() or "_"),
        *(f"{value:.7f}" for value in (one.latitude_deg, one.longitude_deg)),
        *[round(one.heading_deg, 2)] * 2,
        *("GPS", "R", "R", "R", "R"),
        *(f"{level:.2f}" for level in one.levels_db),
    ]
    return ", ".join(map(str, fields)) + " \n"


def aggregator_xml(one: Reading) -> bytes:
    """Return `doa.xml`."""
    bearing, root = one.bearing, Element("DATA")
    child(root, "STATION_ID", one.station)
    child(root, "TIME", bearing.time_ns // 10**6 if bearing else 0)
    child(root, "GPS_TIME", 0)
    child(root, "FREQUENCY", f"{one.frequency_hz / 1e6:.6f}")
    location = child(root, "LOCATION")
    child(location, "LATITUDE", f"{one.latitude_deg:.7f}")
    child(location, "LONGITUDE", f"{one.longitude_deg:.7f}")
    child(location, "HEADING", f"{one.heading_deg:.2f}")
    child(location, "SPEED", 0.0)
    child(root, "DOA", f"{_azimuth(bearing):.2f}")
    child(root, "PWR", f"{one.power_db - _FLOOR_DB:.1f}")
    child(root, "CONF", round(100 * one.confidence_db))
    child(root, "LATENCY", round(1000 * bearing.duration_s) if bearing else 0)
    child(root, "PROCESSING_TIME", 0)
    child(root, "ADC_OVERDRIVE", int(bool(bearing and "clipped" in bearing.flags)))
    child(root, "NUM_CORRELATED_SOURCES", bearing.sources - 1 if bearing else 0)
    child(root, "SNR_DB", bearing.snr_db if bearing else 0.0)
    return document(root)


def _azimuth(bearing: Bearing | None) -> float:
    return round(bearing.azimuth_deg, 2) % 360 if bearing else 0.0
