"""Runs a decoder's program on some samples, within limits of time and output."""

import os
import shutil
import signal
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from threading import Timer
from typing import BinaryIO

from receiver.text.strangers import plain_text

_MOST_OUTPUT, _LAST_WORDS = 1 << 18, 400
_NICENESS = 10  # Bearings come first.


class DecoderError(Exception):
    """The program failed. `output` is what it wrote before."""

    def __init__(self, reason: str, output: bytes = b"") -> None:
        super().__init__(reason)
        self.output = output


def _in_memory(content: bytes = b"") -> BinaryIO:
    """Return a file that no full disk can refuse, and that is gone with its last reader."""
    file = open(os.memfd_create("gonio-decoder"), "w+b")  # noqa: SIM115  The caller closes it.
    file.write(content)
    file.seek(0)
    return file


class Program:
    """Each run is a process of its own. So a crash or a hang costs no more than one clip."""

    def __init__(self, name: str, package: str = "") -> None:
        self._name, self._package = name, package
        self._process: subprocess.Popen[bytes] | None = None

    def missing(self) -> str:
        """Return what is to be done if the program is not there."""
        if shutil.which(self._name):
            return ""
        advice = f"; install Debian's {self._package}" if self._package else ", or cannot be run"
        return f"{self._name} is not installed{advice}"

    def run(
        self, arguments: Sequence[str], content: bytes, seconds: float, facts: Mapping[str, str]
    ) -> bytes:
        """Return what it writes, or raise `DecoderError`. `facts` go into its environment."""
        with _in_memory(content) as samples, _in_memory() as complaints:
            try:
                self._process = process = subprocess.Popen(
                    [self._name, *arguments],
                    stdin=samples,
                    stdout=subprocess.PIPE,
                    stderr=complaints,
                    env={k: v for k, v in os.environ.items() if k != "NOTIFY_SOCKET"} | dict(facts),
                    process_group=0,
                )
            except OSError as error:
                reason = self.missing() or f"cannot run {self._name}: {error.strerror}"
                raise DecoderError(reason) from None
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, process.pid, _NICENESS)
            output, reason = self._read(process, seconds)
            if process.returncode and not reason:
                complaints.seek(max(complaints.seek(0, os.SEEK_END) - _LAST_WORDS, 0))
                last = complaints.read().decode(errors="replace").strip().rpartition("\n")[2]
                code = process.returncode
                reason = f"ended with status {code}" if code > 0 else f"crashed with signal {-code}"
                reason += f": {plain_text(last, 120)}" * bool(last)
        if reason:
            raise DecoderError(f"{self._name} {reason}", output[: output.rfind(b"\n") + 1])
        return output

    def kill(self) -> None:
        """End the run that is under way, with whatever it has started."""
        if process := self._process:
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)

    def _read(self, process: "subprocess.Popen[bytes]", seconds: float) -> tuple[bytes, str]:
        reasons: list[str] = []

        def give_up(reason: str) -> None:
            reasons.append(reason)
            self.kill()

        timer = Timer(seconds, give_up, [f"took more than {seconds:.3g} s, and was stopped"])
        timer.daemon = True
        timer.start()
        with process:
            assert process.stdout
            if len(output := process.stdout.read(_MOST_OUTPUT)) == _MOST_OUTPUT:
                give_up(f"wrote more than {_MOST_OUTPUT >> 10} kB, and was stopped")
        timer.cancel()
        self._process = None
        return output, reasons[0] if reasons else ""
