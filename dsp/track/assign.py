"""Gives each detection to the track that scores best, and merges tracks when the evidence adds up.

One detection cannot show that a transmitter has hopped, or has flown on between two bursts. So it
starts a track of its own, and the other reading is kept beside it as a hypothesis. That gathers
the scores of the following bursts, and wins when their sum crosses a bound (Wald, 1945).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import inf, log
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from dsp.frequency import reach_hz, same_frequency
from dsp.thresholds import BOUND
from dsp.track.score import PAUSE_S, beat, direction, implausibility, overlaps, score
from dsp.track.state import Measurement, State

_MOST_TRACKS = 2000
_MOST_AT_ONCE = 4.0  # No model is so exact that a single burst should count for more.


class _Hypothesis(NamedTuple):
    """That some tracks, one after the other, are one transmitter."""

    evidence: float
    state: State
    tracks: tuple["Track", ...]


@dataclass(eq=False)
class Track:
    """One transmitter, as far as is known."""

    state: State
    number: int | None = None
    hypothesis: _Hypothesis | None = None
    merged_into: "Track | None" = None

    @property
    def root(self) -> "Track":
        """The track that it is now part of."""
        return self.merged_into.root if self.merged_into else self


class Tracks:
    """Remembers the 2,000 transmitters that were heard last."""

    def __init__(self, known: Iterable[Track] = ()) -> None:
        self._tracks = list(known)
        self._recent = dict.fromkeys(filter(_hops, self._tracks))
        """Those that were heard within a pause, or are hoppers."""

    def take(self, measured: Sequence[Measurement]) -> list[Track]:
        """Return the track of each of an integration's detections."""
        near, taken = self._on_frequency(measured), list[Track | None]([None] * len(measured))
        # Signals that go on are matched first, the surest first. The rest follow in order of time.
        choices = [
            _best(one, some) if one.was_on else (0.0, None)
            for one, some in zip(measured, near, strict=True)
        ]
        order = sorted(
            range(len(measured)),
            key=lambda n: (
                (not measured[n].was_on and measured[n].start_s) or -inf,
                -choices[n][0],
            ),
        )
        changed: dict[Track, None] = {}
        for row in order:
            one, track = measured[row], choices[row][1]
            if track is None or track in changed or not track.state.continues(one):
                track = self._start(one, near[row])
            else:
                track.state = track.state.updated(one)
            taken[row], changed[track], self._recent[track] = track, None, None
        self._tidy(measured[0].start_s)
        return [track.root for track in taken if track]

    def interrupt(self) -> None:
        """Note a retune. What is heard next has not hopped there from what was heard last."""
        self._recent = dict.fromkeys(filter(_hops, self._recent))

    def _on_frequency(self, measured: Sequence[Measurement]) -> list[list[Track]]:
        """Return the tracks whose last channel each detection may be on."""
        heard = np.array([(one.frequency_hz, one.bandwidth_hz) for one in measured])
        last = [one.state.channels[0] for one in self._tracks]
        known = np.array([(one.frequency_hz, one.bandwidth_hz) for one in last]).reshape(-1, 2)
        reach = reach_hz(known[:, 0], np.maximum(heard[:, 1:], known[:, 1]))
        near: list[list[Track]] = [[] for _ in measured]
        for row, column in np.argwhere(np.abs(heard[:, :1] - known[:, 0]) <= reach).tolist():
            near[row].append(self._tracks[column])
        return near

    def _start(self, one: Measurement, near: list[Track]) -> Track:
        """Assign a detection that carries on no track's last one."""
        before = [t for t in self._recent if not t.merged_into and not overlaps(t.state.last, one)]
        known = [
            track
            for track in dict.fromkeys([*near, *self._recent])
            if not track.merged_into and (_hops(track) or track.state.channel_of(one))
        ]
        track = _best(one, known)[1]
        # A pulse that was due anyway is no evidence for a hop, however well it follows another.
        rival = max(beat(track.state, one), 0) if track else 0.0
        others = [
            other
            for other in before
            if other is not track and not other.state.channels[0].holds(one)
        ]
        others += [] if track else known
        hypothesis = max(
            (_extended(other, one, rival) for other in others),
            key=lambda found: found.evidence,
            default=None,
        )
        if track:
            track.state = track.state.updated(one)
        else:
            _split(known, one)
            self._tracks.append(track := Track(State.of(one)))
        track.hypothesis = None
        if hypothesis and hypothesis.evidence > -BOUND:
            evidence, state, tracks = hypothesis
            track.hypothesis = _Hypothesis(evidence, state.updated(one), (*tracks, track))
            if hypothesis.evidence > BOUND and self._beats_the_crowd(track.hypothesis):
                return _merged(track.hypothesis)
        return track

    def _beats_the_crowd(self, hypothesis: _Hypothesis) -> bool:
        """Each other transmitter at the same site is a further chance of a coincidence."""
        last = hypothesis.state.last
        others = sum(
            direction(track.state.motion, last, 0.0, 0.0) > 0
            for track in self._tracks
            if track not in hypothesis.tracks and abs(last.end_s - track.state.last.end_s) < 2
        )
        return hypothesis.evidence > BOUND + log(1 + others)

    def _tidy(self, now_s: float) -> None:
        self._recent = {
            track: None
            for track in self._recent
            if not track.merged_into
            and (_hops(track) or abs(now_s - track.state.last.end_s) < PAUSE_S)
        }
        self._tracks = [track for track in self._tracks if not track.merged_into]
        if len(self._tracks) > _MOST_TRACKS:
            self._tracks.sort(key=lambda track: track.state.last.end_s)
            self._tracks = self._tracks[-_MOST_TRACKS:]
            self._recent = {track: None for track in self._tracks if track in self._recent}


