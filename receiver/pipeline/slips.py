"""Notices from the bearings that a channel may have slipped out of alignment."""

from collections import deque
from statistics import median

from dsp.types import Reals
from receiver.model.messages import Status

_HISTORY, _ENOUGH, _SIGNALS = 30, 3, 512
_CHANNEL_HZ = 5e3
_JUMP = 2.0  # Over the worst misfit in the history.
_LEAST_JUMP = 5e-4  # A slip that leaves less moves a bearing by about a degree at most.
_FIRST_PAUSE_NS, _LONGEST_PAUSE_NS = 10**9, 60 * 10**9


class SlipWatch:
    """A slip spoils the fit of every signal at once, whereas an echo spoils only its own.

    With one signal on the air the two look alike, so a check against the reference decides.
    While checks find nothing wrong, they are asked for ever more seldom.
    """

    def __init__(self, tolerance_deg: float) -> None:
        self._tolerance_deg = tolerance_deg
        self._own: dict[int, deque[float]] = {}
        self._all: deque[float] = deque(maxlen=10 * _HISTORY)
        self._doubt_ns: int | None = None
        """When the bearings first looked wrong, if no check has been made since."""
        self._asked_ns: int | None = None
        self._pause_ns = _FIRST_PAUSE_NS
        self._now_ns = 0
        self._jumped = False

    def in_doubt(self, time_ns: int, frequency_hz: Reals, misfit: Reals) -> bool:
        """Take an integration's sources, and say whether most signals suddenly fit worse."""
        best: dict[int, float] = {}
        for hertz, value in zip(frequency_hz.tolist(), misfit.tolist(), strict=True):
            channel = round(hertz / _CHANNEL_HZ)
            best[channel] = min(value, best.get(channel, 1.0))
        jumps = [
            value > _JUMP * max(history) + _LEAST_JUMP
            for channel, value in best.items()
            if (history := self._history(channel))
        ]
        self._now_ns, self._jumped = time_ns, bool(jumps) and median(jumps) >= 0.5
        if self._jumped:
            self._doubt_ns = self._doubt_ns or time_ns
            return True
        for channel, value in best.items():
            self._own[channel] = self._own.pop(channel, deque(maxlen=_HISTORY))
            self._own[channel].append(value)
            self._all.append(value)
        while len(self._own) > _SIGNALS:
            del self._own[next(iter(self._own))]
        return False

    def wants_check(self) -> bool:
        """Say whether to ask for a check now."""
        waited = self._asked_ns is None or abs(self._now_ns - self._asked_ns) >= self._pause_ns
        if not (self._jumped and waited):
            return False
        self._asked_ns = self._now_ns
        return True

    def report(self, status: Status) -> None:
        """Learn from a status whether a check has been made, and otherwise add the doubt to it."""
        state = status.alignment
        if self._doubt_ns is None or state is None or state.age_s is None:
            return
        if status.time_ns - state.age_s * 1e9 < self._doubt_ns:
            if self._jumped and not status.reason:
                status.reason = "the signals suddenly fit worse, so the alignment will be checked"
            return
        needless = state.drift_deg is not None and state.drift_deg < self._tolerance_deg
        self._pause_ns = min(2 * self._pause_ns, _LONGEST_PAUSE_NS) if needless else _FIRST_PAUSE_NS
        self._doubt_ns = None
        if needless:  # The air has changed, and this is how the signals fit now.
            self._own.clear()
            self._all.clear()
            self._jumped = False

    def _history(self, channel: int) -> deque[float] | None:
        """Return a signal's own misfits, or for a new signal those of all the others."""
        for history in (*(self._own.get(channel + step) for step in (0, -1, 1)), self._all):
            if history and len(history) >= _ENOUGH:
                return history
        return None
