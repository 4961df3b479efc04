"""The file that carries a hunt's trail over a restart."""

from pathlib import Path
from typing import Annotated, Literal

import msgspec

from calib_store.atomic import write_atomically
from dsp.errors import InputError
from receiver.locate.windows import FLAGS, LATITUDE, SIGMA

_Number = Annotated[float, msgspec.Meta(ge=-1e16, le=1e16)]
_Row = Annotated[list[_Number], msgspec.Meta(min_length=FLAGS + 1, max_length=FLAGS + 1)]
_Place = Annotated[list[_Row], msgspec.Meta(min_length=1)]


class Hunt(msgspec.Struct):
    """One station's trail for one signal."""

    frequency_hz: _Number
    bandwidth_hz: _Number
    source: int
    station: str
    origin_s: Annotated[float, msgspec.Meta(ge=0, le=9e9)]
    """The Unix time from which the rows' times count."""
    places: Annotated[list[_Place], msgspec.Meta(min_length=1, max_length=1000)]
    """The rows of each place, with the columns in `windows`."""

    def __post_init__(self) -> None:
        if any(abs(row[LATITUDE]) > 90 or row[SIGMA] <= 0 for one in self.places for row in one):
            raise ValueError("a latitude or a sigma is out of range")


class _File(msgspec.Struct):
    version: Literal[1]
    hunts: list[Hunt]


def write_hunts(path: Path, hunts: list[Hunt]) -> None:
    """Replace the file."""
    write_atomically(path, msgspec.json.encode(_File(1, hunts)))


def read_hunts(path: Path) -> list[Hunt]:
    """Return the file's hunts, or none if there is no file, or raise `InputError`."""
    try:
        return msgspec.json.decode(path.read_bytes(), type=_File).hunts
    except FileNotFoundError:
        return []
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: cannot be read as a hunt: {error}") from None
