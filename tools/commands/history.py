"""`gonio history` and `gonio collect`."""

import logging
import os
import time
from collections.abc import Iterable
from datetime import datetime
from enum import StrEnum
from itertools import islice
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dsp.errors import InputError
from receiver.link.lifecycle import stop_on_signals
from tools import options
from tools.options import Format, FormatOption, Seconds

if TYPE_CHECKING:
    from receiver.history.database import Database
    from receiver.history.query import Filter

log = logging.getLogger("gonio")


class Kind(StrEnum):
    """What a line is about."""

    TRANSMISSION = "transmission"
    EMITTER = "emitter"
    FIX = "fix"
    ALERT = "alert"
    OUTAGE = "outage"


def history(
    where: Annotated[
        str, typer.Argument(metavar="CONFIG", help="Or a history file, or a postgresql:// address.")
    ],
    form: FormatOption = Format.TABLE,
    by: Annotated[Kind, typer.Option("--by", help="What each line is about.")] = Kind.TRANSMISSION,
    since: Annotated[str, typer.Option(help="Such as 8h, yesterday, 22:00 or 2026-12-21.")] = "",
    until: Annotated[str, typer.Option(help="Likewise. A day counts to its end.")] = "",
    on: Annotated[str, typer.Option(help="One day, such as yesterday.")] = "",
    frequency: Annotated[str, typer.Option(help="A channel, 433.92M, or a band, 433M:435M.")] = "",
    bearing: Annotated[
        str, typer.Option("--bearing", "--sector", help="Such as 240:280, clockwise.")
    ] = "",
    emitter: Annotated[str, typer.Option(help="Its number or its name.")] = "",
    identity: Annotated[str, typer.Option(help="Its sender, such as 'Nexus-TH*'.")] = "",
    modulation: Annotated[str, typer.Option(help="Such as fm or ook.")] = "",
    station: Annotated[str, typer.Option(help="One station of a fleet.")] = "",
    name: Annotated[str | None, typer.Option(help="Instead, give --emitter this name.")] = None,
    logs: Annotated[
        list[Path] | None,
        typer.Option("--import", help="Instead, add this bearing log. Repeat it for several."),
    ] = None,
) -> None:
    """Print what a station or a fleet has heard."""
    from receiver.history.ages import is_full
    from receiver.history.asking import read_filter
    from receiver.history.database import Database
    from receiver.history.lock import submit
    from receiver.history.logs import import_logs
    from receiver.history.writer import Change

    place, max_bytes = _database(where)
    if logs:
        found, new = import_logs(place, logs)
        rest = "; the rest were there already" * (new < found)
        log.info("added %d of %d transmissions%s", new, found, rest)
    with Database(place) as database:
        if logs:
            if is_full(database, max_bytes):
                log.warning("the history is full: raise max_bytes, or the station deletes some")
            return
        typed = {"since": since, "until": until, "on": on, "frequency": frequency}
        typed |= {"bearing": bearing, "emitter": emitter, "station": station}
        typed |= {"identity": identity, "modulation": modulation}
        wanted = read_filter(database, {k: v for k, v in typed.items() if v}, datetime.now())
        if name is None:
            _show(database, wanted, by, form)
        elif len(wanted.emitters) != 1:
            raise InputError("--name needs --emitter, with the number of one")
        else:
            submit(place, Change(name=(wanted.station, wanted.emitters[0], name)))


def _database(where: str) -> tuple[Path | str, int | None]:
    from receiver.config import load_config
    from receiver.history.database import is_url
    from receiver.text.foreign import start_of

    if is_url(where):
        return where, None
    if start_of(path := Path(where)).startswith(b"SQLite"):
        return path, None
    if not (spec := load_config(path).history):
        raise InputError(f"{path}: has no [history] table, so the station keeps none")
    return spec.file, spec.max_bytes


