"""Runs a station, and starts it again when the page has changed its config."""

import logging
import time
from collections.abc import Callable
from math import inf
from pathlib import Path

from dsp.errors import InputError
from receiver.config import Config, load_config
from receiver.link.lifecycle import Stop
from receiver.link.reload import StopOrReload, note_undone
from receiver.station.supervisor import StationError, Supervisor
from receiver.text.environment import one_line

_TRIAL_S = 60.0  # A station that fails this soon after a change is taken to fail because of it.

log = logging.getLogger("gonio")


def run_station(
    path: Path,
    stop: Stop,
    seconds: float | None,
    started: Callable[[Config], None] = lambda _: None,
    idle: Callable[[float], None] = time.sleep,
) -> None:
    """Run until stopped, or for so long after the first start. A change that fails is undone."""
    first, trial_end, deadline = True, 0.0, None
    while True:
        ending = StopOrReload(stop, path)
        try:
            with Supervisor(config := load_config(path), path) as supervisor:
                while not stop and supervisor.poll() and not supervisor.ready:
                    time.sleep(0.02)
                if first and supervisor.ready:
                    started(config)
                    deadline = seconds and time.monotonic() + seconds
                first, trial_end = False, min(trial_end, time.monotonic() + _TRIAL_S)
                supervisor.run(ending, deadline and deadline - time.monotonic(), idle)
        except (InputError, StationError) as error:
            if time.monotonic() > trial_end:
                raise
            from receiver.config.editing import Editor

            if not (editor := Editor(path)).can_undo:
                raise
            log.warning("the new settings do not work, and are undone: %s", one_line(error))
            note_undone(path, one_line(error).removeprefix(f"{path}: "))
            editor.undo()
            trial_end = 0.0
            continue
        if not ending.reload:
            return
        trial_end = inf
        log.info("starting again, with the new settings")
