"""Runs a station, and starts it again when the page has changed its config."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from dsp.errors import InputError
from receiver.config import Config, load_config
from receiver.link.lifecycle import Stop
from receiver.link.reload import StopOrReload
from receiver.station.supervisor import StationError, Supervisor
from receiver.text.environment import one_line

log = logging.getLogger("gonio")


def run_station(
    path: Path,
    stop: Stop,
    seconds: float | None,
    started: Callable[[Config], None] = lambda _: None,
    idle: Callable[[float], None] = time.sleep,
) -> None:
    """Run until stopped, or for so long after the first start. A change that fails is undone."""
    first, changed, deadline = True, False, None
    while True:
        ending = StopOrReload(stop, path)
        try:
            with Supervisor(config := load_config(path), path) as supervisor:
                while not stop and supervisor.poll() and not supervisor.ready:
                    time.sleep(0.02)
                if first and supervisor.ready:
                    started(config)
                    deadline = seconds and time.monotonic() + seconds
                first = changed = False
                supervisor.run(ending, deadline and deadline - time.monotonic(), idle)
        except (InputError, StationError) as error:
            if not changed:
                raise
            from receiver.config.editing import Editor

            if not (editor := Editor(path)).can_undo:
                raise
            log.warning("the new settings do not work, and are undone: %s", one_line(error))
            editor.undo()
            changed = False
            continue
        if not (changed := ending.reload):
            return
        log.info("starting again, with the new settings")
