"""The sockets that join a station's stages, and those that it offers to others."""

import re
from pathlib import Path

import zmq

from dsp.errors import InputError
from receiver.client import Client
from receiver.config import Config
from receiver.config.station import state_path
from receiver.wire.curve import Gatekeeper, as_client, read_keys
from receiver.wire.sockets import Socket, bind, connect, is_private, open_socket, private_path


class Links:
    """Makes the sockets that a config describes: `publish`, and the names in `[stages]`."""

    def __init__(self, config: Config, path: Path) -> None:
        self.config, self.path = config, path
        self._gatekeeper: Gatekeeper | None = None
        self._bound: list[str] = []

    def endpoint(self, name: str) -> str:
        """Return a socket's address."""
        if name == "publish":
            return self.config.publish.endpoint
        return getattr(self.config.stages, name) or f"ipc://{private_path(self.path, name)}"

    def local_endpoint(self, name: str) -> str:
        """Return the address to connect to. One bound on every interface is on loopback too."""
        return re.sub(r"^tcp://(\*|0\.0\.0\.0):", "tcp://127.0.0.1:", self.endpoint(name))

    def state(self, suffix: str) -> Path:
        """Return the path of a file that the station keeps for itself."""
        return state_path(self.path, suffix)

    def key(self, name: str) -> Path | None:
        """Return the station's key file, if this socket is secured with it."""
        security = self.config.security
        secured = security and self.endpoint(name).startswith("tcp") and not self._insecure(name)
        return security.key if security and secured else None

    def connect(self, name: str, kind: int, **options: int | bytes) -> Socket:
        """Return a socket that is connected to one of the station's."""
        sock = open_socket(kind, **options)
        if key := self.key(name):
            pair = read_keys(key, secret=True)
            as_client(sock, pair, pair)
        connect(sock, self.local_endpoint(name))
        return sock

    def client(self, *topics: str) -> Client:
        """Return a client of the station's output stream."""
        key = self.key("publish")
        return Client(self.local_endpoint("publish"), topics, key=key, server_key=key)

    def bind(self, name: str, kind: int, **options: int | bytes) -> Socket:
        """Return one of the station's sockets, or raise `InputError`."""
        sock, endpoint = open_socket(kind, **options), self.endpoint(name)
        try:
            if (key := self.key(name)) and self.config.security:
                self._gatekeeper = self._gatekeeper or Gatekeeper(
                    read_keys(key, secret=True), map(read_keys, self.config.security.allow)
                )
                self._gatekeeper.guard(sock)
            elif not self._insecure(name) and not is_private(endpoint):
                raise InputError(
                    f"{endpoint} is open to the network; that needs keys in [security] "
                    "(see gonio keys), or insecure = true"
                )
            bind(sock, endpoint)
        except InputError as error:
            sock.close()
            table = "publish" if name == "publish" else "stages"
            raise InputError(f"{self.path}: [{table}]: {error}") from None
        self._bound.append(endpoint)
        return sock

    def bind_open(self, table: str, endpoint: str, insecure: bool, **options: int) -> Socket:
        """Return a PUB socket for programs that cannot use keys, or raise `InputError`."""
        sock = open_socket(zmq.PUB, maxmsgsize=1024, **options)
        try:
            if not insecure and not is_private(endpoint):
                raise InputError(f"{endpoint} is open to the network; that needs insecure = true")
            bind(sock, endpoint)
        except InputError as error:
            sock.close()
            raise InputError(f"{self.path}: {table}: {error}") from None
        self._bound.append(endpoint)
        return sock

    def close(self) -> None:
        """Remove the files of the sockets that were bound."""
        if self._gatekeeper:
            self._gatekeeper.close()
        for endpoint in self._bound:
            if endpoint.startswith("ipc://"):
                Path(endpoint.removeprefix("ipc://")).unlink(missing_ok=True)

    def _insecure(self, name: str) -> bool:
        return (self.config.publish if name == "publish" else self.config.stages).insecure
