"""Cursor-on-Target events for TAK, and their way to the one address configured."""

import logging
import queue
import socket
import ssl
import threading
import time
from contextlib import suppress
from typing import Any
from xml.etree.ElementTree import Element

from dsp.classify.traits import modulation_word
from receiver.config.outputs import Tak
from receiver.model.fix import Fix
from receiver.model.geodesy import Place, destination
from receiver.outputs.markup import child, document, legal, timestamp
from receiver.outputs.tls import client_context
from receiver.outputs.tracks import Track
from receiver.text.environment import one_line

_UNKNOWN = 9999999.0
_ORANGE = -32736  # ARGB, as a signed number.
_QUEUE_EVENTS = 2000
_TIMEOUT_S, _RETRY_S = 5.0, 2.0


def _event(
    uid: str, kind: str, name: str, place: Place, time_ns: int, spec: Tak, error_m: float = _UNKNOWN
) -> tuple[Element, Element]:
    now_ns = time.time_ns()
    root = Element("event", version="2.0", uid=legal(uid), type=kind, how="m-p")
    root.set("time", timestamp(now_ns))
    root.set("start", timestamp(min(time_ns, now_ns)))
    root.set("stale", timestamp(now_ns + round(spec.stale_s * 1e9)))
    child(
        root,
        "point",
        lat=f"{place[0]:.7f}",
        lon=f"{place[1]:.7f}",
        hae=_UNKNOWN,
        ce=error_m,
        le=_UNKNOWN,
    )
    detail = child(root, "detail")
    child(detail, "contact", callsign=name)
    return root, detail


def station_event(name: str, place: Place, state: str, spec: Tak) -> bytes:
    """Return a friendly ground sensor."""
    root, detail = _event(f"gonio.{name}", "a-f-G-E-S", name, place, time.time_ns(), spec)
    child(detail, "remarks", state)
    return document(root)


def line_uid(track: Track) -> str:
    """Return what TAK calls a source's line of bearing."""
    return f"gonio.{track.latest.station}.{track.number}"


def delete_event(uid: str, spec: Tak) -> bytes:
    """Return an order to remove a drawn line. ATAK keeps those after they have gone stale."""
    root, detail = _event(f"{uid}.delete", "t-x-d-d", "", (0.0, 0.0), time.time_ns(), spec)
    detail.clear()
    child(detail, "link", uid=uid, relation="none", type="u-d-f")
    child(detail, "__forcedelete")
    return document(root)


def bearing_event(track: Track, place: Place, spec: Tak) -> bytes:
    """Return a drawn line from the station along a source's bearing."""
    last = track.latest
    name = f"{last.frequency_hz / 1e6:.4f} MHz from {last.station}"
    name = f"{track.identity}, {name}" if track.identity else name
    root, detail = _event(line_uid(track), "u-d-f", name, place, last.time_ns, spec)
    for latitude, longitude in (place, destination(place, track.bearing_deg, spec.range_m)):
        child(detail, "link", point=f"{latitude:.7f},{longitude:.7f}")
    child(detail, "strokeColor", value=_ORANGE)
    child(detail, "strokeWeight", value=3.0)
    notes = [f"Bearing {track.bearing_deg:.1f}", f"sigma {last.sigma_deg:.2f}", *last.flags]
    notes.append(modulation_word(last.modulation))
    child(detail, "remarks", ", ".join(filter(None, notes)))
    return document(root)


def fix_event(fix: Fix, spec: Tak) -> bytes:
    """Return an unknown ground contact, with its ellipse."""
    assert fix.place
    uid, error_m = f"gonio.fix.{fix.frequency_hz // 1e6:.0f}.{fix.emitter}", fix.semi_major_m or 0.0
    root, detail = _event(uid, "a-u-G", fix.name, fix.place, fix.time_ns, spec, error_m)
    shape = child(detail, "shape")
    axes_m = 2 * error_m, 2 * (fix.semi_minor_m or 0.0)  # ATAK takes them as whole axes.
    child(shape, "ellipse", major=axes_m[0], minor=axes_m[1], angle=fix.major_bearing_deg)
    if fix.moving:
        child(detail, "track", course=fix.course_deg, speed=fix.speed_m_s)
    child(detail, "remarks", ", ".join([f"Heard by {', '.join(fix.stations)}", *fix.flags]))
    return document(root)


class TakSender:
    """Sends from a thread, and drops events while the other end is away."""

    def __init__(self, spec: Tak) -> None:
        self._spec = spec
        self._context = client_context(spec) if spec.address.scheme == "tls" else None
        self._target: Any = None
        self._queue: queue.Queue[bytes | None] = queue.Queue(_QUEUE_EVENTS)
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def send(self, event: bytes) -> None:
        """Queue an event."""
        with suppress(queue.Full):
            self._queue.put_nowait(b'<?xml version="1.0" encoding="UTF-8"?>\n' + event)

    def close(self) -> None:
        """Send what is queued, if that is quick."""
        with suppress(queue.Full):
            self._queue.put_nowait(None)
        self._thread.join(1.0)

    def _work(self) -> None:
        sock, said, retry_at = None, "", 0.0
        while (event := self._queue.get()) is not None:
            if time.monotonic() < retry_at:
                continue
            try:
                sock = sock or self._open()
                self._write(sock, event)
                said = ""
            except OSError as error:
                if sock:
                    sock.close()
                sock, retry_at = None, time.monotonic() + _RETRY_S
                if said != (said := one_line(error.strerror or error)):
                    logging.getLogger("gonio").warning(
                        "%s: %s; trying again", self._spec.endpoint, said
                    )
        if sock:
            sock.close()

    def _open(self) -> socket.socket:
        scheme, host, port, _ = self._spec.address
        if scheme == "udp":
            family, *_, self._target = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
            return socket.socket(family, socket.SOCK_DGRAM)
        sock = socket.create_connection((host, port), _TIMEOUT_S)
        return self._context.wrap_socket(sock, server_hostname=host) if self._context else sock

    def _write(self, sock: socket.socket, event: bytes) -> None:
        if sock.type == socket.SOCK_DGRAM:
            sock.sendto(event, self._target)
            return
        sock.settimeout(0)
        # A server sends everyone's events back, and drops a client that does not read them.
        with suppress(BlockingIOError, ssl.SSLWantReadError):
            for _ in range(100):
                if not sock.recv(1 << 16):
                    raise ConnectionError("it closed the connection")
        sock.settimeout(_TIMEOUT_S)
        sock.sendall(event)
