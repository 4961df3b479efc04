"""`gonio demo`."""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsp.errors import InputError
from receiver.link.lifecycle import stop_on_signals
from tools.options import Format, Seconds

if TYPE_CHECKING:
    from receiver.check.demo import Demo, HuntDemo


def demo(
    seconds: Seconds = None,
    stations: Annotated[
        int, typer.Option(min=1, max=8, help="Several stations also locate the emitters.")
    ] = 1,
    hunt: Annotated[
        bool, typer.Option("--hunt", help="Instead, drive a car among reflectors.")
    ] = False,
) -> None:
    """Calibrate a simulated roof array, and show its station's bearings beside the truth."""
    if hunt and stations > 1:
        raise InputError("--hunt drives one car, so it cannot go with --stations")
    with (
        stop_on_signals() as stop,
        tempfile.TemporaryDirectory(prefix="gonio-demo-") as folder,
        ExitStack() as stack,
    ):
        from receiver.check.demo import Demo, HuntDemo
        from receiver.station.running import run_station
        from receiver.station.supervisor import Supervisor
        from tools.outcome import report

        town: Demo | HuntDemo
        if hunt:
            town = HuntDemo(Path(folder))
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
        show = stack.enter_context(
            _fixes(town) if others or isinstance(town, HuntDemo) else _bearings(town)
        )

        def idle(wait_s: float) -> None:
            for other in others:
                other.poll()
            show(wait_s)

        while not stop and not all(one.ready for one in others):
            idle(0.05)
        run_station(town.stations[0][1], stop, seconds, idle=idle)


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
