"""Watches known transmitters, to see whether the calibration still holds."""

from collections import deque
from dataclasses import dataclass, field
from math import inf
from statistics import median

from dsp.frequency import named_reach_hz
from dsp.track.motion import turn
from receiver.config.tables import Beacon
from receiver.model.geodesy import bearing_and_range
from receiver.model.messages import BeaconState, Bearing, Status

_WINDOW, _LEAST, _MOST_SENDERS = 100, 10, 20
_PAUSE_NS, _STALE_NS = 30 * 10**9, 600 * 10**9
_RESTATE_DEG, _ALIKE_DEG = 0.3, 5.0
_FAR_DEG, _STEADY_NS = 30.0, 60 * 10**9


@dataclass
class _Sender:
    """One of those who use a beacon's channel."""

    first_ns: int
    heard_ns: int
    emitter: int | None = None
    longest_pause_ns: int = 0
    errors_deg: deque[float] = field(default_factory=lambda: deque(maxlen=_WINDOW))
    fits: deque[tuple[float, bool]] = field(default_factory=lambda: deque(maxlen=_WINDOW))
    """Its misfits, and whether they were poor, while it had the channel to itself."""
    other: bool = False
    """It has been heard before or during a beacon that was in its place."""

    @property
    def error_deg(self) -> float:
        latest = self.errors_deg[-1]
        return turn(latest + median(turn(one - latest) for one in self.errors_deg))

    def is_about(self, now_ns: int) -> bool:
        patience_ns = min(max(_PAUSE_NS, 3 * self.longest_pause_ns), _STALE_NS)
        return abs(now_ns - self.heard_ns) <= patience_ns

    @property
    def steady(self) -> bool:
        """Whether it has been on for longer than people talk."""
        return self.heard_ns - self.first_ns > max(_STEADY_NS, 20 * self.longest_pause_ns)


class _Watch:
    def __init__(self, beacon: Beacon) -> None:
        self.beacon, self.best_misfit = beacon, inf
        self._senders: list[_Sender] = []
        self._calibration: str | None = None

    def take(self, one: Bearing) -> None:
        """Note a bearing, if it is on the beacon's channel."""
        if (error := self._error_deg(one)) is None:
            return
        if one.calibration != self._calibration:
            self._senders, self.best_misfit, self._calibration = [], inf, one.calibration
        reach_deg = self.beacon.tolerance_deg + 2 * min(one.sigma_deg, _FAR_DEG / 4)
        same = (
            known
            for known in self._senders
            if abs(turn(known.errors_deg[-1] - error))
            < (_FAR_DEG if known.emitter == one.emitter else reach_deg)
        )
        if not (sender := min(same, key=lambda known: known.emitter != one.emitter, default=None)):
            self._senders.sort(key=lambda known: known.heard_ns)
            self._senders[:] = (
                *self._senders[1 - _MOST_SENDERS :],
                _Sender(one.time_ns, one.time_ns),
            )
            sender = self._senders[-1]
        sender.longest_pause_ns = max(sender.longest_pause_ns, one.time_ns - sender.heard_ns)
        sender.heard_ns, sender.emitter = one.time_ns, one.emitter
        sender.errors_deg.append(error)
        if one.sources == 1:
            sender.fits.append((one.misfit, "poor_fit" in one.flags))
        if abs(error) <= self.beacon.tolerance_deg:
            for known in self._senders:
                known.other = known is not sender

    def sender(self, now_ns: int) -> _Sender | None:
        """Return the one that is taken for the beacon: the nearest of those that are about."""
        recent = [s for s in self._senders if not s.other and now_ns - s.heard_ns <= _STALE_NS]
        enough = [one for one in recent if len(one.errors_deg) >= _LEAST] or recent
        about = [one for one in enough if one.is_about(now_ns)] or enough
        return min(about, key=lambda one: abs(one.error_deg), default=None)

    def doubts(self, sender: _Sender, now_ns: int) -> bool:
        """Say whether one is far off, or stands in for one that was in its place not long ago."""
        return abs(sender.error_deg) > _FAR_DEG or any(
            now_ns - one.heard_ns <= _STALE_NS and abs(one.error_deg) <= self.beacon.tolerance_deg
            for one in self._senders
            if one is not sender and not one.other
        )

    def _error_deg(self, bearing: Bearing) -> float | None:
        beacon, expected = self.beacon, self.beacon.bearing_deg
        off_hz = abs(bearing.frequency_hz - beacon.frequency_hz)
        if off_hz > named_reach_hz(beacon.frequency_hz, bearing.bandwidth_hz):
            return None
        here, there = (bearing.latitude_deg, bearing.longitude_deg), beacon.place
        if there and here[0] is not None and here[1] is not None:
            expected = bearing_and_range((here[0], here[1]), there)[0]
        return None if expected is None else turn(bearing.bearing_deg - expected)


class Beacons:
    """A turned mast moves every bearing alike and spoils no fit. A changed channel spoils it."""

    def __init__(self, beacons: list[Beacon]) -> None:
        self._watches = [_Watch(beacon) for beacon in beacons]
        self._now_ns = 0
        self._turn_deg = inf
        """The figure that was last given. It stands until it is clearly out of date."""

    def take(self, bearings: list[Bearing]) -> None:
        """Note an integration's bearings."""
        for watch in self._watches:
            for one in bearings:
                if "clipped" not in one.flags:
                    watch.take(one)
        self._now_ns = bearings[0].time_ns if bearings else self._now_ns

    def report(self, status: Status) -> None:
        """Add each beacon's error to a status, and what they say together."""
        errors, off, spoilt = [], [], []
        senders = [watch.sender(self._now_ns) for watch in self._watches]
        for watch, sender in zip(self._watches, senders, strict=True):
            beacon, count = watch.beacon, len(sender.errors_deg) if sender else 0
            state = BeaconState(name=beacon.name, frequency_hz=beacon.frequency_hz, bearings=count)
            status.beacons.append(state)
            if not sender or count < _LEAST:
                continue
            error = sender.error_deg
            # One that is in doubt is someone else, unless it stays on or another beacon agrees.
            agreeing = sum(abs(turn(one.error_deg - error)) < _ALIKE_DEG for one in senders if one)
            if watch.doubts(sender, self._now_ns) and not sender.steady and agreeing < 2:
                continue
            state.error_deg, poor = round(error, 2), False
            if len(sender.fits) >= _LEAST:
                misfit, often_poor = map(median, zip(*sender.fits, strict=True))
                watch.best_misfit, state.misfit = min(watch.best_misfit, misfit), round(misfit, 5)
                poor = bool(often_poor) or misfit > 1.3 * watch.best_misfit + 0.005
            errors.append(error)
            off.append(abs(error) > beacon.tolerance_deg)
            spoilt.append(poor)
        if not any(off + spoilt):
            return
        shift = median(errors)
        alike = max(errors) - min(errors) < max(1.0, abs(shift) / 2)
        if any(spoilt) and 2 * sum(spoilt) > len(spoilt):
            status.drift = "changed_channel"
            status.drift_reason = (
                "the beacons no longer fit: a cable, antenna or receiver has changed"
            )
        elif alike and not any(spoilt):
            status.drift = "turned_mast"
            what = "the mast has turned" + ", or the only beacon has moved" * (len(errors) == 1)
            if abs(shift - self._turn_deg) > _RESTATE_DEG:
                self._turn_deg = shift
            status.drift_reason = f"{what}: add {-self._turn_deg:+.1f} degrees to heading_deg"
        else:
            status.drift = "unclear"
            status.drift_reason = "the beacons disagree: one has moved, or has a new echo"
