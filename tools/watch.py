"""Shows a running station: a live table on a terminal, or else a line for each bearing."""

import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from receiver.client import Bearing, Client, Status
from receiver.text.environment import one_line
from tools.lines import TIME, Column, LinePrinter
from tools.options import Format

_STALE_S, _FORGET_S = 1.0, 10.0
_SILENT_S = 3.0
_REDRAW_S = 0.2

log = logging.getLogger("gonio")


def rich_table(columns: Sequence[Column], rows: Sequence[tuple[object, str]]) -> Table:
    """Return a table of messages, each with its style."""
    table = Table(box=None, header_style="bold", padding=(0, 1, 0, 0))
    for heading, width, _ in columns:
        table.add_column(
            heading, justify="right" if width else "left", min_width=width, no_wrap=True
        )
    for message, style in rows:
        table.add_row(*(Text(one_line(cell(message))) for *_, cell in columns), style=style)
    return table


class Board:
    """The latest bearing of each source, and the latest status."""

    def __init__(self, endpoint: str, columns: Sequence[Column]) -> None:
        self._endpoint, self._columns = endpoint, [one for one in columns if one is not TIME]
        self._rows: list[tuple[float, Bearing]] = []
        self._status: Status | None = None
        self._status_at = 0.0

    def take(self, message: Bearing | Status) -> None:
        """Note a message. A bearing replaces older ones on its frequency."""
        now = time.monotonic()
        if isinstance(message, Status):
            self._status, self._status_at = message, now
            return
        self._rows = [
            (seen, old)
            for seen, old in self._rows
            if abs(old.time_ns - message.time_ns) < 0.5e9 * max(old.duration_s, message.duration_s)
            or 2 * abs(old.frequency_hz - message.frequency_hz)
            > max(old.bandwidth_hz, message.bandwidth_hz)
        ] + [(now, message)]

    def render(self) -> Group:
        """Return the table, with the station's health above it."""
        now = time.monotonic()
        self._rows = [row for row in self._rows if now - row[0] < _FORGET_S]
        rows = sorted(self._rows, key=lambda row: (row[1].frequency_hz, row[1].azimuth_deg))
        styled = [(one, "dim" * (now - seen > _STALE_S + one.duration_s)) for seen, one in rows]
        return Group(self._headline(now), rich_table(self._columns, styled))

    def _headline(self, now: float) -> Text:
        status = self._status
        if status is None or now - self._status_at > _SILENT_S:
            return Text(f"Waiting for a station at {self._endpoint}", "yellow")
        parts = [f"{status.station}: {status.state}", status.reason, status.drift_reason]
        if status.center_hz and status.sample_rate_hz:
            parts.append(f"{status.center_hz / 1e6:g} MHz, {status.sample_rate_hz / 1e6:g} MS/s")
        parts.append(f"calibration {status.calibration}" if status.calibration else "uncalibrated")
        parts.append(f"{status.lost_blocks} lost, {status.bad_blocks} bad")
        colour = "green" if status.state == "running" and not status.drift else "yellow"
        return Text(one_line(" | ".join(filter(None, parts))), colour)


@contextmanager
def watch(
    client: Client, endpoint: str, form: Format, columns: Sequence[Column]
) -> Iterator[Callable[[float], None]]:
    """Yield a function that shows what arrives in the next so many seconds."""

    def arrivals(seconds: float) -> Iterator[Bearing | Status]:
        deadline = time.monotonic() + seconds
        while (left_s := deadline - time.monotonic()) > 0:
            if isinstance(message := client.receive(left_s), Bearing | Status):
                yield message

    if form is not Format.TABLE or not sys.stdout.isatty():
        printer, state = LinePrinter(form, columns), "running"

        def print_lines(seconds: float) -> None:
            nonlocal state
            for message in arrivals(seconds):
                if isinstance(message, Bearing):
                    printer.show([message])
                elif message.state not in (state, "starting"):
                    state = message.state
                    parts = filter(None, [message.station, state, message.reason])
                    log.info("%s", one_line(": ".join(parts)))

        yield print_lines
        return
    board, drawn_at = Board(endpoint, columns), 0.0
    with Live(board.render(), auto_refresh=False) as live:

        def redraw(seconds: float) -> None:
            nonlocal drawn_at
            for message in arrivals(seconds):
                board.take(message)
            if time.monotonic() - drawn_at > _REDRAW_S:
                drawn_at = time.monotonic()
                live.update(board.render(), refresh=True)

        yield redraw