def _hops(track: Track) -> bool:
    return len(track.state.channels) > 1


def _best(one: Measurement, tracks: list[Track]) -> tuple[float, Track | None]:
    """Return the best score and its track, or zero and None for a new transmitter."""
    most, chosen = 0.0, None
    for track in tracks:
        if (value := score(track.state, one)) > most:
            most, chosen = value, track
    return most, chosen


def _extended(track: Track, one: Measurement, rival: float) -> _Hypothesis:
    """Return the better reading of a detection as a track's next: alone, or with those before."""
    readings = [_Hypothesis(0.0, track.state, (track,)), *filter(None, [track.hypothesis])]
    best, most = readings[0], -inf
    for before in readings:
        gain = min(score(before.state, one), _MOST_AT_ONCE) - implausibility(before.state) - rival
        if before.evidence + gain > most:
            best, most = before, before.evidence + gain
    return _Hypothesis(most, best.state, best.tracks)


def _merged(hypothesis: _Hypothesis) -> Track:
    """Make a hypothesis's tracks one, under the number that has been in use for longest."""
    tracks = {track.root: None for track in hypothesis.tracks}
    root = min(tracks, key=lambda track: track.number or inf)
    for track in tracks:
        track.merged_into, track.hypothesis = (None if track is root else root), None
    channels = list(hypothesis.state.channels)
    for channel in (one for track in tracks for one in track.state.channels):
        if not any(
            same_frequency(channel.frequency_hz, known.frequency_hz, known.bandwidth_hz)
            for known in channels
        ):
            channels.append(channel)
    root.state = replace(hypothesis.state, channels=tuple(channels))
    return root


def _split(tracks: list[Track], one: Measurement) -> None:
    """Take a channel from each hopper that was elsewhere while that channel was in use."""
    for track in filter(_hops, tracks):
        state, channel = track.state, track.state.channel_of(one)
        if channel is not state.channels[0] and overlaps(state.last, one):
            kept = tuple(other for other in state.channels if other is not channel)
            track.state = replace(state, channels=kept)
