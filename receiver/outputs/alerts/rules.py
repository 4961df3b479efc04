"""Decides when a rule fires. It has no socket or clock."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from math import inf

from dsp.track.motion import turn
from receiver.config.watch import Rule
from receiver.history.query import in_sector
from receiver.model.fix import Fix
from receiver.model.messages import Alert, Bearing, Status, Transmission
from receiver.model.reading import is_called
from receiver.pipeline.summary import HANG_NS, span_ns

_MOST_IN_A_HOLD_OFF = 10
_UNWELL_S, _SILENT_S = 5.0, 10.0
_STARTING_S = 30.0  # A radio's start and alignment take up to this long.
_MOST_REMEMBERED = 5000
_FLAGS = {
    "swept_tone": "with the swept tone of a distress beacon",
    "mains_keyed": "keyed at the mains frequency",
    "false_position": "which is not where it says it is",
}

Firing = tuple[Rule, Alert, Bearing | Fix | Status]


@dataclass
class _State:
    """One rule's memory. Its keys are emitters' numbers, or the station's states."""

    rule: Rule
    fired_s: dict[object, float] = field(default_factory=dict)
    episodes: dict[object, float] = field(default_factory=dict)
    """What the rule last answered for each, such as the start of a transmission."""
    recent_s: deque[float] = field(default_factory=lambda: deque([-inf], _MOST_IN_A_HOLD_OFF))
    held_off: int = 0

    def fires(self, key: object, episode: float, now_s: float) -> bool:
        if self.episodes.get(key) == episode:
            return False
        _keep(self.episodes, key, episode)
        if now_s - max(self.fired_s.get(key, -inf), self.recent_s[0]) < self.rule.hold_off_s:
            self.held_off += 1
            return False
        _keep(self.fired_s, key, now_s)
        self.recent_s.append(now_s)
        return True


def _keep(latest: dict[object, float], key: object, value: float) -> None:
    latest.pop(key, None)
    latest[key] = value
    if len(latest) > _MOST_REMEMBERED:
        del latest[next(iter(latest))]


def _inside(place: tuple[float, float], corners: Sequence[tuple[float, float]]) -> bool:
    """Count the edges that a line to the east crosses."""
    points = [
        (north - place[0], turn(east - corners[0][1]) - turn(place[1] - corners[0][1]))
        for north, east in corners
    ]
    edges = pairwise([*points, points[0]])
    return bool(
        sum((a > 0) != (b > 0) and x + (y - x) * a / (a - b) > 0 for (a, x), (b, y) in edges) % 2
    )


def _on_frequency(rule: Rule, hertz: float) -> bool:
    return not rule.frequency_hz or rule.frequency_hz[0] <= hertz <= rule.frequency_hz[1]


def _is_wanted(rule: Rule, one: Bearing) -> bool:
    return (
        _on_frequency(rule, one.frequency_hz)
        and (not rule.bearing_deg or in_sector(one.bearing_deg, *rule.bearing_deg))
        and (rule.min_snr_db is None or one.snr_db >= rule.min_snr_db)
        and (not rule.identity or is_called(one.identity, rule.identity))
        and rule.modulation in (None, one.modulation)
        and (not rule.flag or rule.flag in one.flags)
    )


