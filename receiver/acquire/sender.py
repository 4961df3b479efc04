"""Publishes a source's blocks as an IQ stream."""

import zmq

from receiver.acquire.sources.base import Source
from receiver.link.lifecycle import Stop
from receiver.wire import iq
from receiver.wire.sockets import Socket, bind, open_socket

_QUEUE_BLOCKS = 64
_JOIN_MS = 300


def open_sender(endpoint: str) -> Socket:
    """Bind an IQ stream's socket, or raise `InputError`."""
    sock = open_socket(zmq.XPUB, sndhwm=_QUEUE_BLOCKS, maxmsgsize=1024)
    bind(sock, endpoint)
    return sock


def stream(source: Source, sock: Socket, stop: Stop) -> None:
    """Send until the source ends or a stop is asked for, and close the socket."""
    sock.poll(_JOIN_MS)  # A station that is already waiting should not miss the first block.
    try:
        while not stop:
            if block := source.read(0.1):
                sock.send_multipart(iq.encode(block), copy=False)
            while sock.poll(0):
                sock.recv()
    except EOFError:
        sock.linger = 1000
    finally:
        sock.close()
