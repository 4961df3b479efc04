"""Watches known transmitters, to see whether the calibration still holds."""

from collections import deque
from math import inf
from statistics import median

from receiver.config.station import Beacon
from receiver.model.geodesy import bearing_and_range
from receiver.model.messages import BeaconState, Bearing, Status

_WINDOW, _LEAST = 100, 10
_PAUSE_NS, _STALE_NS = 30 * 10**9, 600 * 10**9
_SLACK_HZ = 5e3
_RESTATE_DEG = 0.3


class _Watch:
    def __init__(self, beacon: Beacon) -> None:
        self.beacon = beacon
        self.seen: deque[tuple[float, float, bool]] = deque(maxlen=_WINDOW)
        self.heard_ns, self.best_misfit = 0, inf
        self.calibration: str | None = None
        self.emitter: int | None = None

    def error_deg(self, bearing: Bearing) -> float | None:
        beacon, expected = self.beacon, self.beacon.bearing_deg
        if abs(bearing.frequency_hz - beacon.frequency_hz) > bearing.bandwidth_hz / 2 + _SLACK_HZ:
            return None
        here, there = (bearing.latitude_deg, bearing.longitude_deg), beacon.place
        if there and here[0] is not None and here[1] is not None:
            expected = bearing_and_range((here[0], here[1]), there)[0]
        return None if expected is None else (bearing.bearing_deg - expected + 180) % 360 - 180


class Beacons:
    """A turned mast moves every bearing alike and spoils no fit. A changed channel spoils it."""

    def __init__(self, beacons: list[Beacon]) -> None:
        self._watches = [_Watch(beacon) for beacon in beacons]
        self._now_ns = 0
        self._turn_deg = inf
        """The figure that was last given. It stands until it is clearly out of date."""

    def take(self, bearings: list[Bearing]) -> None:
        """Note an integration's bearings. The emitter nearest to a beacon's bearing is the beacon.

        Another one on its channel does not stand in for it during a pause.
        """
        for watch in self._watches:
            errors = [(watch.error_deg(one), one) for one in bearings if "clipped" not in one.flags]
            if heard := [(error, one) for error, one in errors if error is not None]:
                error, one = min(heard, key=lambda pair: abs(pair[0]))
                if one.emitter != watch.emitter and watch.seen:
                    nearer = abs(error) < abs(watch.seen[-1][0]) + watch.beacon.tolerance_deg
                    if not nearer and one.time_ns - watch.heard_ns < _PAUSE_NS:
                        continue
                watch.emitter = one.emitter
                if one.calibration != watch.calibration:
                    watch.seen.clear()
                    watch.best_misfit, watch.calibration = inf, one.calibration
                watch.seen.append((error, one.misfit, "poor_fit" in one.flags))
                watch.heard_ns = one.time_ns
        self._now_ns = bearings[0].time_ns if bearings else self._now_ns

    def report(self, status: Status) -> None:
        """Add each beacon's error to a status, and what they say together."""
        errors, off, spoilt = [], [], []
        for watch in self._watches:
            beacon = watch.beacon
            state = BeaconState(
                name=beacon.name, frequency_hz=beacon.frequency_hz, bearings=len(watch.seen)
            )
            status.beacons.append(state)
            if len(watch.seen) < _LEAST or self._now_ns - watch.heard_ns > _STALE_NS:
                continue
            error, misfit, poor = map(median, zip(*watch.seen, strict=True))
            watch.best_misfit = min(watch.best_misfit, misfit)
            state.error_deg, state.misfit = round(error, 2), round(misfit, 5)
            errors.append(error)
            off.append(abs(error) > beacon.tolerance_deg)
            spoilt.append(bool(poor) or misfit > 1.3 * watch.best_misfit + 0.005)
        if not any(off + spoilt):
            return
        turn = median(errors)
        alike = max(errors) - min(errors) < max(1.0, abs(turn) / 2)
        if any(spoilt) and 2 * sum(spoilt) > len(spoilt):
            status.drift = "changed_channel"
            status.drift_reason = (
                "the beacons no longer fit: a cable, antenna or receiver has changed"
            )
        elif alike and not any(spoilt):
            status.drift = "turned_mast"
            what = "the mast has turned" + ", or the only beacon has moved" * (len(errors) == 1)
            if abs(turn - self._turn_deg) > _RESTATE_DEG:
                self._turn_deg = turn
            status.drift_reason = f"{what}: add {-self._turn_deg:+.1f} degrees to heading_deg"
        else:
            status.drift = "unclear"
            status.drift_reason = "the beacons disagree: one has moved, or has a new echo"
