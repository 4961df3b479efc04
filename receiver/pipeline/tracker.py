"""Numbers the emitters, and gathers their bearings into transmissions."""

from collections.abc import Iterator, Sequence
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


class Tracker:
    """Numbers emitters from 1. Those that are `known` from an earlier run keep their numbers."""

    def __init__(self, known: Sequence[Bearing] = (), numbers: Iterator[int] | None = None) -> None:
        self._origin: tuple[float, float] | None = None
        self._tracks = Tracks(self._recalled(one) for one in known)
        self._numbers = numbers or count(max([0, *(one.emitter or 0 for one in known)]) + 1)
        self._on_air: dict[Track, Summary] = {}
        self._ended: list[Transmission] = []

    def take(self, bearings: list[Bearing], border_ns: int | None = None) -> None:
        """Set the `emitter` of one integration's bearings.

        One that starts by `border_ns` was on before the integration. A log does not tell.
        """
        if not bearings:
            return
        tracks = self._tracks.take([self._measurement(one, border_ns) for one in bearings])
        for track in [track for track in self._on_air if track.merged_into]:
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
            if now_ns is None or abs(now_ns - summary.end_ns) > patience_ns:
                yield _described(track, self._on_air.pop(track), ended=True)
            elif summary.end_ns - summary.start_ns >= (summary.reports + 1) * _REPORT_NS:
                summary.reports += 1
                yield _described(track, summary, ended=False)

    def on_air(self) -> list[Transmission]:
        """Return the transmissions that have not ended, as they stand."""
        return [_described(*pair, ended=False) for pair in self._on_air.items()]

    def _add(self, track: Track, bearing: Bearing) -> None:
        summary = self._on_air.get(track)
        if summary and span_ns(bearing)[0] - summary.end_ns <= HANG_NS:
            summary.add(bearing)
            return
        if summary:
            self._ended.append(_described(track, summary, ended=True))
        self._on_air[track] = Summary(bearing)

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


def _described(track: Track, summary: Summary, *, ended: bool) -> Transmission:
    """Return a summary's transmission, with what only its track knows."""
    summary.hops = len(track.state.channels) > 1
    transmission = summary.transmission(ended=ended)
    transmission.emitter = track.number
    if found := rhythm(track.state.pulses):
        transmission.period_s, transmission.pulse_s = (round(one, 6) for one in found)
    return transmission
