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

from receiver.client import Bearing, Client, Status, Transmission, Withheld
from receiver.model.messages import NO_HEADING
from receiver.pipeline.summary import Roll, Summary
from receiver.text.environment import one_line
from tools.lines import LAYOUTS, TIME, Column, LinePrinter
from tools.options import By, Format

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

    def __init__(self, endpoint: str, columns: Sequence[Column], roll: Roll | None) -> None:
        self._endpoint, self._columns = endpoint, [one for one in columns if one is not TIME]
        self._roll = roll
        self._rows: dict[object, tuple[float, Bearing]] = {}
        self._status: Status | None = None
        self._status_at = 0.0

    def take(self, message: Bearing | Status) -> None:
        """Note a message. A bearing replaces the last of its emitter."""
        now = time.monotonic()
        if isinstance(message, Status):
            self._status, self._status_at = message, now
        elif self._roll:
            self._roll.add(message)
        else:  # What has no emitter is told apart by its channel.
            channel = 0 if message.emitter else round(message.frequency_hz / 12_500)
            self._rows[message.emitter, channel, "echo" in message.flags] = now, message

    def render(self) -> Group:
        """Return the table, with the station's health above it."""
        now = time.monotonic()
        self._rows = {key: row for key, row in self._rows.items() if now - row[0] < _FORGET_S}
        rows = sorted(
            self._rows.values(), key=lambda row: (row[1].frequency_hz, row[1].azimuth_deg)
        )
        styled = [(one, "dim" * (now - seen > _STALE_S + one.duration_s)) for seen, one in rows]
        styled += [(one, "") for one in self._roll.emitters()] if self._roll else []
        return Group(self._headline(now), rich_table(self._columns, styled))

    def _headline(self, now: float) -> Text:
        status = self._status
        if status is None or now - self._status_at > _SILENT_S:
            return Text(f"Waiting for a station at {self._endpoint}", "yellow")
        parts = [
            f"{status.station}: {status.state}",
            status.reason,
            status.drift_reason,
            status.advice,
        ]
        if status.center_hz and status.sample_rate_hz:
            parts.append(f"{status.center_hz / 1e6:g} MHz, {status.sample_rate_hz / 1e6:g} MS/s")
        parts.append(f"calibration {status.calibration}" if status.calibration else "uncalibrated")
        if status.accuracy and status.accuracy.senders:
            accuracy = status.accuracy
            parts.append(f"{accuracy.rms_deg:.2f} degrees RMS on {accuracy.senders} senders")
        parts.append(f"{status.lost_blocks} lost, {status.bad_blocks} bad")
        colour = "green" if status.state == "running" and not status.drift else "yellow"
        return Text(one_line(" | ".join(filter(None, parts))), colour)


@contextmanager
def watch(
    client: Client,
    endpoint: str,
    form: Format,
    columns: Sequence[Column],
    by: By = By.BEARING,
    everything: bool = False,
) -> Iterator[Callable[[float], None]]:
    """Yield a function that shows what arrives in the next so many seconds."""

    def arrivals(seconds: float) -> Iterator[Bearing | Status]:
        deadline = time.monotonic() + seconds
        while (left_s := deadline - time.monotonic()) > 0:
            message = client.receive(left_s)
            if isinstance(message, Withheld) and not everything:
                # A parked car's signals are shown to people, but programs must ask for them.
                parked = message.withheld == NO_HEADING and form is Format.TABLE
                yield from [message] * (parked and by is not By.TRANSMISSION)
            elif isinstance(message, Transmission) and roll:
                roll.describe(message)
            elif isinstance(message, Bearing | Status):
                yield message

    roll = Roll() if by is By.EMITTER else None
    if form is not Format.TABLE or not sys.stdout.isatty() or by is By.TRANSMISSION:
        printer, state = LinePrinter(form, columns, LAYOUTS[by][1]), "running"

        def print_lines(seconds: float) -> None:
            nonlocal state
            for message in arrivals(seconds):
                if isinstance(message, Bearing) and roll:
                    roll.add(message)
                elif isinstance(message, Withheld) and by is By.TRANSMISSION:
                    printer.show([Summary(message).transmission(ended=True)])
                elif isinstance(message, Bearing):
                    printer.show([message])
                elif message.state not in (state, "starting"):
                    state = message.state
                    parts = filter(None, [message.station, state, message.reason])
                    log.info("%s", one_line(": ".join(parts)))

        yield print_lines
        printer.show(roll.emitters() if roll else [])
        return
    board, drawn_at = Board(endpoint, columns, roll), 0.0
    with Live(board.render(), auto_refresh=False) as live:

        def redraw(seconds: float) -> None:
            nonlocal drawn_at
            for message in arrivals(seconds):
                board.take(message)
            if time.monotonic() - drawn_at > _REDRAW_S:
                drawn_at = time.monotonic()
                live.update(board.render(), refresh=True)

        yield redraw