def _show(database: "Database", wanted: "Filter", by: Kind, form: Format) -> None:
    import msgspec

    from receiver.history import query
    from receiver.model.fix import Fix
    from receiver.model.messages import Alert, Emitter, Transmission
    from receiver.pipeline.summary import Roll, span_ns
    from receiver.text.environment import one_line
    from tools.fixes import FIX_COLUMNS
    from tools.lines import LAYOUTS, Column, LinePrinter, when

    def text(heading: str, width: int) -> Column:
        return heading, width, lambda one: one_line(getattr(one, heading))

    found: Iterable[Any]
    heard: Iterable[Any]
    kind: type[msgspec.Struct]
    if by in (Kind.FIX, Kind.ALERT, Kind.OUTAGE):
        if wanted.bearing_deg or wanted.picks_emitters:
            raise InputError(
                f"--by {by} cannot go with --bearing, --emitter, --identity or --modulation"
            )
        first: Column = (
            "time UTC",
            19,
            lambda one: when(getattr(one, "time_ns", 0) or one.start_ns),
        )
        if by is Kind.OUTAGE:
            length: Column = ("seconds", 8, lambda one: f"{(one.end_ns - one.start_ns) / 1e9:.0f}")
            columns = [first, length, text("station", 10), text("state", 12), text("reason", 0)]
            kind, found = query.Outage, query.outages(database, wanted)
        elif by is Kind.FIX:
            kind, columns = Fix, [first, *FIX_COLUMNS[1:]]
            found = query.messages(database, "fixes", Fix, wanted)
        else:
            kind, columns = Alert, [first, text("station", 10), text("alert", 12), text("text", 0)]
            found = [
                one
                for one in query.messages(database, "alerts", Alert, wanted)
                if wanted.station in (None, one.station)
            ]
    else:
        heard, names = query.transmissions(database, wanted), query.names(database)
        columns = list(LAYOUTS[options.By(by.value)][0])
        if by is Kind.EMITTER:
            roll, renamed = Roll(), query.present_names(database)
            for one in heard:
                one.station = renamed.get(one.station, one.station)
                roll.add(one)
            heard = roll.emitters()
            columns[-5] = ("first UTC", 19, lambda one: when(one.first_ns))
            columns[-4] = ("last UTC", 19, lambda one: when(one.last_ns))
        else:
            columns[0] = ("began UTC", 19, lambda one: when(span_ns(one)[0]))
        columns[-1:-1] = [text("station", 10)] * (not database.sqlite) + [text("name", 10)] * bool(
            names
        )
        base = Emitter if by is Kind.EMITTER else Transmission
        kind = msgspec.defstruct("Named", [("name", str)], bases=(base,), kw_only=True)
        found = (
            kind(**msgspec.structs.asdict(one), name=names.get((one.station, one.emitter or 0), ""))
            for one in heard
        )
    printer, rows = LinePrinter(form, columns, kind), iter(found)
    while batch := list(islice(rows, 1000)):
        printer.show(batch)


def collect(
    broker: Annotated[str, typer.Argument(help="The fleet's, such as mqtts://broker.example.")],
    database: Annotated[str, typer.Argument(help="A postgresql:// address, or an SQLite file.")],
    max_days: Annotated[
        float, typer.Option(callback=options.positive, max=36_500, help="Delete what is older.")
    ] = 365,
    username: Annotated[
        str | None, typer.Option(help="Its password is in GONIO_MQTT_PASSWORD.")
    ] = None,
    ca_file: Annotated[Path | None, typer.Option(help="The broker's authority.")] = None,
    cert_file: Annotated[
        Path | None, typer.Option(help="A client certificate, with its key.")
    ] = None,
    seconds: Seconds = None,
) -> None:
    """Gather a fleet's history from its MQTT broker into one database."""
    with stop_on_signals() as stop:
        from receiver.config.outputs import Mqtt
        from receiver.history.database import is_url
        from receiver.outputs.collect import collect as gather

        password = os.environ.get("GONIO_MQTT_PASSWORD") if username else None
        spec = options.checked(
            Mqtt,
            broker=broker,
            username=username,
            password=password,
            ca_file=ca_file,
            cert_file=cert_file,
        )
        where = database if is_url(database) else Path(database)
        gather(spec, where, max_days, stop, time.monotonic() + (seconds or inf))
