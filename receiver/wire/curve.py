"""ZeroMQ CURVE: key files, and letting in only the keys on a list."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

from dsp.errors import InputError
from receiver.text.decoding import read_text
from receiver.wire.sockets import Socket


class KeyPair(NamedTuple):
    """Z85 text. A public file has no secret."""

    public: bytes
    secret: bytes | None


def write_keys(stem: Path) -> tuple[Path, Path]:
    """Write a new pair in ZeroMQ's certificate format; return the public and the secret file."""
    public, secret = zmq.curve_keypair()
    text = f'curve\n    public-key = "{public.decode()}"\n'
    files = {
        Path(f"{stem}.key"): (text, 0o644),
        Path(f"{stem}.key_secret"): (f'{text}    secret-key = "{secret.decode()}"\n', 0o600),
    }
    for path in files:
        if os.path.lexists(path):
            raise InputError(f"{path}: exists already, and a key is never replaced")
    for path, (content, mode) in files.items():
        try:
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
                file.write(content)
        except OSError as error:
            raise InputError(f"{path}: cannot write: {error.strerror}") from None
    first, second = files
    return first, second


def read_keys(path: Path, *, secret: bool = False) -> KeyPair:
    """Read a certificate, or raise `InputError`."""
    pattern = r"""^[ \t]*(public|secret)-key[ \t]*=[ \t]*["']([!-~]{40})["']"""
    found = {
        kind: key.encode() for kind, key in re.findall(pattern, read_text(path, 1 << 20), re.M)
    }
    if "public" not in found or (secret and "secret" not in found):
        raise InputError(f"{path}: holds no {'secret' if secret else 'public'} key from gonio keys")
    try:
        z85.decode(b"".join(found.values()))
        matches = "secret" not in found or zmq.curve_public(found["secret"]) == found["public"]
    except Exception:  # What a bad key raises depends on pyzmq's version.
        matches = False
    if not matches:
        raise InputError(f"{path}: the key is damaged")
    return KeyPair(found["public"], found.get("secret"))


def as_client(sock: Socket, own: KeyPair, server: KeyPair) -> None:
    """Make a socket prove who it is, and accept only this server."""
    sock.curve_publickey, sock.curve_secretkey = own.public, own.secret or b""
    sock.curve_serverkey = server.public


class Gatekeeper:
    """Lets only the allowed keys into this process's servers."""

    def __init__(self, own: KeyPair, allowed: Iterable[KeyPair]) -> None:
        from zmq.auth.thread import ThreadAuthenticator

        self._own, self._allowed = own, {pair.public for pair in (own, *allowed)}
        self._authenticator = ThreadAuthenticator()
        self._authenticator.configure_curve_callback("gonio", self)
        self._authenticator.start()

    def callback(self, _domain: str, key: bytes) -> bool:
        """Say whether a client's key is allowed. The authenticator calls this."""
        return key in self._allowed

    def guard(self, sock: Socket) -> None:
        """Make a socket, before it is bound, admit only the allowed keys."""
        sock.curve_secretkey, sock.curve_server = self._own.secret or b"", True
        sock.zap_domain = b"gonio"

    def close(self) -> None:
        """Stop answering. Close the sockets first."""
        self._authenticator.stop()
