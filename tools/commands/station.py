"""`gonio run`, `gonio stage`, `gonio address` and `gonio tune`."""

import logging
import sys
import time
from enum import StrEnum
from typing import Annotated

import typer

from dsp.errors import InputError
from receiver.link.lifecycle import stop_on_signals
from tools import options
from tools.address import show_address
from tools.options import ConfigArgument, Seconds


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
        from receiver.config import load_config
        from receiver.station.supervisor import Supervisor

        settings = load_config(config)
        with Supervisor(settings, config) as supervisor:
            while not stop and supervisor.poll() and not supervisor.ready:
                time.sleep(0.02)
            if supervisor.ready:
                logging.getLogger("gonio").info("publishing on %s", settings.publish.endpoint)
                if settings.web:
                    logging.getLogger("gonio").info("the dashboard is at %s", settings.web.url)
                    # The code holds the token, so it goes to a terminal and never to a log.
                    if settings.web.secure and sys.stderr.isatty():
                        show_address(settings, sys.stderr)
            supervisor.run(stop, seconds)


def stage(
    name: Annotated[Stage, typer.Argument(metavar="acquire|dsp|estimate|web|forward|beam|watch")],
    config: ConfigArgument,
) -> None:
    """Run one stage of a station, for systemd or on another host."""
    with stop_on_signals() as stop:
        from receiver.config import load_config
        from receiver.station.stage import run_stage

        run_stage(name.value, load_config(config), config, stop)


def address(config: ConfigArgument) -> None:
    """Print the page's address, with its token, as a QR code for a phone."""
    from receiver.config import load_config

    settings = load_config(config)
    if not settings.web:
        raise InputError(f"{config}: has no [web] table")
    show_address(settings, sys.stdout)


def tune(
    config: ConfigArgument,
    frequency: Annotated[
        float | None,
        typer.Argument(metavar="[HZ]", help="The new centre.", parser=options.frequency),
    ] = None,
    gain: Annotated[float | None, typer.Option(metavar="DB", help="The new gain.")] = None,
) -> None:
    """Retune a running station, and wait until it gives bearings again."""
    if frequency is None and gain is None:
        raise InputError("tune needs a frequency in hertz, or --gain")
    from receiver.config import load_config
    from receiver.link.control import retune
    from receiver.link.links import Links

    status = retune(Links(load_config(config), config), frequency, gain)
    print(f"Running at {(status.center_hz or 0) / 1e6:.9g} MHz")
