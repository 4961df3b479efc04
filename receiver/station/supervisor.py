"""Runs a station's stages, and restarts one that dies or hangs."""

import logging
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from dsp.errors import InputError
from receiver.config import Config, pack_config
from receiver.link.lifecycle import Stop, notify
from receiver.station import STAGES
from receiver.station.child import Child
from receiver.wire.sockets import private_path

_TICK_S = 0.15
_HUNG_S = 3.0
_STARTING_S = 300.0  # A radio may have to load its FPGA, on a small board that is busy.
_FIRST_DELAY_S, _LONGEST_DELAY_S = 0.1, 30.0

log = logging.getLogger("gonio")


class StationError(ChildProcessError):
    """A stage failed to start, for a reason that is not the input."""


@dataclass
class _Place:
    name: str
    child: Child | None = None
    start_at: float = 0.0
    delay_s: float = _FIRST_DELAY_S
    done: bool = False


class Supervisor:
    """A context in which a station runs. Call `poll` every few tenths of a second."""

    def __init__(self, config: Config, path: Path) -> None:
        config.require_plausible(path)
        config.load_calibrations()
        self._config, self._path = pack_config(config), path
        self._places = [_Place(name) for name in (*config.helpers, *STAGES)]
        self._polled_at = time.monotonic()
        self.ready = False
        """Whether every stage has started."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        children = [place.child for place in self._places if place.child]
        for child in children:
            child.ask_to_stop()
        deadline = time.monotonic() + _HUNG_S
        for child in children:
            child.end(max(deadline - time.monotonic(), 0))

    @property
    def pids(self) -> dict[str, int]:
        """The process of each stage that has one."""
        return {place.name: place.child.process.pid for place in self._places if place.child}

    def poll(self) -> bool:
        """Look after the stages, and return whether the station still has work."""
        now = time.monotonic()
        # If this process was held up as well, as by a suspend, the stages are not to blame.
        waited_s, self._polled_at = min(now - self._polled_at, 0.5), now
        for place in self._places:
            if place.child:
                self._watch(place, place.child, waited_s)
            elif not place.done and now >= place.start_at:
                name = f"{place.name[:2]}{os.getpid()}"
                address = private_path(self._path, name)
                address.unlink(missing_ok=True)
                place.child = Child(place.name, self._path, self._config, str(address))
        if not self.ready and all(p.done or (p.child and p.child.ready) for p in self._places):
            self.ready = True
            notify("READY=1")
        notify("WATCHDOG=1")
        return not self._places[-1].done

    def run(
        self, stop: Stop, seconds: float | None, idle: Callable[[float], None] = time.sleep
    ) -> None:
        """Supervise until stopped, or for this long after the stages are ready."""
        deadline = None
        while not stop and self.poll():
            if seconds is not None and self.ready:
                deadline = deadline or time.monotonic() + seconds
                if time.monotonic() >= deadline:
                    return
            idle(_TICK_S)

    def _watch(self, place: _Place, child: Child, waited_s: float) -> None:
        status = child.listen(waited_s)
        if status is None and child.silent_s < (_HUNG_S if child.ready else _STARTING_S):
            if child.ready:  # A stage that keeps working earns back its quick restart.
                place.delay_s = max(_FIRST_DELAY_S, place.delay_s * 0.5**waited_s)
            return
        child.end()
        place.child = None
        if status == 0 and child.finished:
            place.done = True
            return
        cause = child.message or (
            "hung" if status is None else f"ended by signal {-status}" if status < 0 else "ended"
        )
        if child.message and (child.ready or not self.ready):
            raise InputError(cause)
        if not self.ready and not child.ready and status and status > 0:
            raise StationError(f"the {place.name} stage failed to start")
        log.warning("%s: %s; restarting in %.1f s", place.name, cause, place.delay_s)
        place.start_at = time.monotonic() + place.delay_s
        place.delay_s = min(2 * place.delay_s, _LONGEST_DELAY_S)
