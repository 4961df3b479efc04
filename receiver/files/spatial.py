"""What a SigMF recording says of its array, in the `spatial` extension.

The extension's axes are Gonio's. Its azimuths run clockwise from north, as a heading does.
"""

from pathlib import Path
from typing import Any

import msgspec

from dsp.errors import InputError
from receiver.config import Config
from receiver.files.sigmf_meta import datasets, in_channel_order


def describe_station(config: Config) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the global keys and each capture's keys from which the station can be made again."""
    station, estimator, positions = config.station, config.estimator, config.array.positions
    header: dict[str, Any] = {
        "spatial:num_elements": len(positions),
        "spatial:channel_index": 0,
        "gonio:azimuth_range_deg": estimator.azimuth_range_deg,
        "gonio:elevation_range_deg": estimator.elevation_range_deg,
    }
    if not config.gpsd and None not in (station.latitude_deg, station.longitude_deg):
        place = [station.longitude_deg, station.latitude_deg]
        header["core:geolocation"] = {"type": "Point", "coordinates": place}
    capture: dict[str, Any] = {
        "spatial:element_geometry": [{"point": point} for point in positions.tolist()]
    }
    if not (config.gpsd and config.gpsd.heading):  # A vehicle's heading is not in its config.
        capture["spatial:aperture_azimuth"] = station.heading_deg % 360
    return header, capture


def config_from_recording(*paths: Path) -> Config:
    """Return a station with the recording's geometry and heading, or raise `InputError`."""
    found, path = in_channel_order([one for path in paths for one in datasets(path)]), paths[0]
    first, channels = found[0].captures[0], sum(dataset.channels for dataset in found)
    points = first.geometry
    if len(points) != channels:  # Each recording of a collection may give only its own elements.
        points = [point for dataset in found for point in dataset.captures[0].geometry]
    if len(points) != channels or not all(point.point for point in points):
        raise InputError(f"{path}: has no whole spatial:element_geometry, so it needs --config")
    headings = {c.boresight.get("azimuth", c.heading_deg) for c in found[0].captures} - {None}
    if len(headings) > 1:
        raise InputError(
            f"{path}: the aperture turns between captures; give one heading in --config"
        )
    station = {"heading_deg": (next(iter(headings), 0) or 0) % 360}
    tables = {
        "array": {"positions_m": [point.point for point in points]},
        "station": station | found[0].place,
        "estimator": found[0].ranges,
    }
    try:
        return msgspec.convert(tables, Config)
    except ValueError as error:
        raise InputError(f"{path}: its spatial geometry is not usable: {error}") from None
