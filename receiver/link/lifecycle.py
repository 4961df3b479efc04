"""Being asked to stop, and telling a supervisor how things are."""

import ctypes
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

_PR_SET_PDEATHSIG = 1
_LIBC = ctypes.CDLL(None)


@dataclass
class Stop:
    """True once the process should wind up."""

    asked: bool = False

    def __bool__(self) -> bool:
        return self.asked


@contextmanager
def stop_on_signals() -> Iterator[Stop]:
    """Turn Ctrl-C and SIGTERM into a flag, so that work ends between blocks."""
    stop = Stop()
    before = {
        number: signal.signal(number, lambda *_: setattr(stop, "asked", True))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def end_with_parent(number: int = signal.SIGTERM) -> None:
    """Have the kernel send this process a signal when its parent ends."""
    if sys.platform == "linux":
        _LIBC.prctl(_PR_SET_PDEATHSIG, int(number))


def follow_parent() -> None:
    """End this process when its parent does, however that died and even if this one hangs.

    The parent holds the other end of standard input.
    """
    end_with_parent(signal.SIGKILL)

    def wait() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def notify(text: str) -> None:
    """Send a line by systemd's notification protocol, which `gonio run` speaks too."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock, suppress(OSError):
            sock.setblocking(False)
            sock.sendto(text.encode(), "\0" + address[1:] if address[0] == "@" else address)
