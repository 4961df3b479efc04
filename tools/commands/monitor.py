"""`gonio monitor`."""

import time
from math import inf
from typing import Annotated

import typer

from receiver.link.lifecycle import stop_on_signals
from tools.options import All, By, ByOption, Format, FormatOption, Key, Seconds, ServerKey


def monitor(
    endpoint: Annotated[
        str, typer.Argument(help="Where the station publishes.")
    ] = "tcp://127.0.0.1:5556",
    form: FormatOption = Format.TABLE,
    by: ByOption = By.BEARING,
    everything: All = False,
    seconds: Seconds = None,
    key: Key = None,
    server_key: ServerKey = None,
) -> None:
    """Show a running station's bearings."""
    with stop_on_signals() as stop:
        from receiver.client import Client
        from tools.lines import LAYOUTS
        from tools.watch import watch

        deadline = time.monotonic() + (seconds or inf)
        topics = ["transmission" if by is By.TRANSMISSION else "bearing", "status"]
        topics += ["transmission"] * (by is By.EMITTER)
        with (
            Client(endpoint, [*topics, "withheld"], key=key, server_key=server_key) as client,
            watch(client, endpoint, form, LAYOUTS[by][0], by, everything) as show,
        ):
            while not stop and time.monotonic() < deadline:
                show(0.1)
