"""The output stream through an MQTT broker, as JSON.

Topics are `PREFIX/STATION/status` and `PREFIX/STATION/bearing/MHZ`, so that a subscriber can
take a part of the band from a whole fleet.
"""

import logging
import secrets
import sys
import time
from collections import deque
from contextlib import suppress
from typing import Any
from urllib.parse import quote

import msgspec

from dsp.errors import InputError
from receiver.config.outputs import Mqtt, broker_address
from receiver.model.fix import Fix
from receiver.model.messages import Alert, Bearing, Status, Transmission
from receiver.outputs.tls import client_context
from receiver.text.decoding import read_text
from receiver.text.environment import install_hint, one_line

_KEEPALIVE_S, _LONGEST_DELAY_S = 10, 8
_UNSENT, _UNREAD = 5000, 100_000
_MOST_TOPICS, _LATE_ALERTS = 500, 100
_REFUSED = (134, 135)  # A bad user name or password; not authorised.

log = logging.getLogger("gonio")


def station_level(name: str) -> str:
    """Return a name as one level of a topic, with no separator or wildcard left in it."""
    return quote(name, safe="", errors="replace") or "%"


class _Connection:
    """Connects in the background, again and again, and logs each change once."""

    def __init__(self, spec: Mqtt) -> None:
        try:
            from paho.mqtt.client import Client
            from paho.mqtt.enums import CallbackAPIVersion
        except ImportError:
            raise InputError(f"MQTT needs paho-mqtt: {install_hint('paho-mqtt')}") from None
        self._broker, self._address = spec.broker, broker_address(spec.broker)
        self._client = client = Client(CallbackAPIVersion.VERSION2, f"gonio{secrets.token_hex(8)}")
        self._trouble, self._closing = "", False
        self.refusal = ""
        """Set while the broker turns these credentials away."""
        password = spec.password
        if spec.password_file:
            password = read_text(spec.password_file, 1 << 20).strip("\n")
        if spec.username:
            client.username_pw_set(spec.username, password)
        if self._address.scheme == "mqtts":
            client.tls_set_context(client_context(spec))
        client.reconnect_delay_set(1, _LONGEST_DELAY_S)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_connect_fail = self._on_fail

    def close(self) -> None:
        """Disconnect. The thread is not waited for, since it may be looking up a name."""
        self._closing = True
        self._client.disconnect()

    def _start(self) -> None:
        self._client.connect_async(self._address.host, self._address.port, _KEEPALIVE_S)
        self._client.loop_start()

    def _connected(self) -> None:
        """Called on each connection."""

    def _say(self, trouble: str) -> None:
        if trouble != self._trouble and not self._closing:
            text = f"{trouble}; trying again" if trouble else "connected"
            log.warning("%s: %s", self._broker, one_line(text))
        self._trouble = trouble

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        self.refusal = f"{self._broker} refuses this client: {reason}" * (reason.value in _REFUSED)
        if reason.is_failure:
            self._say(f"refused: {reason}")
        else:
            self._say("")
            self._connected()

    def _on_disconnect(self, *_: Any) -> None:
        self._say(self._trouble or "the connection is lost")

    def _on_fail(self, *_: Any) -> None:
        error = sys.exception()  # paho calls this while it handles the error.
        self._say(f"cannot connect: {getattr(error, 'strerror', None) or error}")


class Publisher(_Connection):
    """While the broker is away or slow, bearings are dropped: late ones would mislead."""

    def __init__(self, spec: Mqtt, station: str) -> None:
        super().__init__(spec)
        self._root = f"{self._address.path}/{station_level(station)}"
        self._offline = Status(station=station, state="offline", reason="the connection was lost")
        self._status: Status | None = None
        self._queued = self._written = 0
        self._client.will_set(f"{self._root}/status", msgspec.json.encode(self._offline), 1, True)
        self._client.max_queued_messages_set(_LATE_ALERTS)
        self._client.on_publish = self._on_publish
        self._start()

    def send(self, message: Bearing | Status | Alert | Fix) -> None:
        """Queue a message."""
        if isinstance(message, Status):
            self._status = message
        if isinstance(message, Alert):  # An alert is worth having late, so it waits for the broker.
            self._queued += 1
            self._publish(message, 1)
        elif self._client.is_connected() and self._queued - self._written < _UNSENT:
            self._queued += 1
            self._publish(message, 0)

    def close(self) -> None:
        """Leave a status that says that the station has stopped."""
        if self._client.is_connected():
            self._offline.time_ns, self._offline.reason = time.time_ns(), "the station has stopped"
            with suppress(RuntimeError, ValueError):
                self._publish(self._offline, 1).wait_for_publish(1.0)
        super().close()
        deadline = time.monotonic() + 0.5
        while self._client.socket() and time.monotonic() < deadline:  # Or the will would follow.
            time.sleep(0.01)

    def _publish(self, message: Bearing | Status | Alert | Fix, quality: int) -> Any:
        kept = isinstance(message, Status)
        end = message.topic.decode()
        if isinstance(message, Bearing | Fix):
            end += f"/{message.frequency_hz // 1e6:.0f}"
        return self._client.publish(
            f"{self._root}/{end}", msgspec.json.encode(message), quality, kept
        )

    def _connected(self) -> None:
        self._written = self._queued
        if self._status:
            self.send(self._status)

    def _on_publish(self, *_: Any) -> None:
        self._written += 1


class Subscriber(_Connection):
    """Every station's bearings and transmissions in a band, and their statuses."""

    def __init__(
        self, spec: Mqtt, band_hz: tuple[float, float] | None, *, everything: bool = False
    ) -> None:
        """With `everything`, alerts come too."""
        super().__init__(spec)
        levels = range(int(band_hz[0] // 1e6), int(band_hz[1] // 1e6) + 1) if band_hz else ()
        bands = [*map(str, levels)] if 0 < len(levels) <= _MOST_TOPICS else ["+"]
        ends = [f"{kind}/{band}" for kind in ("bearing", "transmission") for band in bands]
        ends += ["alert"] * everything
        self._topics = [f"{self._address.path}/+/{end}" for end in ["status", *ends]]
        self._unread: deque[Bearing | Status | Alert] = deque(maxlen=_UNREAD)
        self._decoders: dict[str, msgspec.json.Decoder[Any]] = {
            kind.topic.decode(): msgspec.json.Decoder(kind)
            for kind in (Bearing, Transmission, Status, Alert)
        }
        self._client.on_message = self._on_message
        self._start()

    def receive(self, timeout_s: float) -> Bearing | Status | Alert | None:
        """Return the next message if there is one now. Raises `PermissionError`."""
        if self.refusal:
            raise PermissionError(self.refusal)
        return self._unread.popleft() if self._unread else None

    def _say(self, trouble: str) -> None:
        if not self.refusal:
            super()._say(trouble)

    def _connected(self) -> None:
        self._client.subscribe([(topic, 0) for topic in self._topics])

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        with suppress(ValueError, LookupError, RecursionError):
            decoder = self._decoders[message.topic[len(self._address.path) :].split("/")[2]]
            self._unread.append(decoder.decode(message.payload))
