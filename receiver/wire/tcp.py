"""A plain TCP client that never blocks for longer than it is told to."""

import select
import socket
import threading
from concurrent.futures import Future
from contextlib import suppress

_CONNECT_S = 2.0


class TcpClient:
    """Connects in the background, since looking up a name can hang. Failures raise `OSError`."""

    def __init__(self, host: str, port: int) -> None:
        self._socket: Future[socket.socket] = Future()
        threading.Thread(target=self._connect, args=[host, port], daemon=True).start()

    def connected(self, timeout_s: float) -> bool:
        """Say whether the connection is made."""
        with suppress(TimeoutError):
            self._socket.exception(timeout_s)
        return self._socket.done() and bool(self._socket.result())

    def readable(self, timeout_s: float) -> bool:
        """Say whether anything has come, or the other end has closed."""
        poller = select.poll()
        poller.register(self._socket.result(), select.POLLIN)
        return bool(poller.poll(1000 * timeout_s))

    def receive_into(self, buffer: memoryview, timeout_s: float) -> int:
        """Return the number of bytes received, which is 0 if none came in time."""
        if not self.readable(timeout_s):
            return 0
        if count := self._socket.result().recv_into(buffer):
            return count
        raise ConnectionError("it closed the connection")

    def send(self, content: bytes) -> None:
        """Send a short message."""
        self._socket.result().sendall(content)

    def close(self) -> None:
        """Close, now or as soon as the connection is made."""

        def finish(future: Future[socket.socket]) -> None:
            with suppress(OSError):
                future.result().close()

        self._socket.add_done_callback(finish)

    def _connect(self, host: str, port: int) -> None:
        try:
            sock = socket.create_connection((host, port), _CONNECT_S)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            self._socket.set_result(sock)
        except OSError as error:
            self._socket.set_exception(error)
        except ValueError as error:  # A name that cannot be encoded.
            self._socket.set_exception(OSError(str(error)))
