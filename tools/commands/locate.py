"""`gonio locate`."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from enum import StrEnum
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsp.errors import InputError
from receiver.files.places import read_place
from receiver.link.lifecycle import Stop, stop_on_signals
from receiver.text.environment import one_line
from tools import options
from tools.options import Format, Key, Seconds

if TYPE_CHECKING:
    from receiver.model.fix import Fix
    from receiver.outputs.subscriptions import Fleet


class Form(StrEnum):
    """How fixes are printed."""

    TABLE = "table"
    JSONL = "jsonl"
    CSV = "csv"
    GEOJSON = "geojson"
    KML = "kml"
    GPX = "gpx"


def locate(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE...", help="tcp://, ipc://, mqtt:// or mqtts:// addresses, or logs."
        ),
    ],
    form: Annotated[
        Form, typer.Option("--format", help="A map is printed at the end.")
    ] = Form.TABLE,
    geojson: Annotated[
        Path | None, typer.Option(help="Keep each emitter's latest fix and its track here.")
    ] = None,
    kml: Annotated[Path | None, typer.Option(help="The same, as KML.")] = None,
    gpx: Annotated[Path | None, typer.Option(help="The same, as GPX.")] = None,
    tak: Annotated[
        str | None, typer.Option(help="Send fixes to this udp://, tcp:// or tls://.")
    ] = None,
    window: Annotated[
        float, typer.Option(metavar="S", help="Cross bearings this near in time.")
    ] = 1.0,
    tolerance: Annotated[
        float, typer.Option(metavar="HZ", help="How far stations' frequencies differ.")
    ] = 1500.0,
    extra_sigma: Annotated[
        float, typer.Option(metavar="DEG", help="An error that sigma_deg leaves out.")
    ] = 0.0,
    memory: Annotated[
        float, typer.Option(metavar="S", help="Keep a moving station's bearings this long.")
    ] = 3600.0,
    sigma: Annotated[
        float | None,
        typer.Option(metavar="DEG", callback=options.positive, max=89, help="For a log with none."),
    ] = None,
    time_zone: Annotated[
        str | None, typer.Option(help="For a table whose times have none.")
    ] = None,
    band: Annotated[
        str | None, typer.Option(metavar="HZ:HZ", help="Only these frequencies.")
    ] = None,
    station: Annotated[
        list[str] | None, typer.Option(metavar="NAME=LAT,LON", help="Where a station is.")
    ] = None,
    seconds: Seconds = None,
    key: Key = None,
    server_key: Annotated[
        list[Path] | None, typer.Option(help="A .key file for all the stations, or for each.")
    ] = None,
    username: Annotated[
        str | None, typer.Option(help="For the broker; the password is $GONIO_MQTT_PASSWORD.")
    ] = None,
    ca_file: Annotated[Path | None, typer.Option(help="The authority to trust, for TLS.")] = None,
    cert_file: Annotated[
        Path | None, typer.Option(help="This client's certificate and key.")
    ] = None,
) -> None:
    """Give each emitter a position, from several stations or from one that moves."""
    from receiver.config.outputs import Locate, Mqtt, Tak
    from receiver.files.bearing_tables import Lacking
    from receiver.files.times import zone_named
    from receiver.locate.locator import Locator
    from receiver.locate.logs import replay
    from receiver.outputs.cot import TakSender, fix_event
    from receiver.outputs.subscriptions import Fleet
    from tools.fixes import FixPrinter, MapFiles

    logs = [Path(source) for source in sources if "://" not in source]
    if logs and len(logs) < len(sources):
        raise InputError("give either logs or running stations, not both")
    for output in (geojson, kml, gpx):
        options.require_apart(output, *logs)
    if bool(key) != bool(server_key):
        raise InputError("--key and --server-key go together")
    spec = options.checked(
        Locate,
        sources=[] if logs else sources,
        server_keys=server_key or [],
        window_s=window,
        tolerance_hz=tolerance,
        extra_sigma_deg=extra_sigma,
        memory_s=memory,
        band_hz=band and [options.frequency(edge) for edge in band.split(":")],
    )
    files = {"ca_file": ca_file, "cert_file": cert_file}
    broker, mqtt = next((one for one in sources if one.startswith("mqtt")), None), None
    if broker and not logs:
        password = os.environ.get("GONIO_MQTT_PASSWORD") if username else None
        secured = files if broker.startswith("mqtts") else {}
        mqtt = options.checked(
            Mqtt, broker=broker, username=username, password=password or None, **secured
        )
    to_tak = (
        options.checked(Tak, endpoint=tak, **(files if tak.startswith("tls") else {}))
        if tak
        else None
    )
    locator = Locator(spec, dict(map(_place, station or [])), _warn_unplaced, _warn)
    maps = MapFiles(locator, geojson=geojson, kml=kml, gpx=gpx)
    with ExitStack() as stack:
        sender = to_tak and stack.enter_context(closing(TakSender(to_tak)))
        if logs:
            batches = replay(
                logs, locator, Lacking(zone_named(time_zone) if time_zone else None, sigma)
            )
        else:
            stop = stack.enter_context(stop_on_signals())
            batches = _live(stack.enter_context(Fleet(spec, locator, key, mqtt)), stop, seconds)
        as_map = form in (Form.GEOJSON, Form.KML, Form.GPX)
        printer = stack.enter_context(FixPrinter(None if as_map else Format(form), live=not logs))
        for fixes in batches:
            printer.show(fixes, locator)
            if not logs:
                maps.write(at_most_each_s=1.0)
            for fix in fixes:
                if sender and to_tak and fix.place:
                    sender.send(fix_event(fix, to_tak))
    if logs and not locator.stations:
        raise InputError(f"{logs[0]}: no bearing with a station's position; see --station")
    maps.write()
    if as_map:
        sys.stdout.buffer.write(maps.content(form))


def _live(fleet: "Fleet", stop: Stop, seconds: float | None) -> Iterator[list["Fix"]]:
    deadline = time.monotonic() + (seconds or inf)
    while not stop and time.monotonic() < deadline:
        yield fleet.step()
        time.sleep(0.05)
    yield fleet.locator.step()


def _place(text: str) -> tuple[str, tuple[float, float]]:
    name, _, numbers = text.rpartition("=")
    try:
        if name:
            return name, read_place(numbers)
    except ValueError:
        pass
    raise InputError(f"--station: {text!r} is not NAME=LATITUDE,LONGITUDE")


def _warn(text: str) -> None:
    logging.getLogger("gonio").warning("%s", one_line(text))


def _warn_unplaced(name: str) -> None:
    _warn(f"station '{name}' gives no position; see --station")
