"""Binding and connecting, with errors that a user can act on."""

import hashlib
import os
import socket
import tempfile
from pathlib import Path
from typing import Any

import zmq

from dsp.errors import InputError
from receiver.config.endpoint import check_endpoint, is_loopback

Socket = zmq.Socket[Any]

_SERVICE_FOLDER = Path("/run/gonio")  # Made by the systemd units, for their user.
# Notice within seconds a peer that vanished without closing its connection.
_KEEPALIVE = {
    "tcp_keepalive": 1,
    "tcp_keepalive_idle": 2,
    "tcp_keepalive_intvl": 1,
    "tcp_keepalive_cnt": 3,
}


def open_socket(kind: int, **options: int | bytes) -> Socket:
    """Return a socket with these options, that by default drops what is unsent on closing."""
    made: Socket = zmq.Context.instance().socket(kind)
    for name, value in {"linger": 0, **_KEEPALIVE, **options}.items():
        setattr(made, name, value)
    return made


def is_private(endpoint: str) -> bool:
    """Say whether only this machine can reach an endpoint."""
    host = endpoint.partition("://")[2].rpartition(":")[0]
    return endpoint.startswith("ipc://") or host == "lo" or is_loopback(host)


def bind(sock: Socket, endpoint: str) -> None:
    """Bind, or raise `InputError`."""
    check_endpoint(endpoint)
    if endpoint.startswith("ipc://"):
        _require_free(endpoint)
    sock.ipv6 = "[" in endpoint
    try:
        sock.bind(endpoint.replace("://localhost:", "://127.0.0.1:"))
    except zmq.ZMQError as error:
        cause = "the port is already in use" if error.errno == zmq.EADDRINUSE else error.strerror
        raise InputError(f"cannot listen on {endpoint}: {cause}") from None


def connect(sock: Socket, endpoint: str) -> None:
    """Connect, or raise `InputError`. The other end need not be there yet."""
    check_endpoint(endpoint)
    sock.ipv6 = "[" in endpoint
    try:
        sock.connect(endpoint)
    except zmq.ZMQError as error:
        raise InputError(f"cannot connect to {endpoint}: {error.strerror}") from None


def receive(sock: Socket) -> list[zmq.Frame]:
    """Return the frames of a message that has come, without copying them."""
    frames = [sock.recv(copy=False)]
    while frames[-1].more:
        frames.append(sock.recv(copy=False))
    return frames


def _require_free(endpoint: str) -> None:
    """ZeroMQ would silently take over a live socket's path, or delete an ordinary file."""
    path = Path(endpoint.removeprefix("ipc://"))
    if os.path.exists(path) and not path.is_socket():
        raise InputError(f"cannot listen on {endpoint}: a file of that name is in the way")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        try:
            probe.connect(str(path))
        except OSError:
            return
    raise InputError(f"cannot listen on {endpoint}: already in use; is this station running?")


def private_path(config_path: Path, name: str) -> Path:
    """Return a place for a socket or a note that only this user, with this config, will use."""
    folder = _SERVICE_FOLDER
    if not os.access(folder, os.W_OK):
        parent = tempfile.gettempdir()
        # A socket's path has about 100 bytes.
        folder = Path(parent if len(parent.encode()) < 50 else "/tmp", f"gonio-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        info = folder.lstat()
        if info.st_uid != os.getuid() or info.st_mode & 0o077:
            raise InputError(f"{folder}: is not private to this user; remove it")
    station = hashlib.sha256(os.fsencode(config_path.resolve())).hexdigest()[:16]
    return folder / f"{station}-{name}"


def free_port(wanted: int = 0) -> int:
    """Return this loopback port if it is free, and otherwise any free one."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", wanted))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])