class Rules:
    """A rule fires once for a transmission, and not again for that emitter within its hold-off."""

    def __init__(
        self, rules: Sequence[Rule], station: str, highest_known: int, now_s: float
    ) -> None:
        self._states, self._station = [_State(rule) for rule in rules if rule.enabled], station
        self._highest_known = highest_known
        self._starts_ns: dict[object, float] = {}
        self._ends_ns: dict[object, float] = {}
        self._status = Status(station=station, reason="the station has not started")
        self._status_s = self._state_s = self._unwell_s = now_s
        self._trouble = "starting"

    def bearing(self, one: Bearing, now_s: float) -> Iterator[Firing]:
        """Yield the alerts that a bearing sets off."""
        return self._heard(one, now_s, decoded=False)

    def transmission(self, one: Transmission, now_s: float) -> Iterator[Firing]:
        """Yield the alerts that have had to wait for a decoder."""
        return self._heard(one, now_s, decoded=True)

    def _heard(self, one: Bearing, now_s: float, *, decoded: bool) -> Iterator[Firing]:
        if "echo" in one.flags or one.withheld or (emitter := one.emitter) is None:
            return
        start_ns, end_ns = span_ns(one)
        began_ns = start_ns if decoded else self._began_ns(emitter, one)
        for state in self._states:
            rule = state.rule
            if (
                not (rule.health or rule.area)
                and rule.needs_decoding == decoded
                and _is_wanted(rule, one)
                and end_ns - began_ns >= 1e9 * (rule.min_duration_s or 0)
                and (not rule.new_emitter or emitter > self._highest_known)
                # Reports of one transmission agree on its start, but for rounding.
                and state.fires(emitter, 0 if rule.new_emitter else round(began_ns, -6), now_s)
            ):
                text = f"{one.frequency_hz / 1e6:.4f} MHz at {one.bearing_deg:.0f} degrees"
                notes = [one.identity, text, f"{one.snr_db:.0f} dB", _FLAGS.get(rule.flag or "")]
                yield self._firing(state, one, ", ".join(filter(None, notes)))

    def _began_ns(self, emitter: int, one: Bearing) -> float:
        """Return the start of the transmission that a bearing belongs to."""
        start_ns, end_ns = span_ns(one)
        if abs(start_ns - self._ends_ns.get(emitter, -inf)) > HANG_NS + 1e9 * one.duration_s:
            _keep(self._starts_ns, emitter, start_ns)
        _keep(self._ends_ns, emitter, end_ns)
        return self._starts_ns.setdefault(emitter, start_ns)

    def fix(self, fix: Fix, now_s: float) -> Iterator[Firing]:
        """Yield the alerts of a fix that has come into an area, or is back after a silence."""
        for state in self._states if fix.place else ():
            rule, seen = state.rule, ("seen", fix.emitter)
            if (
                fix.place
                and rule.area
                and _on_frequency(rule, fix.frequency_hz)
                and (not rule.identity or is_called(fix.identity, rule.identity))
                and _inside(fix.place, rule.area)
            ):
                away_s = now_s - state.episodes.get(seen, -inf)
                _keep(state.episodes, seen, now_s)
                if away_s > _SILENT_S and state.fires(fix.emitter, now_s, now_s):
                    text = f"{fix.name} at {fix.place[0]:.5f}, {fix.place[1]:.5f}"
                    text += f", within {fix.semi_major_m:.0f} m" + f", {fix.motion}" * fix.moving
                    yield self._firing(state, fix, text)

    def health(self, status: Status | None, now_s: float) -> Iterator[Firing]:
        """Take a status, or None as time passes. Yield the alerts of a trouble that has lasted."""
        if status:
            self._status, self._status_s = status, now_s
        elif now_s - self._status_s > _SILENT_S and self._status.state != "starting":
            reason, time_ns = "no word from the station", self._status.time_ns
            self._status = Status(
                station=self._station, time_ns=time_ns, state="silent", reason=reason
            )
        latest = self._status
        troubles = [
            (latest.state * (latest.state != "running"), latest.reason),
            (latest.drift, latest.drift_reason),
            ("history" * bool(latest.history_fault), latest.history_fault),
        ]
        trouble, reason = next(((name, why) for name, why in troubles if name), ("", ""))
        if not self._trouble:
            self._unwell_s = now_s
        if not self._trouble or self._trouble == "starting":
            self._state_s = now_s
        self._trouble = trouble
        # Starting is no trouble until it drags on, also where the station starts again and again.
        for state in self._states if trouble else ():
            given_s = state.rule.min_duration_s
            patience_s = _UNWELL_S if given_s is None else given_s
            long_enough = now_s - self._unwell_s >= max(patience_s, _STARTING_S) or (
                trouble != "starting" and now_s - self._state_s >= patience_s
            )
            if state.rule.health and long_enough and state.fires(trouble, self._unwell_s, now_s):
                yield self._firing(state, latest, f"{trouble}: {reason}")

    def _firing(self, state: _State, cause: Bearing | Fix | Status, text: str) -> Firing:
        keys = {
            name: getattr(cause, name) for name in Alert.__struct_fields__ if hasattr(cause, name)
        }
        keys |= {"station": self._station, "alert": state.rule.name, "held_off": state.held_off}
        state.held_off = 0
        return state.rule, Alert(**keys, text=text), cause
