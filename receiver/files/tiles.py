"""A street map for use offline: an MBTiles or PMTiles file of pictures."""

import sqlite3
from pathlib import Path

from dsp.errors import InputError

_KINDS = {b"\x89PNG": "image/png", b"\xff\xd8\xff": "image/jpeg", b"RIFF": "image/webp"}


class TileFile:
    """Opens the file for reading only, or raises `InputError`."""

    def __init__(self, path: Path) -> None:
        from pmtiles.reader import MmapSource, Reader

        self._database: sqlite3.Connection | None = None
        try:
            with path.open("rb") as file:
                start = file.read(16)
                if start.startswith(b"PMTiles"):
                    self._archive = Reader(MmapSource(file))
            if start.startswith(b"PMTiles"):
                header, about = self._archive.header(), self._archive.metadata()
                self.zooms = header["min_zoom"], header["max_zoom"]
                pictures = header["tile_type"].name in ("PNG", "JPEG", "WEBP")
            elif start.startswith(b"SQLite"):
                self._database = sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)
                ask = self._database.execute
                about = dict(ask("SELECT name, value FROM metadata"))
                self.zooms = tuple(
                    ask(f"SELECT {end}(zoom_level) FROM tiles").fetchone()[0]
                    for end in ("min", "max")
                )
                pictures = bool(picture_kind(ask("SELECT tile_data FROM tiles").fetchone()[0]))
            else:
                raise ValueError("it starts like neither")
            self.credit = str(about.get("attribution", ""))
        except OSError as error:
            raise InputError(f"{path}: cannot read: {error.strerror or error}") from None
        except Exception as error:  # Both libraries let through whatever damage happens to cause.
            raise InputError(f"{path}: is not a whole MBTiles or PMTiles file: {error}") from None
        if not pictures:
            raise InputError(f"{path}: has vector tiles; Gonio shows PNG, JPEG and WebP tiles")

    def tile(self, zoom: int, x: int, y: int) -> bytes | None:
        """Return a picture. Rows count from the north."""
        try:
            if not self._database:
                return self._archive.get(zoom, x, y)
            row = self._database.execute(
                "SELECT tile_data FROM tiles WHERE zoom_level=? AND tile_column=? AND tile_row=?",
                (zoom, x, 2**zoom - 1 - y),
            ).fetchone()
        except Exception:  # As above. The map then has a hole.
            return None
        return row and row[0]


def picture_kind(content: bytes) -> str | None:
    """Return a picture's media type."""
    return next((kind for start, kind in _KINDS.items() if content.startswith(start)), None)
