"""`gonio demo`."""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsp.errors import InputError
from receiver.link.lifecycle import stop_on_signals
from tools.options import Format, Seconds

if TYPE_CHECKING:
    from receiver.check.demo import Demo, HuntDemo


_SURVEY_S, _ACCURACY_S = 30.0, 3.0


def demo(
    seconds: Seconds = None,
    stations: Annotated[
        int, typer.Option(min=1, max=8, help="Several stations also locate the emitters.")
    ] = 1,
    hunt: Annotated[
        bool, typer.Option("--hunt", help="Instead, drive a car among reflectors.")
    ] = False,
    survey: Annotated[
        bool, typer.Option("--survey", help="Instead, sweep a range in which an intruder appears.")
    ] = False,
    traffic: Annotated[
        bool, typer.Option("--traffic", help="Instead, let ships calibrate a coast station.")
    ] = False,
) -> None:
    """Calibrate a simulated roof array, and show its station's bearings beside the truth."""
    if hunt + survey + traffic + (stations > 1) > 1:
        raise InputError(
            "--hunt, --survey, --traffic and --stations are each a demonstration of their own"
        )
    with (
        stop_on_signals() as stop,
        tempfile.TemporaryDirectory(prefix="gonio-demo-") as folder,
        ExitStack() as stack,
    ):
        from receiver.check.demo import Demo, HuntDemo, SurveyDemo, TrafficDemo
        from receiver.station.running import run_station
        from receiver.station.supervisor import Supervisor
        from tools.outcome import report

        town: Demo | HuntDemo | SurveyDemo | TrafficDemo
        if traffic:
            town = TrafficDemo(Path(folder))
        elif hunt or survey:
            town = (HuntDemo if hunt else SurveyDemo)(Path(folder))
        else:
            print("Calibrating five coupled dipoles from a simulated sweep.", file=sys.stderr)
            town = Demo(Path(folder), stations)
            print(report(town.outcome), file=sys.stderr)
        endpoints = ", ".join(config.publish.endpoint for config, _ in town.stations)
        print(
            f"\nStarting on {endpoints}. Ctrl-C stops it.\nThe dashboard is at {town.url}\n",
            file=sys.stderr,
        )
        others = [stack.enter_context(Supervisor(*one)) for one in town.stations[1:]]
        if isinstance(town, SurveyDemo):
            view = _surveys(town.stations[0][1])
        elif isinstance(town, TrafficDemo):
            view = _accuracies(town.stations[0][0].publish.endpoint)
        else:
            view = _fixes(town) if others or isinstance(town, HuntDemo) else _bearings(town)
        show = stack.enter_context(view)

        def idle(wait_s: float) -> None:
            for other in others:
                other.poll()
            show(wait_s)

        while not stop and not all(one.ready for one in others):
            idle(0.05)
        run_station(town.stations[0][1], stop, seconds, idle=idle)


@contextmanager
def _surveys(config: Path) -> Iterator[Callable[[float], None]]:
    from tools.commands.survey import survey

    due_at = time.monotonic() + _SURVEY_S
    print(f"The survey so far is printed every {_SURVEY_S:g} s, and at the end.", file=sys.stderr)

    def show(wait_s: float) -> None:
        nonlocal due_at
        time.sleep(wait_s)
        if time.monotonic() > due_at:
            due_at += _SURVEY_S
            survey(config)

    yield show
    with suppress(InputError):  # It may have been stopped before it had a history.
        survey(config)


@contextmanager
def _accuracies(endpoint: str) -> Iterator[Callable[[float], None]]:
    from receiver.client import Client, Status

    due_at = 0.0

    def show(wait_s: float) -> None:
        nonlocal due_at
        status = client.receive(wait_s)
        accuracy = status.accuracy if isinstance(status, Status) else None
        if accuracy and accuracy.senders and time.monotonic() > due_at:
            due_at = time.monotonic() + _ACCURACY_S
            print(
                f"{accuracy.calibration or 'uncalibrated'}: {accuracy.rms_deg:.2f} degrees RMS, "
                f"{accuracy.within_2_sigma:.0%} within two sigma, on {accuracy.senders} ships that "
                f"no fit has used; {accuracy.contradicted} more give a false place",
                flush=True,
            )

    with Client(endpoint, ["status"]) as client:
        yield show


@contextmanager
def _bearings(town: "Demo") -> Iterator[Callable[[float], None]]:
    from receiver.client import Bearing, Client
    from tools import lines
    from tools.watch import watch

    def error(bearing: Bearing) -> str:
        return f"{(bearing.azimuth_deg - town.truth(bearing) + 180) % 360 - 180:+.2f}"

    columns: list[lines.Column] = [
        lines.TIME,
        *lines.SIGNAL,
        ("truth", 6, lambda bearing: lines.angle(town.truth(bearing))),
        ("error", 6, error),
        lines.SIGMA,
        lines.SECTOR,
        lines.NOTES,
    ]
    endpoint = town.stations[0][0].publish.endpoint
    with Client(endpoint) as client, watch(client, endpoint, Format.TABLE, columns) as show:
        yield show


@contextmanager
def _fixes(town: "Demo | HuntDemo") -> Iterator[Callable[[float], None]]:
    from receiver.config.outputs import Locate
    from receiver.locate.locator import Locator
    from receiver.outputs.subscriptions import Fleet
    from tools.fixes import FIX_COLUMNS, FixPrinter

    miss = ("error m", 7, lambda fix: f"{town.miss_m(fix):.1f}" if fix.place else "-")
    columns = [*FIX_COLUMNS[:-1], miss, FIX_COLUMNS[-1]]
    spec = Locate([config.publish.endpoint for config, _ in town.stations])
    with (
        Fleet(spec, Locator(spec), None, None) as fleet,
        FixPrinter(Format.TABLE, live=True, columns=columns) as printer,
    ):

        def show(wait_s: float) -> None:
            printer.show(fleet.step(), fleet.locator)
            time.sleep(wait_s)

        yield show
