"""What the web process knows of its station."""

import os
from collections import deque
from typing import Any

import msgspec

from dsp.frequency import named_reach_hz
from receiver.model.messages import NO_HEADING, Alert, Bearing, Message, Spectrum, Status
from receiver.model.traffic import FALSE_POSITION, Announced, Traffic
from receiver.outputs.tracks import HISTORY_S, Track, Tracks
from receiver.outputs.web.strip import Strip

SILENT_S = 3.5
_WATERFALL_ROWS = 150
_RIVAL_DB, _HOLD_S = 3.0, 5.0
_FIRST_PASS_S, _LONGEST_PASS = 30.0, 1.4  # Passes differ in length, by design.
_TOLD = (
    "period_s",
    "obw_hz",
    "deviation_hz",
    "symbol_rate_hz",
    "ctcss_hz",
    "hop_rate_hz",
    "on_bearing",
)
_LASTING = {FALSE_POSITION}


def _is_shown(one: Bearing) -> bool:
    return one.withheld in (None, NO_HEADING)


def _described(track: Track) -> dict[str, Any]:
    """Return a source's latest bearing, with what its latest transmission adds."""
    latest, told = msgspec.structs.asdict(track.latest), track.told
    if told:
        latest |= {key: getattr(told, key) for key in _TOLD}
        latest["flags"] = [*dict.fromkeys([*track.latest.flags, *_LASTING & set(told.flags)])]
        if latest["modulation"] == "unknown":
            latest["modulation"] = told.modulation
    return latest | {"identity": track.identity}


class View:
    """Times here are those of arrival, so that a wrong clock cannot make old data look fresh."""

    def __init__(self) -> None:
        self.run = os.urandom(4).hex()
        """Tells a page that the station has started again."""
        self.tracks = Tracks()
        self.status: Status | None = None
        self.spectrum: Spectrum | None = None
        self.status_s = self._spectrum_s = 0.0
        self.rows: deque[bytes] = deque(maxlen=_WATERFALL_ROWS)
        """The latest spectra as JSON, each with the signals that it shows."""
        self.row_count = 0
        self.alerts: deque[Alert] = deque(maxlen=5)
        self.announced: list[Announced] = []
        self.names: dict[int, str] = {}
        """What users call emitters."""
        self._strongest: Track | None = None
        self._strip: Strip | None = None

    def take(self, messages: list[Message], now_s: float) -> None:
        """Note what has arrived."""
        self.tracks.take(
            [one for one in messages if isinstance(one, Bearing) and _is_shown(one)], now_s
        )
        for message in messages:
            if isinstance(message, Status):
                self.status, self.status_s = message, now_s
                self._follow_scan(message, now_s)
                self.tracks.forget(now_s, message.bearings)
            elif isinstance(message, Spectrum):
                self._see(message, now_s)
            elif isinstance(message, Alert):
                self.alerts.append(message)
            elif isinstance(message, Traffic):
                self.announced = message.senders

    def health(self, now_s: float) -> tuple[str, str]:
        """Return the station's state and its reason."""
        if self.status is None:
            return "starting", "no word from the station yet"
        if now_s - self.status_s > SILENT_S:
            return "silent", f"no word from the station for {now_s - self.status_s:.0f} s"
        return self.status.state, self.status.reason

    def signals(self, now_s: float) -> list[dict[str, Any]]:
        """Return each source's latest bearing, with its number, age and smoothed bearing."""
        return [
            {
                "id": track.number,
                "name": self.names.get(track.number, ""),
                "age_s": round(now_s - track.heard_s, 2),
                "revisit_s": self.tracks.revisit_s,
                "count": track.count,
                "smoothed_deg": round(track.bearing_deg, 3) % 360,
                **_described(track),
            }
            for track in self.tracks
        ]

    def history(self, now_s: float) -> dict[int, list[tuple[float, float]]]:
        """Return each source's ages and smoothed bearings."""
        return {
            track.number: [
                (round(now_s - heard_s, 1), round(bearing, 2))
                for heard_s, bearing in track.history
                if now_s - heard_s < HISTORY_S
            ]
            for track in self.tracks
        }

    def pick(self, frequency_hz: float | None) -> Track | None:
        """Return the strongest recent source on a frequency, or in the whole band.

        In the whole band the choice is held, or two equal signals would take turns.
        """
        tracks = [
            track
            for track in self.tracks
            if not track.latest.withheld
            and abs(track.latest.frequency_hz - (frequency_hz or track.latest.frequency_hz))
            <= named_reach_hz(track.latest.frequency_hz, track.latest.bandwidth_hz)
        ]
        if not tracks:
            return None
        newest_s = max(track.heard_s for track in tracks)
        if frequency_hz is not None:
            inside = [
                t
                for t in tracks
                if 2 * abs(t.latest.frequency_hz - frequency_hz) <= t.latest.bandwidth_hz
            ]
            newest_s = max(track.heard_s for track in inside or tracks)
            recent = [track for track in inside or tracks if newest_s - track.heard_s < 0.3]
            return max(recent, key=lambda track: track.latest.snr_db)
        self._strongest = max(
            (track for track in tracks if newest_s - track.heard_s < _HOLD_S),
            key=lambda track: track.latest.snr_db + _RIVAL_DB * (track is self._strongest),
        )
        return self._strongest

    def _follow_scan(self, status: Status, now_s: float) -> None:
        """A scan's waterfall is of its whole range, and gets a row each second."""
        if not (scan := status.scan) or scan.held:
            self.tracks.revisit_s = 0.0
            return
        if not self._strip or self._strip.axis.ranges_hz != scan.ranges_hz:
            self._strip = Strip(scan.ranges_hz)
        self.tracks.revisit_s = _LONGEST_PASS * (scan.pass_s or _FIRST_PASS_S)
        if status.state == "running":
            self._add_row(self._strip.row() | {"period_s": 1.0}, now_s - self.tracks.revisit_s)

    def _see(self, spectrum: Spectrum, now_s: float) -> None:
        self.tracks.attach(spectrum.music)
        if not spectrum.scanned:
            low_hz, levels = spectrum.start_hz - spectrum.step_hz / 2, spectrum.power_db
            row = {
                "ranges_hz": [(low_hz, low_hz + spectrum.step_hz * len(levels))],
                "period_s": 0.2,
            }
            row |= {"power_db": levels, "floor_db": spectrum.floor_db}
            self._add_row(row, min(self._spectrum_s + 1e-6, now_s))
        elif self._strip:
            self._strip.paint(spectrum)
        self.spectrum, self._spectrum_s = spectrum, now_s

    def _add_row(self, row: dict[str, Any], since_s: float) -> None:
        heard = [track for track in self.tracks if track.heard_s >= since_s]
        marks = [
            (track.latest.frequency_hz, track.latest.bandwidth_hz, round(track.bearing_deg))
            for track in sorted(heard, key=lambda track: -track.latest.bandwidth_hz)
        ]
        self.rows.append(msgspec.json.encode(row | {"marks": marks}))
        self.row_count += 1
