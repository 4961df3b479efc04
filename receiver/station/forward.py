"""The process that passes a station's output on to MQTT and TAK."""

import time
from contextlib import ExitStack, closing

from dsp.errors import InputError
from receiver.config.outputs import Tak
from receiver.link.lifecycle import Stop, notify
from receiver.link.links import Links
from receiver.model.fix import Fix
from receiver.model.messages import Alert, Bearing, Status
from receiver.outputs import cot
from receiver.outputs.mqtt import Publisher
from receiver.outputs.tracks import Tracks

_TICK_S = 0.2
_DELETIONS = 2  # Periods for which one is repeated, since an event can be lost on the way.


class _TakFeed:
    """Sends the station, and each source heard since the last time, once a period."""

    def __init__(self, spec: Tak) -> None:
        self._spec, self._sender, self._tracks = spec, cot.TakSender(spec), Tracks()
        self._status: Status | None = None
        self._fixes: dict[int, Fix] = {}
        self._sent_s = 0.0
        self._drawn: dict[str, float] = {}
        """When each line that may be on a map was last sent."""

    def take(self, messages: list[Bearing | Status | Fix]) -> None:
        now_s = time.monotonic()
        self._tracks.take([one for one in messages if isinstance(one, Bearing)], now_s)
        self._status = [self._status, *(one for one in messages if isinstance(one, Status))][-1]
        self._fixes |= {one.emitter: one for one in messages if isinstance(one, Fix)}
        if now_s - self._sent_s < self._spec.period_s:
            return
        status, self._status = self._status, None
        if status and status.latitude_deg is not None and status.longitude_deg is not None:
            place = status.latitude_deg, status.longitude_deg
            self._sender.send(cot.station_event(status.station, place, status.state, self._spec))
        while self._fixes:
            self._sender.send(cot.fix_event(self._fixes.popitem()[1], self._spec))
        self._tracks.forget(now_s, status.bearings if status else None)
        for track in self._tracks:
            latitude, longitude = track.latest.latitude_deg, track.latest.longitude_deg
            if track.heard_s > self._sent_s and latitude is not None and longitude is not None:
                self._sender.send(cot.bearing_event(track, (latitude, longitude), self._spec))
                self._drawn[cot.line_uid(track)] = now_s
        for uid, drawn_s in list(self._drawn.items()):
            overdue_s = now_s - drawn_s - self._spec.stale_s
            if overdue_s > 0:
                self._sender.send(cot.delete_event(uid, self._spec))
            if overdue_s > _DELETIONS * self._spec.period_s:
                del self._drawn[uid]
        self._sent_s = now_s

    def close(self) -> None:
        for uid in self._drawn:
            self._sender.send(cot.delete_event(uid, self._spec))
        self._sender.close()


def forward(links: Links, stop: Stop) -> None:
    """Serve until stopped."""
    config = links.config
    if not (config.mqtt or config.tak):
        raise InputError(
            f"{links.path}: has neither [mqtt] nor [tak], so there is nothing to forward"
        )
    with ExitStack() as stack:
        client = stack.enter_context(
            links.client("bearing", "transmission", "status", "alert", "fix")
        )
        mqtt = config.mqtt and stack.enter_context(
            closing(Publisher(config.mqtt, config.station.name))
        )
        tak = config.tak and stack.enter_context(closing(_TakFeed(config.tak)))
        notify("READY=1")
        while True:
            stopping, messages, deadline = bool(stop), [], time.monotonic() + _TICK_S
            while (left_s := deadline - time.monotonic()) > 0:
                if isinstance(message := client.receive(left_s), Bearing | Status | Fix):
                    messages.append(message)
                if mqtt and isinstance(message, Bearing | Status | Alert | Fix):
                    mqtt.send(message)
            if tak:
                tak.take(messages)
            notify("STOPPING=1" if stopping else "WATCHDOG=1")
            if stopping:
                return
