"""Sends alerts to webhooks and through Apprise. A dead receiver holds up only its own."""

import http.client
import logging
import time
from base64 import b64encode
from collections.abc import Callable
from contextlib import closing
from functools import partial
from queue import Full, Queue
from threading import Thread
from typing import Any
from urllib.parse import unquote, urlsplit

import msgspec

from dsp.errors import InputError
from receiver.config.watch import Rule
from receiver.model.messages import Alert
from receiver.text.environment import install_hint, one_line

_TIMEOUT_S, _DELAYS_S, _MOST_WAITING = 5.0, (1, 2, 4, 8, 16, 32), 100
_FAILURES = OSError, ValueError, http.client.HTTPException

Payload = dict[str, Any]
log = logging.getLogger("gonio")


def _post(url: str, payload: Payload) -> None:
    """A redirection is not followed: the alert goes to the address given, or nowhere."""
    parts, headers = urlsplit(url), {"Content-Type": "application/json"}
    if parts.username:
        secret = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
        headers["Authorization"] = f"Basic {b64encode(secret.encode()).decode()}"
    kind = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
    with closing(kind(parts.hostname or "", parts.port, timeout=_TIMEOUT_S)) as connection:
        path = (parts.path or "/") + f"?{parts.query}" * bool(parts.query)
        connection.request("POST", path, msgspec.json.encode(payload), headers)
        if not 200 <= (status := connection.getresponse().status) < 300:
            raise OSError(f"it answers {status}")


def _apprise(url: str, name: str) -> Callable[[Payload], None]:
    try:
        import apprise
    except ImportError:
        raise InputError(
            f"alert {name!r}: apprise is not installed: {install_hint('apprise')}"
        ) from None
    logging.getLogger("apprise").setLevel(logging.CRITICAL)  # Its lines can hold secrets.
    if not (service := apprise.Apprise()).add(url):
        raise InputError(f"alert {name!r}: Apprise cannot read its {url.partition(':')[0]} address")

    def notify(payload: Payload) -> None:
        title = f"{payload['station']}: {payload['alert']}"
        if not service.notify(payload["text"], title, body_format="text"):
            raise OSError("it did not take the message")

    return notify


class Courier:
    """One receiver. Each alert is tried seven times within about a minute, and then given up."""

    def __init__(
        self, name: str, send: Callable[[Payload], None], failed: Callable[[str], None]
    ) -> None:
        self._name, self._send, self._failed = name, send, failed
        self._waiting: Queue[Payload] = Queue(_MOST_WAITING)
        Thread(target=self._work, daemon=True).start()

    def offer(self, payload: Payload) -> None:
        """Queue an alert."""
        try:
            self._waiting.put_nowait(payload)
        except Full:
            log.warning("%s: too many alerts are waiting; one is dropped", self._name)
            self._failed("too many alerts are waiting")

    def wait(self, deadline: float) -> None:
        """Give what is waiting until then to go out."""
        while self._waiting.unfinished_tasks and time.monotonic() < deadline:
            time.sleep(0.02)

    def _work(self) -> None:
        while True:
            payload = self._waiting.get()
            for delay_s in (*_DELAYS_S, None):
                try:
                    self._send(payload)
                    break
                except _FAILURES as error:
                    if delay_s in (_DELAYS_S[0], None):
                        outcome = "trying again" if delay_s else "given up"
                        log.warning("%s: %s; %s", self._name, one_line(error), outcome)
                    if not delay_s:
                        self._failed(_cause(error))
                    time.sleep(delay_s or 0)
            self._waiting.task_done()


def _cause(error: Exception) -> str:
    if isinstance(error, ConnectionRefusedError | TimeoutError):
        return "nothing answers at that address"
    return one_line(getattr(error, "strerror", None) or error)


def _receivers(rule: Rule) -> list[tuple[str, Callable[[Payload], None]]]:
    found = [("apprise", _apprise(url, rule.name)) for url in rule.apprise]
    return found + ([("webhook", partial(_post, rule.webhook))] if rule.webhook else [])


def couriers(rule: Rule, failed: Callable[[str], None] = lambda _: None) -> list[Courier]:
    """Return a rule's receivers, or raise `InputError`. `failed` gets why an alert is given up."""
    name = one_line(f"alert {rule.name!r}")
    return [Courier(f"{name}: {kind}", send, failed) for kind, send in _receivers(rule)]


def send_test(rule: Rule, station: str) -> list[str]:
    """Try each of a rule's receivers once. Return why each failed, or nothing if it did not."""
    alert = Alert(station=station, time_ns=time.time_ns(), alert=rule.name, text="This is a test.")
    failures = []
    for _, send in _receivers(rule):
        try:
            send(msgspec.structs.asdict(alert) | {"test": True})
            failures.append("")
        except _FAILURES as error:
            failures.append(_cause(error))
    return failures
