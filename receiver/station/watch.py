"""The process that raises alerts, keeps their clips, and stores fixes."""

import logging
import time
from contextlib import ExitStack, closing, suppress
from functools import partial

import zmq
from msgspec.structs import asdict

from receiver.history.keeper import Contributor, remembered
from receiver.link.lifecycle import Stop, notify
from receiver.link.links import Links
from receiver.link.tap import Tap
from receiver.model.fix import Fix
from receiver.model.messages import Bearing, Status, Transmission
from receiver.outputs.alerts.clips import Clips
from receiver.outputs.alerts.delivery import couriers
from receiver.outputs.alerts.mishaps import Mishaps
from receiver.outputs.alerts.rules import Firing, Rules
from receiver.station import internal
from receiver.text.environment import one_line

_TICK_S, _LAST_WORDS_S = 0.05, 1.5


class _Watch:
    def __init__(self, links: Links, stack: ExitStack) -> None:
        config, spec = links.config, links.config.history
        highest = max((one.emitter or 0 for one in remembered(config)), default=0)
        self._rules = Rules(config.alerts, config.station.name, highest, time.monotonic())
        mishaps = Mishaps(links.state("mishaps.json"))
        self._couriers = {
            id(rule): couriers(rule, partial(mishaps.note, rule.name, "not_delivered"))
            for rule in config.alerts
        }
        topics = {"transmission" if rule.needs_decoding else "bearing" for rule in config.alerts}
        self._client = stack.enter_context(links.client("status", "fix", *topics))
        # The estimator owns the output stream, so alerts go out through it.
        self._outbox = stack.enter_context(links.connect("estimate", zmq.PUSH, sndhwm=100))
        self._history = stack.enter_context(closing(Contributor(spec.file))) if spec else None
        self._clips = self._tap = None
        if spec and any(rule.keep and rule.enabled for rule in config.alerts):
            self._clips = stack.enter_context(closing(Clips(config, spec, mishaps)))
            self._tap = stack.enter_context(Tap(links))

    def step(self) -> None:
        deadline, blocks = time.monotonic() + _TICK_S, []
        while (left_s := deadline - time.monotonic()) > 0:
            if not self._tap:
                time.sleep(left_s)
            elif block := self._tap.read_packed(left_s):
                blocks.append(block)
        messages, now_s = self._client.waiting(), time.monotonic()
        bearings = [one for one in messages if type(one) is Bearing]
        told = [one for one in messages if isinstance(one, Transmission)]
        fixes = [one for one in messages if isinstance(one, Fix)]
        if self._clips:
            self._clips.take(blocks, bearings)
        if self._history:
            self._history.add(fixes)
        statuses: list[Status | None] = [one for one in messages if isinstance(one, Status)]
        for firings in (
            *(self._rules.bearing(one, now_s) for one in bearings),
            *(self._rules.transmission(one, now_s) for one in told),
            *(self._rules.fix(one, now_s) for one in fixes),
            *(self._rules.health(one, now_s) for one in statuses or [None]),
        ):
            for firing in firings:
                self._raise(firing)

    def finish(self) -> None:
        deadline = time.monotonic() + _LAST_WORDS_S
        for courier in (one for some in self._couriers.values() for one in some):
            courier.wait(deadline)

    def _raise(self, firing: Firing) -> None:
        rule, alert, cause = firing
        alert.time_ns = alert.time_ns or time.time_ns()  # No status may have come yet.
        if rule.keep and self._clips and isinstance(cause, Bearing):
            alert.clip = self._clips.start(rule, cause)
        logging.getLogger("gonio").info("alert: %s", one_line(f"{rule.name}: {alert.text}"))
        for courier in self._couriers[id(rule)]:
            courier.offer(asdict(alert) | asdict(cause) | {"time_ns": alert.time_ns})
        with suppress(zmq.Again):
            self._outbox.send_multipart(internal.encode(alert), zmq.NOBLOCK)
        if self._history:
            self._history.add([alert])


def watch(links: Links, stop: Stop) -> None:
    """Serve until stopped. With no rules it idles, since the page may add some."""
    with ExitStack() as stack:
        watcher = _Watch(links, stack)
        notify("READY=1")
        while not stop:
            watcher.step()
            notify("WATCHDOG=1")
        notify("STOPPING=1")
        watcher.step()
        watcher.finish()
