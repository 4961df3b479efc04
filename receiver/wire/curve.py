"""ZeroMQ CURVE: key files, and letting in only the keys on a list."""

import os
import re
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

from dsp.errors import InputError
from receiver.text.decoding import read_text
from receiver.wire.sockets import Socket, open_socket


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
    """Answers ZeroMQ's authentication requests (RFC 27) for this process's servers."""

    def __init__(self, own: KeyPair, allowed: Iterable[KeyPair]) -> None:
        self._own = own
        self._allowed = {z85.decode(pair.public) for pair in (own, *allowed)}
        requests = open_socket(zmq.REP)
        requests.bind("inproc://zeromq.zap.01")
        threading.Thread(target=self._answer, args=[requests], daemon=True).start()

    def guard(self, sock: Socket) -> None:
        """Make a socket, before it is bound, admit only the allowed keys."""
        sock.curve_secretkey, sock.curve_server = self._own.secret or b"", True
        sock.zap_domain = b"gonio"

    def _answer(self, requests: Socket) -> None:
        with requests:
            try:
                while True:
                    version, number, *_, mechanism, key = requests.recv_multipart()
                    known = mechanism == b"CURVE" and key in self._allowed
                    verdict = [b"200", b"OK"] if known else [b"400", b"Unknown key"]
                    requests.send_multipart([version, number, *verdict, b"", b""])
            except zmq.ContextTerminated:
                pass
