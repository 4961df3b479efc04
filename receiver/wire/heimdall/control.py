"""Sets frequency and gain through either firmware's control port."""

import json
import socket
import struct
import time
from dataclasses import dataclass, field
from io import BufferedReader
from typing import Any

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


@dataclass(frozen=True)
class Orders:
    """What to change. None leaves a thing as it is."""

    route_hz: list[int] = field(default_factory=list)
    """Frequencies to tune to in turn."""
    gain_db: float | None = None
    side_by_side: bool | None = None
    """Version 2's wideband mode, in which each tuner takes a band of its own."""
    delay_ms: int | None = None
    """How long version 2 waits after a retune before it calibrates."""


def control(
    address: tuple[str, int],
    version: int,
    channels: int,
    orders: Orders,
    timeout_s: float = _TIMEOUT_S,
) -> None:
    """Connect, give the orders, and leave the port free again.

    Blocks. Raises `OSError` if the firmware does not answer, and `InputError` if it refuses.
    """
    route_hz, gain_db = orders.route_hz, orders.gain_db
    tenths = None if gain_db is None else round(10 * nearest_gain_db(gain_db))
    with socket.create_connection(address, timeout_s) as sock, sock.makefile("rb") as replies:
        if version == 2:
            if orders.delay_ms:
                _v2(sock, replies, {"set_stability_delay": {"delay_ms": orders.delay_ms}})
            if orders.side_by_side:
                _v2(sock, replies, {"set_wideband_mode": {"enable": True}})
            for center_hz in route_hz:
                _v2(sock, replies, {"set_frequency": {"frequency": center_hz}})
            if tenths is not None:
                _v2(sock, replies, {"set_gain": {"gain": tenths / 10}})
            # This gathers the tuners on the last frequency, and calibrates there at once.
            if orders.side_by_side is False:
                _v2(sock, replies, {"set_wideband_mode": {"enable": False}})
            return
        commands = [b"INIT", *(b"FREQ" + struct.pack("<Q", center_hz) for center_hz in route_hz)]
        if tenths is not None:
            commands.append(b"GAIN" + struct.pack("<I", tenths) * min(channels, 31))
        for command in commands:
            sock.sendall(command.ljust(_MESSAGE_BYTES, b"\0"))
            if not replies.read(_MESSAGE_BYTES).startswith(b"FNSD"):
                raise ConnectionError(f"{command[:4].decode()} was not acknowledged")
        sock.sendall(b"EXIT".ljust(_MESSAGE_BYTES, b"\0"))


def _v2(sock: socket.socket, replies: BufferedReader, command: dict[str, dict[str, Any]]) -> None:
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
