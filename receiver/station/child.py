"""A stage's process, seen from the supervisor."""

import os
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

_RUN = os.urandom(8).hex()  # Tells a restarted stage that it belongs to the same run.


class Child:
    """Starts a stage, and listens to its notifications."""

    def __init__(self, name: str, config_path: Path, config: bytes, address: str) -> None:
        self.name, self._address = name, address
        self.ready = False
        self.finished = False
        """Whether the stage reached the end of its samples."""
        self.message = ""
        """The stage's reason for refusing to run."""
        self.silent_s = 0.0
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(address)
        self._socket.setblocking(False)
        # -P keeps the working folder off the path. In a session of its own, the stage does not
        # get the terminal's Ctrl-C, and so is stopped in order.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "receiver.station.stage", name, str(config_path)],
            stdin=subprocess.PIPE,
            bufsize=0,
            env={**os.environ, "NOTIFY_SOCKET": address, "GONIO_RUN": _RUN},
            start_new_session=True,
        )
        with suppress(BrokenPipeError):
            if self.process.stdin:
                self.process.stdin.write(config)

    def listen(self, waited_s: float) -> int | None:
        """Take in what the stage has said, and return its exit status if it has ended."""
        status = self.process.poll()
        self.silent_s += waited_s
        with suppress(BlockingIOError):
            while True:
                key, _, value = self._socket.recv(4096).decode(errors="replace").partition("=")
                self.silent_s = 0.0
                self.ready |= key == "READY"
                self.finished |= key == "X_FINISHED"
                self.message = value if key == "STATUS" else self.message
        return status

    def ask_to_stop(self) -> None:
        """Send SIGTERM; a stage that has not started has nothing to wind up."""
        if self.ready:
            self.process.terminate()
        else:
            self.process.kill()

    def end(self, grace_s: float = 0.0) -> None:
        """Wait this long for the process to end, and then kill it."""
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(grace_s)
        self.process.kill()
        self.process.wait()
        if self.process.stdin:
            self.process.stdin.close()
        self._socket.close()
        Path(self._address).unlink(missing_ok=True)
