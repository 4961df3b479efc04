"""Running stations, heard directly or through a broker."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Protocol, Self

from receiver.client import Client
from receiver.config.outputs import Locate, Mqtt
from receiver.link.links import Links
from receiver.locate.locator import Locator
from receiver.model.fix import Fix
from receiver.model.messages import Bearing, Message, Status, Transmission
from receiver.outputs.mqtt import Subscriber
from receiver.text.environment import one_line

_MOST_AT_ONCE = 5000
_TOPICS = "bearing", "transmission", "status"


class _Source(Protocol):
    def receive(self, timeout_s: float) -> Message | None: ...


class Fleet:
    """Feeds a locator from every source in its settings."""

    def __init__(self, spec: Locate, locator: Locator, key: Path | None, mqtt: Mqtt | None) -> None:
        """`key` is this client's own. `mqtt` has the credentials for the broker that it names."""
        self.locator, self.messages = locator, 0
        self._sources: list[_Source] = []
        self._refused: set[str] = set()
        server_keys = list(spec.server_keys)
        with ExitStack() as stack:
            for source in dict.fromkeys(spec.sources):
                if source.startswith("mqtt"):
                    own = mqtt if mqtt and mqtt.broker == source else Mqtt(broker=source)
                    subscriber = Subscriber(own, spec.band_hz)
                    stack.callback(subscriber.close)
                    self._sources.append(subscriber)
                    continue
                theirs = server_keys.pop(0) if len(server_keys) > 1 else [*server_keys, None][0]
                client = Client(
                    source, topics=_TOPICS, key=key if theirs else None, server_key=theirs
                )
                self._sources.append(stack.enter_context(client))
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def add(self, client: Client) -> None:
        """Listen to one more station."""
        self._sources.append(self._stack.enter_context(client))

    def step(self, *, patient: bool = False) -> list[Fix]:
        """Take what has come, and return the new fixes.

        A source that refuses this client raises `PermissionError`, or if `patient` is logged.
        """
        for number, source in enumerate(self._sources):
            now_s = time.monotonic()
            try:
                for message in _waiting(source):
                    if isinstance(message, Transmission):  # Its bearings have come already.
                        self.locator.learn(message, number)
                        continue
                    self.locator.take(message, now_s, number)
                    self.messages += 1
            except PermissionError as error:
                if not patient:
                    raise
                if str(error) not in self._refused:
                    logging.getLogger("gonio").warning("locate: %s", one_line(error))
                self._refused.add(str(error))
        if fixes := self.locator.step(time.monotonic()):
            self.locator.forget()
        return fixes


def own_fleet(links: Links) -> Fleet:
    """Return a station together with those in its `[locate]`."""
    config, spec = links.config, links.config.locate
    fleet = Fleet(
        spec, Locator(spec), config.security.key if config.security else None, config.mqtt
    )
    # Through its own broker the station is heard already, and must not count twice.
    if not {links.local_endpoint("publish"), config.mqtt and config.mqtt.broker} & set(
        spec.sources
    ):
        fleet.add(links.client(*_TOPICS))
    return fleet


def _waiting(source: _Source) -> Iterator[Bearing | Status]:
    for _ in range(_MOST_AT_ONCE):
        message = source.receive(0)
        if not isinstance(message, Bearing | Status):
            return
        yield message
