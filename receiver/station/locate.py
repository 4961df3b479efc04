"""The locating stage. It publishes fixes, keeps the hunts, and answers the pages."""

import logging
import os
import time
from contextlib import suppress
from pathlib import Path

import msgspec
import zmq

from dsp.errors import InputError
from receiver.link.lifecycle import Stop, notify
from receiver.link.links import Links
from receiver.link.questions import Question
from receiver.locate.hunts import read_hunts, write_hunts
from receiver.locate.locator import Locator
from receiver.outputs.answers import answer
from receiver.outputs.subscriptions import own_fleet
from receiver.station import internal
from receiver.text.environment import one_line

_TICK_MS, _KEEP_S, _AFTER_FAILURE_S = 100, 5.0, 600.0
_NICENESS = 5  # When the machine is full, fixes wait and the samples do not.

log = logging.getLogger("gonio")


class _Hunts:
    """Carries the locator's hunts over a restart."""

    def __init__(self, locator: Locator, path: Path) -> None:
        self._locator, self._path, self._due_s = locator, path, 0.0
        try:
            for hunt in read_hunts(path):
                locator.resume(hunt)
        except InputError as error:
            log.warning("locate: %s; it is set aside", one_line(error))
            with suppress(OSError):
                path.replace(path.with_suffix(".damaged"))
        self._kept = locator.hunts()

    def keep(self, *, now: bool) -> None:
        if not now and time.monotonic() < self._due_s:
            return
        self._due_s, hunts = time.monotonic() + _KEEP_S, self._locator.hunts()
        try:
            if hunts != self._kept:
                write_hunts(self._path, hunts)
                self._kept = hunts
        except (InputError, OSError) as error:
            log.warning("locate: the hunt will not outlast a restart: %s", one_line(error))
            self._due_s += _AFTER_FAILURE_S


def locate(links: Links, stop: Stop) -> None:
    """Serve until stopped. The estimator owns the output stream, so fixes go out through it."""
    with (
        own_fleet(links) as fleet,
        links.bind("locate", zmq.REP, maxmsgsize=1024) as desk,
        links.connect("estimate", zmq.PUSH, sndhwm=5000) as outbox,
    ):
        hunts = _Hunts(fleet.locator, links.state("hunt.json"))
        os.nice(_NICENESS)
        notify("READY=1")
        while not stop:
            for fix in fleet.step(patient=True):
                with suppress(zmq.Again):
                    if fix.place:
                        outbox.send_multipart(internal.encode(fix), zmq.NOBLOCK)
            reset = False
            if desk.poll(_TICK_MS):
                try:
                    question = msgspec.msgpack.decode(desk.recv_multipart()[-1], type=Question)
                except ValueError:
                    question = Question("hunts")
                desk.send(answer(fleet.locator, question))
                reset = question.about == "reset"
            hunts.keep(now=reset)
            notify("WATCHDOG=1")
        hunts.keep(now=True)
