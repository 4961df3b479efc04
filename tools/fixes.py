"""Shows fixes, and keeps the map files current."""

import logging
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from rich.live import Live

from calib_store.atomic import write_atomically
from receiver.locate.locator import Locator
from receiver.model.fix import Fix
from receiver.outputs import maps
from receiver.text.environment import one_line
from tools.lines import TIME, Column, LinePrinter
from tools.options import Format
from tools.watch import rich_table


def _number(value: float | None, places: int) -> str:
    return "-" if value is None else f"{value:.{places}f}"


def _notes(fix: Fix) -> str:
    left_out = [f"without {name}" for name in fix.rejected]
    if fix.moving:
        left_out.insert(0, fix.motion)
    if fix.height_m is not None:
        left_out.append(f"{fix.height_m:.0f} m up")
    if second := fix.second:
        place = f"{second.latitude_deg:.5f}, {second.longitude_deg:.5f}"
        left_out.append(f"or at {place} ({second.probability:.0%})")
    return one_line(f"no fix: {fix.reason}" if fix.reason else ", ".join(fix.flags + left_out))


FIX_COLUMNS: list[Column] = [
    TIME,
    ("id", 4, lambda fix: str(fix.emitter)),
    ("MHz", 11, lambda fix: f"{fix.frequency_hz / 1e6:.4f}"),
    ("latitude", 10, lambda fix: _number(fix.latitude_deg, 6)),
    ("longitude", 11, lambda fix: _number(fix.longitude_deg, 6)),
    ("major m", 7, lambda fix: _number(fix.semi_major_m, 0)),
    ("minor m", 7, lambda fix: _number(fix.semi_minor_m, 0)),
    ("axis", 4, lambda fix: _number(fix.major_bearing_deg, 0)),
    ("by", 2, lambda fix: str(len(fix.stations))),
    ("notes", 0, _notes),
]


class FixPrinter:
    """A live table on a terminal, or else lines. JSON and CSV hold only real fixes."""

    def __init__(
        self, form: Format | None, *, live: bool, columns: Sequence[Column] = tuple(FIX_COLUMNS)
    ) -> None:
        self._form, self._columns, self._stack = form, columns, ExitStack()
        self._lines: LinePrinter | None = None
        self._reasons: dict[int, str] = {}
        self._live = None
        if live and form is Format.TABLE and sys.stdout.isatty():
            self._live = self._stack.enter_context(Live("Waiting for bearings", auto_refresh=False))
            self._live.refresh()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def show(self, fixes: list[Fix], locator: Locator) -> None:
        """Show new fixes. Why there is none is said once, until it changes."""
        if self._live:
            if fixes:
                self._live.update(
                    rich_table(self._columns, [(fix, "") for fix in locator.fixes]), refresh=True
                )
            return
        shown = []
        for fix in fixes:
            news = fix.reason != self._reasons.get(fix.emitter)
            self._reasons[fix.emitter] = fix.reason
            if fix.place or (news and self._form is Format.TABLE):
                shown.append(fix)
            elif news:
                logging.getLogger("gonio").info("%s: no fix: %s", fix.name, fix.reason)
        if self._form:
            self._lines = self._lines or LinePrinter(self._form, self._columns, Fix)
            self._lines.show(shown)


class MapFiles:
    """Replaces each file whole, so that a viewer never reads half of one."""

    def __init__(self, locator: Locator, **paths: Path | None) -> None:
        self._locator, self._paths, self._written_s = locator, paths, 0.0

    def content(self, form: str) -> bytes:
        """Return the latest fixes and the tracks as `geojson`, `kml` or `gpx`."""
        return maps.WRITERS[form](self._locator.targets, self._locator.stations, ())

    def write(self, at_most_each_s: float = 0.0) -> None:
        """Write the files that were asked for."""
        if time.monotonic() - self._written_s >= at_most_each_s:
            self._written_s = time.monotonic()
            for form, path in self._paths.items():
                if path:
                    write_atomically(path, self.content(form))
