"""`gonio doctor`, `gonio compile` and `gonio verify`."""

import sys
import time
from math import isfinite
from pathlib import Path
from typing import Annotated

import typer

from dsp.errors import InputError
from receiver.text.environment import one_line
from tools import options
from tools.options import ConfigArgument, Key, ServerKey, positive

_STATUS_S = 5.0


def doctor(
    config: ConfigArgument,
    frequency: Annotated[
        float | None,
        typer.Option(
            metavar="HZ", help="A transmitter, to check the wiring.", parser=options.frequency
        ),
    ] = None,
    bearing: Annotated[
        float | None, typer.Option(metavar="DEG", help="Its compass bearing from the station.")
    ] = None,
    wait: Annotated[
        float | None,
        typer.Option(
            metavar="S", help="For samples; else 15, or 60 while it aligns.", callback=positive
        ),
    ] = None,
) -> None:
    """Check a station's radio, channels, alignment, array and wiring."""
    if (frequency is None) != (bearing is None) or not isfinite(bearing or 0):
        raise InputError("the wiring check needs both --frequency and --bearing")
    from receiver.check.doctor import Transmitter, examine
    from receiver.config import load_config
    from receiver.link.links import Links

    settings, known, failed = load_config(config), None, False
    if frequency and bearing is not None:
        known = Transmitter(frequency, settings.station.heading_deg - bearing)
    for verdict, subject, text in examine(Links(settings, config), known, wait):
        print(f"{verdict:4}  {subject:11}  {one_line(text)}", flush=True)
        failed |= verdict == "FAIL"
    raise typer.Exit(int(failed))


def compile_() -> None:
    """Say which compiled code is in use. Installing has compiled it already."""
    from dsp.kernels import BUILD, SLOWER

    print(f"Nothing to compile: the {BUILD} build is in use." if BUILD else SLOWER, file=sys.stderr)


def verify(
    plan: Annotated[Path, typer.Argument(help="The known emitters.")],
    endpoint: Annotated[str | None, typer.Option(help="Where the station publishes.")] = None,
    config: Annotated[
        Path | None, typer.Option(help="Or its config, with which the plan may also retune it.")
    ] = None,
    junit: Annotated[Path | None, typer.Option(help="Write a JUnit report here.")] = None,
    key: Key = None,
    server_key: ServerKey = None,
) -> None:
    """Check a live station against a plan of known emitters. Exits with 1 if any check fails."""
    from calib_store.atomic import write_atomically
    from receiver.check import verify as checks
    from receiver.client import Client
    from receiver.config import load_config
    from receiver.link.control import retune
    from receiver.link.links import Links

    steps, started = checks.load_plan(plan), time.monotonic()
    links = Links(load_config(config), config) if config else None
    if links and not key:
        key = server_key = links.key("publish")
    endpoint = endpoint or (links.local_endpoint("publish") if links else "tcp://127.0.0.1:5556")
    tunings = list(dict.fromkeys(known.center_hz for known in steps.emitters))
    if any(tunings) and not links:
        raise InputError(f"{plan}: center_hz retunes the station, which needs --config")
    results = []
    for center_hz in sorted(tunings, key=bool):
        try:
            if center_hz and links:
                retune(links, center_hz, None)
        except (InputError, TimeoutError) as error:
            results.append(checks.Result(f"tune to {center_hz:g} Hz", False, str(error)))
            continue
        with Client(endpoint, key=key, server_key=server_key) as client:
            if client.receive(_STATUS_S) is None:
                results.append(checks.Result("station", False, f"nothing comes from {endpoint}"))
            bearings = list(client.bearings(steps.seconds))
        emitters = [known for known in steps.emitters if known.center_hz == center_hz]
        results += checks.judge(emitters, bearings, allow_others=steps.allow_others)
    for result in results:
        print(one_line(f"{'ok  ' if result.passed else 'FAIL'}  {result.name}: {result.text}"))
    if junit:
        write_atomically(junit, checks.junit(plan.name, results, time.monotonic() - started))
    raise typer.Exit(int(not all(result.passed for result in results)))
