"""Sets frequency and gain through either firmware's control port."""

import json
import socket
import struct
import time
from io import BufferedReader

from dsp.errors import InputError

_TIMEOUT_S = 15.0
_MESSAGE_BYTES = 128
_MAX_LINE_BYTES = 1 << 16
GAINS = (0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254, 280, 297, 328, 338,
         364, 372, 386, 402, 421, 434, 439, 445, 480, 496)  # fmt: skip
"""The tuner's gains in tenths of a decibel. The firmware acknowledges others, and ignores them."""


def nearest_gain_db(gain_db: float) -> float:
    """Return the nearest gain that the tuner has."""
    return min(GAINS, key=lambda gain: abs(gain - 10 * gain_db)) / 10


def control(
    address: tuple[str, int],
    version: int,
    channels: int,
    route_hz: list[int],
    gain_db: float | None,
) -> None:
    """Connect, tune to each frequency in turn, set any gain, and leave the port free again.

    Blocks. Raises `OSError` if the firmware does not answer, and `InputError` if it refuses.
    """
    tenths = None if gain_db is None else round(10 * nearest_gain_db(gain_db))
    with socket.create_connection(address, _TIMEOUT_S) as sock, sock.makefile("rb") as replies:
        if version == 2:
            for center_hz in route_hz:
                _v2(sock, replies, {"set_frequency": {"frequency": center_hz}})
            if tenths is not None:
                _v2(sock, replies, {"set_gain": {"gain": tenths / 10}})
            return
        commands = [b"INIT", *(b"FREQ" + struct.pack("<Q", center_hz) for center_hz in route_hz)]
        if tenths is not None:
            commands.append(b"GAIN" + struct.pack("<I", tenths) * min(channels, 31))
        for command in commands:
            sock.sendall(command.ljust(_MESSAGE_BYTES, b"\0"))
            if not replies.read(_MESSAGE_BYTES).startswith(b"FNSD"):
                raise ConnectionError(f"{command[:4].decode()} was not acknowledged")
        sock.sendall(b"EXIT".ljust(_MESSAGE_BYTES, b"\0"))


def _v2(sock: socket.socket, replies: BufferedReader, command: dict[str, dict[str, float]]) -> None:
    # The firmware searches the text, so it is written as its own client writes it.
    sock.sendall(json.dumps(command, separators=(",", ":")).encode() + b"\n")
    deadline = time.monotonic() + _TIMEOUT_S
    while time.monotonic() < deadline and (line := replies.readline(_MAX_LINE_BYTES)):
        try:
            reply = dict(json.loads(line))
        except (ValueError, TypeError, RecursionError):
            continue
        if reply.get("status") == "error":
            raise InputError(f"heimdall refuses: {str(reply.get('message'))[:200]}")
        if "status" in reply:  # The other lines are its twice-a-second broadcast.
            return
    raise ConnectionError("the command was not acknowledged")
