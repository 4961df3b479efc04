"""Turns bearing logs into transmissions, and stores them."""

from collections.abc import Iterable, Iterator
from itertools import count, islice
from math import isfinite
from pathlib import Path

from dsp.errors import InputError
from receiver.files.bearing_lines import read_bearings
from receiver.history import query
from receiver.history.database import Database
from receiver.history.lock import submit
from receiver.history.writer import Change
from receiver.model.messages import Bearing, Transmission
from receiver.pipeline.tracker import Tracker

_LAG_NS, _BATCH = 10**9, 500


def _checked(path: Path) -> Iterator[Bearing]:
    for one in read_bearings(path):
        numbers = one.azimuth_deg + one.snr_db + one.elevation_deg + one.misfit + one.bandwidth_hz
        sane = (
            0 <= one.time_ns < query.FOREVER_NS and 0 <= one.duration_s < 1e6 and isfinite(numbers)
        )
        if not sane or not 0 < one.frequency_hz < 1e13 or not 0 <= one.sigma_deg < 1e6:
            raise InputError(
                f"{path}: the bearing at time_ns {one.time_ns} has a value out of range"
            )
        if not one.withheld and "echo" not in one.flags:
            one.bearing_deg %= 360
            yield one


def _transmissions(database: Database, bearings: Iterable[Bearing]) -> Iterator[Transmission]:
    # A running station numbers new emitters upwards, so these count down from zero.
    numbers = count(min(database.value("SELECT min(emitter) FROM emitters") or 0, 0) - 1, -1)
    trackers: dict[str, Tracker] = {}
    for one in bearings:
        if one.station not in trackers:
            trackers[one.station] = Tracker(query.known_emitters(database, one.station), numbers)
        yield from trackers[one.station].transmissions(one.time_ns, _LAG_NS)
        trackers[one.station].take([one])
    for tracker in trackers.values():
        yield from tracker.transmissions(None)


def import_logs(where: Path | str, paths: list[Path]) -> tuple[int, int]:
    """Return how many transmissions were found, and how many of them were new."""
    # Reading each to its end first means that a bad one changes nothing.
    starts = {path: min((one.time_ns for one in _checked(path)), default=0) for path in paths}
    bearings = (one for path in sorted(paths, key=starts.__getitem__) for one in _checked(path))
    found, new = 0, submit(where, Change())  # This makes the history if there is none.
    with Database(where) as database:
        ended = (one for one in _transmissions(database, bearings) if one.ended)
        while batch := list(islice(ended, _BATCH)):
            found, new = found + len(batch), new + submit(where, Change(transmissions=batch))
    return found, new
