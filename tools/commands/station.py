"""The commands that run a station, and speak to one: `run`, `setup`, `stage`, `address`, `tune`."""

import logging
import os
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsp.errors import InputError
from receiver.link.lifecycle import stop_on_signals
from tools import options
from tools.address import show_address
from tools.options import ConfigArgument, Seconds

if TYPE_CHECKING:
    from receiver.config import Config


class Stage(StrEnum):
    """The stages of a station."""

    ACQUIRE = "acquire"
    DSP = "dsp"
    ESTIMATE = "estimate"
    WEB = "web"
    FORWARD = "forward"
    BEAM = "beam"
    WATCH = "watch"


def run(config: ConfigArgument, seconds: Seconds = None) -> None:
    """Run a station, until Ctrl-C or SIGTERM."""
    with stop_on_signals() as stop:
        from receiver.station.running import run_station

        run_station(config, stop, seconds, _announce)


def _announce(settings: "Config") -> None:
    log = logging.getLogger("gonio")
    log.info("publishing on %s", settings.publish.endpoint)
    if settings.web:
        log.info("the dashboard is at %s", settings.web.url)
        # The code holds the token, so it goes to a terminal and never to a log.
        if settings.web.secure and sys.stderr.isatty():
            show_address(settings.web, settings.moves, sys.stderr)


def setup(
    config: Annotated[Path, typer.Argument(help="The file to write.")] = Path("station.toml"),
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="0.0.0.0:8090 lets a phone or a laptop in.")
    ] = "127.0.0.1:8090",
    force: options.Force = False,
) -> None:
    """Set a station up in the browser, and then run it."""
    options.require_new(config, force)
    with stop_on_signals() as stop:
        from receiver.check.setup import first_page, serve_setup
        from receiver.station.running import run_station

        spec = first_page(listen)

        def ready() -> None:
            print("Open this address in a browser. Ctrl-C stops.", file=sys.stderr)
            show_address(spec, False, sys.stdout)

        if serve_setup(config, spec, stop, ready):
            run_station(config, stop, None, _announce)


def stage(
    name: Annotated[Stage, typer.Argument(metavar="acquire|dsp|estimate|web|forward|beam|watch")],
    config: ConfigArgument,
) -> None:
    """Run one stage of a station, for systemd or on another host."""
    with stop_on_signals() as stop:
        from receiver.config import load_config
        from receiver.link.reload import StopOrReload
        from receiver.station.stage import run_stage

        ending = StopOrReload(stop, config)
        run_stage(name.value, load_config(config), config, ending)
    # systemd starts a stage again by itself.
    if ending.reload and "NOTIFY_SOCKET" not in os.environ:
        os.execv(sys.executable, sys.orig_argv)


def address(config: ConfigArgument) -> None:
    """Print the page's address, with its token, as a QR code for a phone."""
    from receiver.config import load_config

    settings = load_config(config)
    if not settings.web:
        raise InputError(f"{config}: has no [web] table")
    show_address(settings.web, settings.moves, sys.stdout)


def tune(
    config: ConfigArgument,
    frequency: Annotated[
        float | None,
        typer.Argument(metavar="[HZ]", help="The new centre.", parser=options.frequency),
    ] = None,
    gain: Annotated[float | None, typer.Option(metavar="DB", help="The new gain.")] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Instead, take the scan up again.")
    ] = False,
) -> None:
    """Retune a running station, and wait until it gives bearings again."""
    if resume == (frequency is not None or gain is not None):
        raise InputError("tune needs a frequency in hertz, or --gain; or else --resume alone")
    from receiver.config import load_config
    from receiver.link.control import resume_scan, retune
    from receiver.link.links import Links

    links = Links(load_config(config), config)
    if resume:
        resume_scan(links)
    status = None if resume else retune(links, frequency, gain)
    if not status or (status.scan and not status.scan.held):
        print("Scanning")
    else:
        print(f"Running at {(status.center_hz or 0) / 1e6:.9g} MHz")
