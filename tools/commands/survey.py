"""`gonio survey`."""

import logging
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsp.errors import InputError
from tools.options import ConfigArgument, Format, FormatOption, require_apart

if TYPE_CHECKING:
    from receiver.history.survey import Row
    from tools.lines import Column


def survey(
    config: ConfigArgument,
    form: FormatOption = Format.TABLE,
    report: Annotated[
        Path | None, typer.Option(metavar="R.html", help="Also write a report that can be filed.")
    ] = None,
    since: Annotated[
        str, typer.Option(help="Such as 8h or 22:00. Without it, the last day that is stored.")
    ] = "",
    until: Annotated[str, typer.Option(help="Likewise. A day counts to its end.")] = "",
    on: Annotated[str, typer.Option(help="One day, such as yesterday.")] = "",
    against: Annotated[
        str, typer.Option(help="Compare with this day, or from this time up to the period.")
    ] = "",
    against_until: Annotated[str, typer.Option(help="Another end for that.")] = "",
    frequency: Annotated[str, typer.Option(help="A channel, 433.92M, or a band, 433M:435M.")] = "",
    bearing: Annotated[str, typer.Option(help="Such as 240:280, clockwise.")] = "",
    news: Annotated[
        bool, typer.Option("--news", help="Only what is new, gone or changed.")
    ] = False,
    unlisted: Annotated[
        bool, typer.Option("--unlisted", help="Only what is on no watched channel.")
    ] = False,
) -> None:
    """Print each emitter in the history, with its occupancy, and say what is new."""
    from calib_store.atomic import write_atomically
    from receiver.config import load_config
    from receiver.history import survey as surveys
    from receiver.history.database import Database
    from tools.lines import LinePrinter, when

    settings = load_config(config)
    if not settings.history:
        raise InputError(f"{config}: has no [history] table, so the station keeps none to survey")
    require_apart(report, config, settings.history.file)
    typed = {"since": since, "until": until, "on": on, "frequency": frequency, "bearing": bearing}
    typed |= {"against": against, "against_until": against_until}
    with Database(settings.history.file) as database:
        found = surveys.survey(
            database, settings, {k: v for k, v in typed.items() if v}, datetime.now()
        )
    found.rows[:] = [
        row
        for row in found.rows
        if (not news or row.new or row.gone or row.changed) and not (unlisted and row.listed)
    ]
    if report:
        from tools.report.survey import render

        write_atomically(report, render(found, settings))
    LinePrinter(form, _columns(settings.station.dbm_offset_db is not None), surveys.Row).show(
        found.rows
    )
    times = [when(time_ns) for time_ns in (*found.span_ns, *found.baseline_ns)]
    if found.period.slices or found.rows:
        logging.getLogger("gonio").info("%s to %s UTC, against %s to %s", *times)
    else:
        logging.getLogger("gonio").info("the history holds nothing of that time")


def _columns(in_dbm: bool) -> list["Column"]:
    from tools.lines import EMITTER, SIGMA, SIGNAL, survey_notes, when

    def number(key: str, places: int, scale: float = 1) -> "Callable[[Row], str]":
        return lambda row: "-" if (v := getattr(row, key)) is None else f"{scale * v:.{places}f}"

    low, high = (number(f"occupancy_{end}", 0, 100) for end in ("low", "high"))
    return [
        EMITTER,
        *SIGNAL[:2],
        SIGNAL[3],
        SIGMA,
        ("dBm", 6, number("level_dbm", 1)) if in_dbm else ("dBFS", 6, number("level_dbfs", 1)),
        ("busy %", 6, number("occupancy", 1, 100)),
        ("bounds", 7, lambda row: "-" if row.occupancy is None else f"{low(row)}-{high(row)}"),
        ("observed s", 10, number("observed_s", 1)),
        ("revisit s", 9, number("revisit_s", 1)),
        ("last UTC", 19, lambda row: when(row.last_ns)),
        ("notes", 0, survey_notes),
    ]
