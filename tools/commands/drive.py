"""`gonio calibrate drive`."""

import logging
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from math import inf, isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec import structs

from dsp.errors import InputError
from receiver.files.places import read_place
from receiver.link.lifecycle import stop_on_signals
from tools.options import ConfigOption, Output, Seconds, frequency, positive, require_apart
from tools.progress import progress
from tools.recordings import Center, Datatype, Files, Rate, Start

if TYPE_CHECKING:
    from dsp.drive.points import Heard
    from receiver.config import Config
    from receiver.files.formats import Raw
    from receiver.model.block import Block

_REMINDER_S = 2.0


def drive(
    recording: Files,
    config: ConfigOption,
    hertz: Annotated[
        list[float],
        typer.Option(
            "--frequency",
            metavar="HZ",
            parser=frequency,
            help="The transmitter's. Repeat it for several.",
        ),
    ],
    track: Annotated[Path | None, typer.Option(help="GPX, NMEA or CSV.")] = None,
    output: Output = None,
    live: Annotated[
        bool,
        typer.Option("--live", help="Listen now, and write the responses to RECORDING, a .csv."),
    ] = False,
    seconds: Seconds = None,
    transmitter: Annotated[
        str | None,
        typer.Option(metavar="LAT,LON", help="It stands here, and the track is the array's."),
    ] = None,
    station: Annotated[
        str | None,
        typer.Option(metavar="LAT,LON", help="Where the antenna is, as on a parked car."),
    ] = None,
    heading: Annotated[
        float | None,
        typer.Option(metavar="DEG", min=-360, max=720, help="The compass bearing of its +x."),
    ] = None,
    gps_error: Annotated[
        float, typer.Option(metavar="M", callback=positive, help="Of one fix.")
    ] = 3.0,
    clock_offset: Annotated[
        float | None,
        typer.Option(metavar="S", help="Add this to the recording's times; else it is estimated."),
    ] = None,
    time_zone: Annotated[
        str | None, typer.Option(help="For a track whose times have none.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(help="Also write the HTML report of compare.")
    ] = None,
    sample_rate: Rate = None,
    center: Center = None,
    datatype: Datatype = None,
    start: Start = None,
) -> None:
    """Calibrate from a transmitter carried round the station."""
    if not (track or live) or not isfinite((clock_offset or 0) + (heading or 0)):
        raise InputError(
            "drive needs --track, and any --clock-offset or --heading must be a number"
        )
    if live and (len(recording) > 1 or recording[0].suffix.lower() != ".csv"):
        raise InputError("with --live, name one .csv file to keep the responses in")
    tables = recording[0].suffix.lower() == ".csv"
    if tables and len(hertz) != len(recording):
        raise InputError("give one --frequency for each .csv file of responses, in the same order")
    if report and len(hertz) > 1:
        raise InputError("--report is for one frequency at a time")
    for written in (output, report):
        require_apart(written, config, track, *recording)
    from calib_store.atomic import write_atomically
    from dsp.drive.points import joined
    from receiver.calibrate.drive import Trip, calibrate_drive, fixed_place, follow
    from receiver.config import load_config
    from receiver.files.formats import Raw
    from receiver.files.times import zone_named
    from receiver.files.track import read_track
    from tools.outcome import finish

    settings, zone = load_config(config), zone_named(time_zone) if time_zone else None
    own = settings.station
    if place := _place(station, "--station"):
        own = structs.replace(own, latitude_deg=place[0], longitude_deg=place[1])
    own = own if heading is None else structs.replace(own, heading_deg=heading)
    settings = structs.replace(settings, station=own)
    fixed = _place(transmitter, "--transmitter")
    trip = Trip(track or Path(), hertz[0], fixed, gps_error, clock_offset, zone)
    settings.array.require_plausible(hertz, "--frequency")
    fixed_place(trip, settings)
    if live:
        _walk(recording[0], config, settings, hertz[0], seconds)
        if not track:
            print(f"Kept {recording[0]}. Run this again with --track, and without --live.")
            return
    read_track(trip.track, zone)  # Before the long part.
    raw = Raw(sample_rate, center, datatype, start)
    followed = joined(
        [
            follow(
                _hear([recording[index]] if tables else recording, raw, settings, one),
                replace(trip, frequency_hz=one),
                settings,
            )
            for index, one in enumerate(hertz)
        ]
    )
    with progress("Cross-validating", None) as advance:
        outcome = calibrate_drive(followed, trip, settings, lambda: advance(1))
    finish(outcome, settings, output)
    if report:
        from receiver.calibrate.compare import compare_drive
        from tools.report.page import render

        write_atomically(report, render(compare_drive(followed, settings)))


def _place(text: str | None, flag: str) -> tuple[float, float] | None:
    try:
        return None if text is None else read_place(text)
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not a place such as 48.137,11.575") from None


def _hear(paths: list[Path], raw: "Raw", settings: "Config", hertz: float) -> "Heard":
    import numpy as np

    from dsp.drive.points import Heard
    from receiver.calibrate.listen import listen, require_in_band
    from receiver.files.formats import open_for_array
    from receiver.files.responses import read_responses

    if paths[0].suffix.lower() == ".csv":
        return read_responses(paths[0], settings.channels)
    samples = open_for_array(paths, settings.array, raw)
    if not samples.dated:
        raise InputError(
            f"{paths[0]}: has no time to match the track with (core:datetime, or --start)"
        )
    blocks = samples.blocks()
    require_in_band(first := next(blocks), hertz, paths[0])
    with progress("Listening", samples.samples) as advance:

        def counted() -> Iterator["Block"]:
            for block in chain([first], blocks):
                advance(block.length)
                yield block

        points = sorted(
            (point for point, _ in listen(counted(), settings, hertz)), key=lambda p: p.time_s
        )
    if not any(point.snr for point in points):
        raise InputError(f"{paths[0]}: has no signal at {hertz / 1e6:g} MHz")
    return Heard(*map(np.array, zip(*points, strict=True)))


def _walk(
    path: Path, config: Path, settings: "Config", hertz: float, seconds: float | None
) -> None:
    from dsp.drive.coverage import Coverage
    from receiver.acquire.sources.feed import open_feed
    from receiver.calibrate.listen import Point, listen, require_in_band
    from receiver.files.responses import append_responses
    from receiver.link.links import Links

    log, coverage = logging.getLogger("gonio"), Coverage(settings.search, hertz)
    with stop_on_signals() as stop, open_feed(Links(settings, config)) as feed:

        def blocks() -> Iterator["Block"]:
            deadline = None
            for block in feed.blocks():
                if block and deadline is None:
                    require_in_band(block, hertz, feed.name)
                    deadline = time.monotonic() + (seconds or inf)
                if stop or time.monotonic() > (deadline or inf):
                    return
                yield from filter(None, [block])

        def points() -> Iterator[Point]:
            told_at, told = -inf, ""
            for point, _ in listen(blocks(), settings, hertz):
                yield point
                coverage.add(point.response, point.snr)
                gaps = coverage.missing(settings.station.heading_deg)
                text = (
                    f"still missing, by compass: {gaps}" if gaps else "every direction is covered"
                )
                text += "; no signal now" * (point.snr < 1)
                if text != told and time.monotonic() > told_at + _REMINDER_S:
                    told_at, told = time.monotonic(), text
                    log.info("%s", text)

        log.info("listening to %s; Ctrl-C ends the drive", feed.name)
        append_responses(path, points(), settings.channels)
