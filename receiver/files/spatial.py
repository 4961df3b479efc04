"""A config from what a SigMF recording says of its array, in the `spatial` extension."""

from pathlib import Path

import msgspec

from dsp.errors import InputError
from receiver.config import Config
from receiver.files.sigmf_meta import datasets


def config_from_recording(path: Path) -> Config:
    """Return a station with the recording's geometry and heading, or raise `InputError`.

    The extension's axes are Gonio's. Its azimuths run clockwise from north, as a heading does.
    """
    found = datasets(path)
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
    tables = {
        "array": {"positions_m": [point.point for point in points]},
        "station": {"heading_deg": (next(iter(headings), 0) or 0) % 360},
    }
    try:
        return msgspec.convert(tables, Config)
    except ValueError as error:
        raise InputError(f"{path}: its spatial geometry is not usable: {error}") from None
