"""Asking a running station's acquire stage to retune, and how it is."""

import time
from contextlib import suppress
from typing import Self

import msgspec
import zmq

from dsp.errors import InputError
from receiver.config.source import Frequency, Gain
from receiver.link.links import Links
from receiver.model.messages import Status

MAX_REQUEST_BYTES, MOST_HEARD = 1 << 16, 3000
_RETUNE_S = 30.0


class Request(msgspec.Struct, forbid_unknown_fields=True):
    """With no value, it only asks how things are."""

    center_hz: Frequency | None = None
    gain_db: Gain | None = None
    check_alignment: bool = False
    vet_hz: list[Frequency] = []
    """Refuse if one of these is beyond the radio's range, and change nothing."""
    resume: bool = False
    """Take a scan up again."""
    heard: list[tuple[float, float]] = []
    """The frequency and width of signals that a scan has found, so that it returns to them."""


class Reply(msgspec.Struct):
    """The acquire stage's state."""

    status: Status
    settled: bool
    """Whether samples with the last tuning that was asked for have been passed on."""
    refusal: str
    """Why the last tuning did not come about."""
    asked: tuple[float | None, float | None] | None = None
    """The last frequency and gain that were asked for since the stage started."""


class Remote:
    """A connection to a station's control socket."""

    def __init__(self, links: Links) -> None:
        self._socket = links.connect(
            "control", zmq.REQ, req_relaxed=1, req_correlate=1, immediate=1
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Disconnect."""
        self._socket.close()

    def tell(self, request: Request) -> None:
        """Send a request if the station can take it now, and wait for no reply."""
        with suppress(zmq.Again):
            self._socket.send(msgspec.msgpack.encode(request), zmq.NOBLOCK)

    def ask(self, request: Request, timeout_s: float = 5.0) -> Reply | None:
        """Return the station's reply, or None if no station is there."""
        if not self._socket.poll(round(1000 * min(timeout_s, 1.0)), zmq.POLLOUT):
            return None
        self._socket.send(msgspec.msgpack.encode(request))
        if not self._socket.poll(round(1000 * timeout_s)):
            return None
        try:
            return msgspec.msgpack.decode(self._socket.recv(), type=Reply)
        except ValueError as error:
            raise InputError(f"the control socket is not a station's: {error}") from None


def retune(links: Links, center_hz: float | None, gain_db: float | None) -> Status:
    """Retune a station, and return its status once it runs at the new tuning."""
    deadline = time.monotonic() + _RETUNE_S
    with Remote(links) as remote:
        reply = remote.ask(request := Request(center_hz, gain_db))
        if reply is None:
            raise InputError(f"{links.path}: no station with this config is running for this user")
        while True:
            if reply and reply.asked is None and not reply.refusal:  # It has started anew.
                reply = remote.ask(request)
            if reply and reply.refusal:
                raise InputError(f"{links.path}: cannot tune: {reply.refusal}")
            if reply and reply.asked != (center_hz, gain_db):
                raise InterruptedError("someone else has retuned the station meanwhile")
            if reply and reply.settled and reply.status.state == "running":
                return reply.status
            if time.monotonic() > deadline:
                state = f"is still {reply.status.state}: {reply.status.reason}" if reply else ""
                raise TimeoutError(f"the station took the tuning, but {state or 'has stopped'}")
            time.sleep(0.1)
            reply = remote.ask(Request())


def resume_scan(links: Links) -> None:
    """Have a station take its scan up again."""
    with Remote(links) as remote:
        reply = remote.ask(Request(resume=True))
    if reply is None:
        raise InputError(f"{links.path}: no station with this config is running for this user")
    if reply.refusal:
        raise InputError(f"{links.path}: {reply.refusal}")


def require_tunable(links: Links, centers_hz: list[float]) -> None:
    """Raise `InputError` if a running station knows one of these to be beyond its radio."""
    if not centers_hz:
        return
    with Remote(links) as remote:
        reply = remote.ask(Request(vet_hz=[min(centers_hz), max(centers_hz)]))
    if reply and reply.refusal:
        raise InputError(reply.refusal)
