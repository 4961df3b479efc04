"""Locating for the map, in a thread, so that a large fleet does not hold the page up."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

import msgspec

from dsp.errors import InputError
from receiver.link.links import Links
from receiver.locate.fix import Fix
from receiver.locate.hunts import read_hunts, write_hunts
from receiver.locate.locator import Locator
from receiver.outputs.maps import Stations
from receiver.outputs.subscriptions import own_fleet
from receiver.text.environment import one_line

_TICK_S, _KEEP_S = 0.1, 5.0
T = TypeVar("T")

log = logging.getLogger("gonio")


class MapFeed:
    """The fixes of this station and those in `[locate]`."""

    def __init__(self, links: Links) -> None:
        self._fleet = own_fleet(links)
        self.fixes: list[Fix] = []
        self.stations: Stations = []
        self._made_s: dict[int, float] = {}
        self._questions: SimpleQueue[tuple[Callable[[Locator], Any], Future[Any]]] = SimpleQueue()
        self._path, self._keep_at = links.state("hunt.json"), 0.0
        self.thread = threading.Thread(target=self._work, daemon=True)
        self.thread.start()

    def snapshot(self, now_s: float) -> dict[str, Any]:
        """Return what the page draws."""
        made_s = self._made_s
        return {
            "stations": self.stations,
            "fixes": [
                {
                    **msgspec.structs.asdict(fix),
                    "age_s": round(now_s - made_s.get(id(fix), now_s), 1),
                }
                for fix in self.fixes
            ],
        }

    async def ask(self, question: Callable[[Locator], T]) -> T:
        """Have the thread that owns the locator run a function of it."""
        answer: Future[T] = Future()
        self._questions.put((question, answer))
        return await asyncio.wrap_future(answer)

    def keep(self) -> None:
        """Have the hunts written now."""
        self._keep_at = 0.0

    def _work(self) -> None:
        locator = self._fleet.locator
        try:
            for hunt in read_hunts(self._path):
                locator.resume(hunt)
        except InputError as error:
            log.warning("web: %s; it is set aside", one_line(error))
            with suppress(OSError):
                self._path.replace(self._path.with_suffix(".damaged"))
        kept, asked = locator.hunts(), True
        while True:
            if self._fleet.step(patient=True) or asked:
                fixes, now_s = locator.fixes, time.monotonic()
                self._made_s = {id(fix): self._made_s.get(id(fix), now_s) for fix in fixes}
                self.fixes = fixes
            self.stations = locator.stations
            if time.monotonic() > self._keep_at:
                self._keep_at, hunts = time.monotonic() + _KEEP_S, locator.hunts()
                try:
                    if hunts != kept:
                        write_hunts(self._path, kept := hunts)
                except (InputError, OSError) as error:
                    log.warning("web: the hunt will not outlast a restart: %s", one_line(error))
                    self._keep_at += 600
            asked = self._answer(locator)

    def _answer(self, locator: Locator) -> bool:
        try:
            question, answer = self._questions.get(timeout=_TICK_S)
        except Empty:
            return False
        if answer.set_running_or_notify_cancel():
            answer.set_result(question(locator))
        return True
