"""A list of transmitters whose places are known."""

from pathlib import Path

from dsp.errors import InputError
from receiver.config import Config
from receiver.files.columns import FREQUENCY, LATITUDES, frequency_reader, place_reader
from receiver.files.table import Table
from receiver.model.reading import Report
from receiver.model.traffic import Known

_MOST = 20_000


def read_known(path: Path) -> list[Known]:
    """Read a table with a frequency, a latitude and a longitude, or raise `InputError`."""
    table = Table(path, LATITUDES)
    frequency = frequency_reader(table, table.require(*FREQUENCY, "mhz"), bare_mhz=True)
    place = place_reader(table)

    def read(cells: list[str]) -> Known:
        latitude, longitude = place(cells)
        if abs(latitude) > 90 or abs(longitude) > 360:
            raise table.error("a latitude or longitude is out of range; they must be in degrees")
        if table.line > _MOST:
            raise InputError(f"{path}: has over {_MOST} lines, which is the limit")
        return _known(frequency(cells), latitude, longitude)

    return list(dict.fromkeys(table.rows(read)))


def known_of(config: Config) -> list[Known]:
    """Return those of a config's list, and with them its beacons that have a place."""
    if not (path := config.traffic.known):
        return []
    beacons = [_known(one.frequency_hz, *one.place) for one in config.beacons if one.place]
    return list(dict.fromkeys(read_known(path) + beacons))


def _known(frequency_hz: float, latitude_deg: float, longitude_deg: float) -> Known:
    """Its identity names the place, since all that one mast sends is from one direction."""
    report = Report(latitude_deg=latitude_deg, longitude_deg=longitude_deg)
    return Known(f"{latitude_deg:.5f},{longitude_deg:.5f}", frequency_hz, report)
