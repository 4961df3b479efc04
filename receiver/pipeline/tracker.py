"""Numbers the emitters, and gathers their bearings into transmissions."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count
from math import log10

from msgspec.structs import replace

from dsp.locate.earth import step_m
from dsp.track.assign import Track, Tracks
from dsp.track.rhythm import rhythm
from dsp.track.state import Channel, Measurement, State
from receiver.model.messages import Bearing, Transmission
from receiver.pipeline.summary import HANG_NS, Summary, span_ns

_REPORT_NS = 10 * 10**9
_EDGE_NS = 10_000_000  # A signal that ends this near the end of a look was on when the scan left.
_LONGEST_WAIT_NS = 900 * 10**9


class Tracker:
    """Numbers emitters from 1. Those that are `known` from an earlier run keep their numbers."""

    def __init__(self, known: Sequence[Bearing] = (), numbers: Iterator[int] | None = None) -> None:
        self._origin: tuple[float, float] | None = None
        self._tracks = Tracks(self._recalled(one) for one in known)
        self._numbers = numbers or count(max([0, *(one.emitter or 0 for one in known)]) + 1)
        self._on_air: dict[Track, Summary] = {}
        self._ended: list[Transmission] = []
        self._waiting: set[Track] = set()
        """Those that were on the air when a scan left them."""
        self._look_ns: int | None = None
        """When the scan's present look began."""

    def retuned(self, heard: Callable[[float], bool], end_ns: int, start_ns: int | None) -> None:
        """Note that a look has ended, and when the next began. With None, the scan has stopped.

        A transmission goes on for as long as it is on at every look. `heard` says whether the
        last one covered a frequency.
        """
        self._tracks.interrupt()
        for track, summary in list(self._on_air.items()):
            if track in self._waiting:
                goes_on = not heard(track.state.last.frequency_hz)
            else:
                goes_on = abs(end_ns - summary.end_ns) < _EDGE_NS
            if goes_on and start_ns is not None:
                self._waiting.add(track)
            else:
                self._ended.append(self._end(track))
        self._look_ns = start_ns

    def take(self, bearings: list[Bearing], border_ns: int | None = None) -> None:
        """Set the `emitter` of one integration's bearings.

        One that starts by `border_ns` was on before the integration. A log does not tell.
        """
        if not bearings:
            return
        tracks = self._tracks.take([self._measurement(one, border_ns) for one in bearings])
        for track in [track for track in self._on_air if track.merged_into]:
            self._waiting.discard(track)
            self._add(track.root, self._on_air.pop(track).transmission(ended=True))
        for track, bearing in sorted(
            zip(tracks, bearings, strict=True), key=lambda p: p[1].time_ns
        ):
            track.number = bearing.emitter = track.number or next(self._numbers)
            self._add(track, bearing)

    def transmissions(self, now_ns: int | None, lag_ns: int = 0) -> Iterator[Transmission]:
        """Yield those that have ended, and those that are due a report. None ends them all.

        A bearing may still come for samples up to `lag_ns` before now.
        """
        ended, self._ended = self._ended, []
        yield from ended
        for track, summary in list(self._on_air.items()):
            last = track.state.last
            patience_ns = HANG_NS + max(lag_ns, 1e9 * (last.end_s - last.start_s))
            patience_ns += _LONGEST_WAIT_NS * (track in self._waiting)
            if now_ns is None or abs(now_ns - summary.end_ns) > patience_ns:
                yield self._end(track)
            elif summary.end_ns - summary.start_ns >= (summary.reports + 1) * _REPORT_NS:
                summary.reports = (summary.end_ns - summary.start_ns) // _REPORT_NS
                yield self._described(track, summary, ended=False)

    def on_air(self) -> list[Transmission]:
        """Return the transmissions that have not ended, as they stand."""
        return [self._described(*pair, ended=False) for pair in self._on_air.items()]

    def _add(self, track: Track, bearing: Bearing) -> None:
        if summary := self._on_air.get(track):
            last_ns = self._look_ns if track in self._waiting else None
            self._waiting.discard(track)
            if span_ns(bearing)[0] - (last_ns or summary.end_ns) <= HANG_NS:
                summary.add(bearing)
                return
            self._ended.append(self._end(track))
        self._on_air[track] = Summary(bearing)

    def _end(self, track: Track) -> Transmission:
        self._waiting.discard(track)
        return self._described(track, self._on_air.pop(track), ended=True)

    def _described(self, track: Track, summary: Summary, *, ended: bool) -> Transmission:
        """Return a summary's transmission, with what only its track knows."""
        summary.hops = len(track.state.channels) > 1
        transmission = summary.transmission(ended=ended)
        transmission.emitter = track.number
        # The looks of a scan have a rhythm of their own, and no emitter's shows through it.
        if self._look_ns is None and (found := rhythm(track.state.pulses)):
            transmission.period_s, transmission.pulse_s = (round(one, 6) for one in found)
        return transmission

    def _measurement(self, one: Bearing, border_ns: int | None) -> Measurement:
        (start_ns, end_ns), place_m = span_ns(one), 0j
        if one.latitude_deg is not None and one.longitude_deg is not None:
            self._origin = self._origin or (one.latitude_deg, one.longitude_deg)
            place_m = step_m(self._origin, one.latitude_deg, one.longitude_deg)
        return Measurement(
            start_ns / 1e9,
            end_ns / 1e9,
            one.frequency_hz,
            one.bandwidth_hz,
            one.snr_db + 10 * log10(max(one.bandwidth_hz, 1)),
            one.bearing_deg,
            # The antenna's error is the same each time, and about half of the rest is.
            max(one.sigma_noise_deg or 0, one.sigma_deg / 2, 1e-3),
            one.misfit,
            place_m,
            border_ns is None or start_ns <= border_ns,
        )

    def _recalled(self, one: Bearing) -> Track:
        """Return the track of an emitter that was heard long ago."""
        state = State.of(replace(self._measurement(one, None), start_s=-1e9, end_s=1 - 1e9))
        if hops_hz := getattr(one, "hops_hz", None):
            state = replace(state, channels=tuple(Channel(f, one.bandwidth_hz, 1) for f in hops_hz))
        return Track(state, one.emitter)
