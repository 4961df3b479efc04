"""`gonio record`."""

import logging
import time
from math import inf
from pathlib import Path
from typing import Annotated

import typer

from receiver.link.lifecycle import stop_on_signals
from receiver.text.environment import one_line
from tools.options import ConfigArgument, Force, Seconds, require_new
from tools.progress import progress

_REMINDER_S = 5.0


def record(
    config: ConfigArgument,
    output: Annotated[Path, typer.Option(help="The SigMF recording to write.")],
    seconds: Seconds = None,
    force: Force = False,
) -> None:
    """Record aligned samples: the station's if it is running, or else its source's."""
    with stop_on_signals() as stop:
        from receiver.acquire.sources.feed import open_feed
        from receiver.config import load_config
        from receiver.files.recorder import Recorder, file_names
        from receiver.link.links import Links

        links, log = Links(load_config(config), config), logging.getLogger("gonio")
        array = links.config.array
        for path in file_names(output):
            require_new(path, force)
        with (
            open_feed(links) as feed,
            Recorder(
                output, f"Station {links.config.station.name}", station=links.config
            ) as recorder,
            progress("Recording", seconds) as advance,
        ):
            log.info("recording from %s", feed.name)
            heard = time.monotonic()
            for block in feed.blocks():
                if block:
                    if not recorder.samples and (doubt := array.implausibility([block.center_hz])):
                        log.warning("warning: %s", doubt)
                    left = (seconds or inf) * block.sample_rate_hz - recorder.samples
                    recorder.write(block.part(0, max(1, round(min(left, block.length)))))
                    advance(block.length / block.sample_rate_hz)
                    heard = time.monotonic()
                    if left < block.length + 0.5:
                        break
                elif time.monotonic() - heard > _REMINDER_S:
                    heard = time.monotonic()
                    log.info("%s", one_line(f"waiting for samples. {feed.status().reason}"))
                if stop:
                    break
        if not recorder.samples:
            raise TimeoutError("no samples came, so nothing was written")
        log.info("wrote %d samples of each channel to %s", recorder.samples, recorder.meta_path)
