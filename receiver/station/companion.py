"""A process that a stage keeps running, so that it needs no unit or supervisor of its own."""

import logging
import os
import time

from receiver.config import pack_config
from receiver.link.links import Links
from receiver.station.child import Child
from receiver.wire.sockets import private_path

_HUNG_S, _RETRY_S, _GRACE_S = 60.0, 5.0, 2.0


class Companion:
    """Its crash or hang costs the stage nothing."""

    def __init__(self, name: str, links: Links) -> None:
        self._name, self._links = name, links
        self._child: Child | None = None
        self._start_at = 0.0
        self.attend(0.0)

    def attend(self, waited_s: float) -> None:
        """Start it, or start it again."""
        if child := self._child:
            if child.listen(waited_s) is None and child.silent_s < _HUNG_S:
                return
            cause = child.message or "has ended or hung"
            logging.getLogger("gonio").warning("%s: %s; restarting", self._name, cause)
            child.end()
            self._child, self._start_at = None, time.monotonic() + _RETRY_S
        elif time.monotonic() >= self._start_at:
            path = self._links.path
            (address := private_path(path, f"{self._name[:2]}{os.getpid()}")).unlink(
                missing_ok=True
            )
            self._child = Child(self._name, path, pack_config(self._links.config), str(address))

    def close(self) -> None:
        """Stop it."""
        if self._child:
            self._child.ask_to_stop()
            self._child.end(_GRACE_S)
