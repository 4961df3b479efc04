"""A walk under way, in a file that carries it over a restart."""

from pathlib import Path

import msgspec

from calib_store.atomic import write_atomically


class Result(msgspec.Struct):
    """What the fit gave. The errors are on directions that it did not see."""

    before_deg: float | None
    after_deg: float | None
    report: str
    applied: str | None = None
    """The calibration's id, once it is in use."""


class Walk(msgspec.Struct):
    """It has a round for each frequency. The last is the one under way."""

    folder: str
    antenna: tuple[float, float]
    heading_deg: float
    frequencies_hz: list[float] = []
    listening: bool = False
    retuned_from_hz: float | None = None
    result: Result | None = None

    def responses(self, frequency_hz: float) -> Path:
        """Return the file of a round."""
        return Path(self.folder) / f"{frequency_hz:.0f}.csv"

    @property
    def calibration(self) -> Path:
        """The file of its result."""
        return Path(self.folder) / "walk.cal"


def read_walk(path: Path) -> Walk | None:
    """Return the walk that was under way, if any. Its rounds' files outlast a damaged note."""
    try:
        return msgspec.json.decode(path.read_bytes(), type=Walk)
    except (OSError, ValueError):
        return None


def write_walk(path: Path, walk: Walk | None) -> None:
    """Replace the note, or remove it."""
    if walk:
        write_atomically(path, msgspec.json.encode(walk))
    else:
        path.unlink(missing_ok=True)
