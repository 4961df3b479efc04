"""Locating for the map, in a thread, so that a large fleet does not hold the page up."""

import threading
import time
from typing import Any

import msgspec

from receiver.link.links import Links
from receiver.locate.fix import Fix
from receiver.locate.locator import Locator
from receiver.outputs.maps import Stations
from receiver.outputs.subscriptions import Fleet

_TICK_S = 0.1


class MapFeed:
    """The fixes of this station and those in `[locate]`."""

    def __init__(self, links: Links) -> None:
        config = links.config
        key = config.security.key if config.security else None
        own = links.local_endpoint("publish")
        spec = config.locate
        self._fleet = Fleet(spec, Locator(spec), key, config.mqtt)
        # Through its own broker the station is heard already, and must not count twice.
        if own not in spec.sources and not (config.mqtt and config.mqtt.broker in spec.sources):
            self._fleet.add(links.client("bearing", "status"))
        self.fixes: list[Fix] = []
        self.stations: Stations = []
        self._made_s: dict[int, float] = {}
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

    def _work(self) -> None:
        locator = self._fleet.locator
        while True:
            if self._fleet.step(patient=True):
                fixes, now_s = locator.fixes, time.monotonic()
                self._made_s = {id(fix): self._made_s.get(id(fix), now_s) for fix in fixes}
                self.fixes = fixes
            self.stations = locator.stations
            time.sleep(_TICK_S)
