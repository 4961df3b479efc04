"""`gonio spurs`."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from dsp.errors import InputError
from tools.listening import for_seconds
from tools.options import ConfigArgument, positive


def spurs(
    config: ConfigArgument,
    recording: Annotated[
        Path | None, typer.Option(help="Read this, and not the station's radio.")
    ] = None,
    antennas_off: Annotated[
        bool,
        typer.Option("--antennas-off", help="No antenna is connected, so every line is a spur."),
    ] = False,
    seconds: Annotated[float, typer.Option(help="How long to listen.", callback=positive)] = 3.0,
) -> None:
    """Learn the lines that the radio makes itself, so that they get no bearing."""
    from receiver.acquire.sources.feed import open_feed
    from receiver.calibrate.spurs import keep, learn, with_retunes
    from receiver.config import load_config
    from receiver.files.formats import open_for_array
    from receiver.link.links import Links
    from receiver.model.block import Block

    settings = load_config(config)

    def live() -> Iterator[Block]:
        links = Links(settings if antennas_off else with_retunes(settings), config)
        with open_feed(links) as feed:
            if feed.tapped and not antennas_off:
                raise InputError(
                    f"{config}: the station is running; stop it, so that this can retune"
                )
            yield from for_seconds(feed, seconds)

    blocks = open_for_array([recording], settings.array).blocks() if recording else live()
    found, path = learn(blocks, settings, antennas_off=antennas_off), settings.detector.spurs_file
    for spur in found:
        offset = f"{(spur.offset_hz or 0) / 1e3:+.1f} kHz from the tuning"
        print(f"{spur.frequency_hz / 1e6:.4f} MHz" if spur.frequency_hz else offset)
    if found and path:
        keep(found, path)
    note = f"kept in {path}; restart a running station" if found else "no spur found"
    logging.getLogger("gonio").info("%s", note)
