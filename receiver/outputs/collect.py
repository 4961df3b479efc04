"""Gathers a fleet's history from its broker."""

import logging
import time
from contextlib import closing
from math import isfinite
from pathlib import Path

from receiver.config.outputs import Locate, Mqtt
from receiver.history.keeper import Keeper
from receiver.history.lock import submit
from receiver.history.query import FOREVER_NS
from receiver.history.writer import Change
from receiver.link.lifecycle import Stop
from receiver.locate.locator import Locator
from receiver.model.messages import Alert, Bearing, Status, Transmission
from receiver.outputs.mqtt import Subscriber
from receiver.text.environment import one_line

_TICK_S, _WARN_S, _MOST_AT_ONCE = 0.1, 10.0, 5000


def _can_be_stored(message: Transmission | Status | Alert) -> bool:
    """One station's nonsense must not stop the whole fleet's history."""
    for name in message.__struct_fields__:
        value = getattr(message, name)
        if isinstance(value, int | float) and not (isfinite(value) and abs(value) < FOREVER_NS):
            return False
        if isinstance(value, str | list) and (len(value) > 1000 or "\\x00" in repr(value)):
            return False
    return not isinstance(message, Transmission) or 0 <= message.duration_s < 1e8


def collect(spec: Mqtt, where: Path | str, max_days: float, stop: Stop, until_s: float) -> None:
    """Store transmissions, outages and alerts, and the fixes that the bearings give."""
    submit(where, Change())  # A mistake is told at once. Later faults are waited out.
    locator, warn_at = Locator(Locate()), 0.0
    with (
        closing(Subscriber(spec, None, everything=True)) as broker,
        closing(Keeper(where, max_days, None)) as keeper,
    ):
        while not stop and time.monotonic() < until_s:
            for _ in range(_MOST_AT_ONCE):
                if not (message := broker.receive(0)):
                    time.sleep(_TICK_S)
                    break
                if isinstance(message, Status):  # A last will has no time of its own.
                    message.time_ns = message.time_ns or time.time_ns()
                if type(message) is Bearing or isinstance(message, Status):
                    locator.take(message, time.monotonic())
                if not isinstance(message, Transmission | Status | Alert):
                    continue
                if _can_be_stored(message):
                    keeper.add([message])
                elif time.monotonic() > warn_at:
                    warn_at = time.monotonic() + _WARN_S
                    logging.getLogger("gonio").warning(
                        "left out a message from %s: a value is out of range",
                        one_line(message.station[:100]),
                    )
            if fixes := locator.step(time.monotonic()):
                keeper.add(fixes)
                locator.forget()
