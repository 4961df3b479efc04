"""The sockets that join a station's stages, and its output."""

from dataclasses import dataclass
from pathlib import Path

import zmq

from dsp.errors import InputError
from receiver.config import Config
from receiver.wire.sockets import Socket, bind, connect, is_private, open_socket, private_endpoint

_CLIENT_QUEUE = 4000  # Messages held for a slow client; after that it misses some.
_MAX_ITEM_BYTES = 64 << 20


@dataclass(frozen=True)
class Links:
    """Makes the sockets that a config describes."""

    config: Config
    path: Path

    def endpoint(self, stage: str) -> str:
        """Return where a stage listens."""
        return getattr(self.config.stages, stage) or private_endpoint(self.path, stage)

    def to(self, stage: str, queue: int) -> Socket:
        """Return a socket that feeds a stage, and takes nothing while that stage is away."""
        sock = open_socket(zmq.PUSH, sndhwm=queue, immediate=1)
        connect(sock, self.endpoint(stage))
        return sock

    def into(self, stage: str, queue: int) -> Socket:
        """Return the socket on which a stage listens."""
        sock = open_socket(zmq.PULL, rcvhwm=queue, maxmsgsize=_MAX_ITEM_BYTES)
        return self._bind(sock, self.endpoint(stage), "stages", self.config.stages.insecure)

    def publisher(self) -> Socket:
        """Return the output stream's socket."""
        sock = open_socket(zmq.PUB, sndhwm=_CLIENT_QUEUE, maxmsgsize=1024)
        publish = self.config.publish
        return self._bind(sock, publish.endpoint, "publish", publish.insecure)

    def _bind(self, sock: Socket, endpoint: str, table: str, insecure: bool) -> Socket:
        try:
            if not insecure and not is_private(endpoint):
                raise InputError(f"{endpoint} is open to the network; that needs insecure = true")
            bind(sock, endpoint)
        except InputError as error:
            sock.close()
            raise InputError(f"{self.path}: [{table}]: {error}") from None
        return sock
