"""Holds a station's bearings against the places that senders announce."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import hypot, inf, radians

from dsp.track.motion import turn
from receiver.config import Config
from receiver.model.messages import Bearing, Transmission
from receiver.model.reading import Report, sender_of
from receiver.model.traffic import (
    FALSE_POSITION,
    Accuracy,
    Announced,
    Known,
    Pair,
    Published,
    Told,
)
from receiver.pipeline.heard import Heard
from receiver.pipeline.hearsay import Found, Hearsay
from receiver.pipeline.ledger import BAND, LEAST_MEASURED, Ledger, Measured, measure
from receiver.pipeline.sight import Viewpoint

_MOST_PLACES, _MOST_LABELS, _MEASURE_EVERY = 1000, 8, 20
_KEPT_S = {"ICAO": 30.0, "MMSI": 400.0}  # A moored ship reports every three minutes.
_OTHERS_KEPT_S = 1800.0
_VOICE_HZ = {"MMSI": (156e6, 162.05e6), "ICAO": (117.9e6, 137e6)}
_LEAST_CALL_S, _LABEL_SIGMAS, _LEAST_LABEL_DEG = 0.2, 3.0, 1.0
_FALSE_SIGMAS, _LEAST_FALSE_DEG, _FALSE_RMS = 6.0, 5.0, 4.0
_RECENT_SENDERS, _MOST_FALSE_SHARE = 20, 0.4
_DOUBTS = {"ambiguous", "poor_fit", "clipped", "alignment_in_doubt", "outside_calibration"}


@dataclass
class _Place:
    report: Report
    time_s: float
    contradicted: bool = False


class Witness:
    """It keeps the pairs, measures the station by them, and flags and labels what is heard."""

    def __init__(
        self, config: Config, known: Sequence[Known] = (), pairs: Iterable[Pair] = ()
    ) -> None:
        self._viewpoint = Viewpoint(config.station)
        self.ledger = Ledger(self._viewpoint, pairs)
        self._hearsay = Hearsay(self._viewpoint, known)
        self._places: dict[str, _Place] = {}
        self._verdicts: dict[str, bool] = {}
        self._measured: Measured | None = None
        self._measured_at, self._now_s = 0, 0.0
        self._untimely: deque[Told] = deque()
        """A feed's messages that are later than the samples, as those from a file are."""
        self.used: dict[str | None, frozenset[str]] = {}
        """The senders to which each calibration was fitted."""

    @property
    def accuracy(self) -> Accuracy | None:
        """In the band that was heard last."""
        self._measure()
        return self._measured.accuracy if self._measured else None

    def forget(self) -> None:
        """Drop the pairs, because the antenna has changed."""
        self.ledger, self._measured, self._measured_at = Ledger(self._viewpoint), None, 0
        self._verdicts = {}

    def tell(self, told: Sequence[Told]) -> None:
        """Take the messages of another receiver."""
        self._hearsay.tell(told)
        self._untimely.extend(told)

    def widen(self, batch: list[Heard]) -> None:
        """Add to each sigma what the senders have shown it to lack."""
        for one in batch:
            if measured := self._measured_for(bearing := one.bearing):
                one.widened_deg = measured.lacking(bearing.azimuth_deg)
                bearing.sigma_deg = hypot(bearing.sigma_deg, one.widened_deg)

    def take(self, batch: list[Heard], end_ns: int) -> None:
        """Take an integration's bearings, once the decoders have had their say."""
        self._now_s = end_ns / 1e9
        while self._untimely and (
            self._untimely[0].time_s < self._now_s + 1 or len(self._untimely) > 500_000
        ):
            told = self._untimely.popleft()
            self._note(told.sender, _Place(told.report, told.time_s))
        for one in batch:
            for reading in one.readings:
                sender, report = sender_of(reading.message.identity), reading.message.report
                if sender and report:
                    pair = self._pair(one, sender, report, reading.response, reading.spread)
                    false = self._contradicts(one.bearing, pair)
                    one.bearing.flags += [FALSE_POSITION] * (
                        false and FALSE_POSITION not in one.bearing.flags
                    )
                    self._note(sender, _Place(report, one.bearing.time_ns / 1e9, false))
            if not one.readings:
                self._pair_all(self._hearsay.take(one))
        self._pair_all(self._hearsay.due(self._now_s))
        if self.ledger.added >= self._measured_at + max(_MEASURE_EVERY, self._measured_at / 4):
            self._measure()

    def finish(self) -> None:
        """Pair what still waits, because the samples have stopped."""
        self._pair_all(self._hearsay.due(inf))

    def label(self, call: Transmission) -> None:
        """Name the ships or aircraft that lie on the bearing of a voice call, the nearest first."""
        if (
            call.identity
            or call.on_air_s < _LEAST_CALL_S
            or call.modulation not in ("fm", "am", "carrier", "unknown")
        ):
            return
        kinds = [
            kind for kind, (low, high) in _VOICE_HZ.items() if low <= call.frequency_hz <= high
        ]
        told, found = _published(call), []
        for sender, place in self._places.items() if kinds else ():
            age_s = call.time_ns / 1e9 - place.time_s
            if (
                sender[:4] in kinds
                and abs(age_s) < _KEPT_S[kinds[0]] + call.duration_s
                and not place.contradicted
            ):
                sight = self._viewpoint.sight(sender, place.report, age_s)
                reach_deg = _LABEL_SIGMAS * hypot(call.sigma_deg, sight.doubt_deg)
                if (off_deg := abs(told.error_deg(sight.bearing_deg))) < max(
                    reach_deg, _LEAST_LABEL_DEG
                ):
                    found.append((off_deg, sender))
        call.on_bearing = [sender for _, sender in sorted(found)[:_MOST_LABELS]]

    def announced(self) -> list[Announced]:
        """Return the places that are still of use."""
        return [
            Announced(
                identity=sender,
                latitude_deg=place.report.latitude_deg,
                longitude_deg=place.report.longitude_deg,
                age_s=round(max(self._now_s - place.time_s, 0), 1),
                contradicted=place.contradicted,
            )
            for sender, place in self._places.items()
            if abs(self._now_s - place.time_s) < _KEPT_S.get(sender[:4], _OTHERS_KEPT_S)
        ]

    def _note(self, sender: str, place: _Place) -> None:
        self._places.pop(sender, None)
        self._places[sender] = place
        if len(self._places) > _MOST_PLACES:
            del self._places[next(iter(self._places))]

    def _pair_all(self, found: Found) -> None:
        for one, sender, report in found:
            if one.response is not None:
                response = [(value.real, value.imag) for value in one.response.tolist()]
                spread = 2 * radians(one.bearing.sigma_noise_deg or 0) ** 2
                self._pair(one, sender, report, response, spread)

    def _pair(
        self,
        one: Heard,
        sender: str,
        report: Report,
        response: list[tuple[float, float]],
        spread: float,
    ) -> Pair:
        bearing, rounded = one.bearing, [(round(re, 5), round(im, 5)) for re, im in response]
        published = _published(bearing, one.widened_deg)
        pair = Pair(
            sender, bearing.time_ns, bearing.frequency_hz, report, rounded, spread, published
        )
        if not {"clipped", "alignment_in_doubt"} & set(bearing.flags):
            self.ledger.add(pair)
        return pair

    def _measure(self) -> None:
        if self.ledger.added != self._measured_at:
            self._measured_at, pairs = self.ledger.added, self.ledger.pairs
            latest = pairs[-1]
            band = [one for one in pairs if abs(one.frequency_hz / latest.frequency_hz - 1) < BAND]
            used = self.used.get(latest.published.calibration, frozenset())
            self._measured = measure(band, self._viewpoint, used)

    def _measured_for(self, bearing: Bearing) -> Measured | None:
        accuracy = self._measured and self._measured.accuracy
        if not accuracy or accuracy.senders < LEAST_MEASURED:
            return None
        near = abs(bearing.frequency_hz / accuracy.frequency_hz - 1) < BAND
        return self._measured if near and bearing.calibration == accuracy.calibration else None

    def _contradicts(self, bearing: Bearing, pair: Pair) -> bool:
        """Only a clean bearing accuses, from a station whose error is known, and not of many."""
        measured = self._measured_for(bearing)
        if bearing.sources > 1 or _DOUBTS & set(bearing.flags):
            return False
        if not measured and bearing.sigma_scope == "noise":
            return False
        sight = self._viewpoint.sight(pair.sender, pair.report)
        usual_deg = (measured.accuracy.rms_deg or 0.0) if measured else 0.0
        limit_deg = max(
            _FALSE_SIGMAS * hypot(bearing.sigma_deg, sight.doubt_deg), _FALSE_RMS * usual_deg
        )
        false = abs(pair.published.error_deg(sight.bearing_deg)) > max(limit_deg, _LEAST_FALSE_DEG)
        self._verdicts.pop(pair.sender, None)
        others = list(self._verdicts.values())
        self._verdicts[pair.sender] = false
        if len(self._verdicts) > _RECENT_SENDERS:
            del self._verdicts[next(iter(self._verdicts))]
        # Where the last two, or many, seem to lie as well, the mast has more likely turned.
        trusted = len(others) >= 3 and sum(others) <= _MOST_FALSE_SHARE * len(others)
        return false and trusted and not all(others[-2:])


def _published(bearing: Bearing, widened_deg: float = 0.0) -> Published:
    heading_deg, mirror = bearing.bearing_deg + bearing.azimuth_deg, bearing.mirror_azimuth_deg
    return Published(
        round(bearing.bearing_deg, 3),
        round(bearing.sigma_deg, 3),
        round(max(bearing.sigma_deg**2 - widened_deg**2, 0) ** 0.5, 3),
        bearing.calibration,
        round(turn(heading_deg), 3) % 360,
        None if mirror is None else round((heading_deg - mirror) % 360, 3),
    )
