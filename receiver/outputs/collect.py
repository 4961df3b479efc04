"""Gathers a fleet's history from its broker."""

import time
from contextlib import closing
from math import isfinite
from pathlib import Path

from receiver.config.outputs import Locate, Mqtt
from receiver.history.database import Database
from receiver.history.keeper import Keeper
from receiver.history.query import FOREVER_NS
from receiver.link.lifecycle import Stop
from receiver.locate.locator import Locator
from receiver.model.messages import Alert, Bearing, Status, Transmission
from receiver.outputs.mqtt import Subscriber

_TICK_S, _MOST_AT_ONCE = 0.1, 5000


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
    Database(where, create=True).close()  # A mistake is told at once. Later faults are waited out.
    locator = Locator(Locate())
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
                if isinstance(message, Transmission | Status | Alert) and _can_be_stored(message):
                    keeper.add([message])
            if fixes := locator.step(time.monotonic()):
                keeper.add(fixes)
                locator.forget()
