"""Plays logs to a locator in order of time."""

import heapq
from collections.abc import Iterator, Sequence
from pathlib import Path

from receiver.files.bearing_lines import read_bearings
from receiver.locate.fix import Fix
from receiver.locate.locator import Locator
from receiver.model.messages import Bearing

_DISORDER_NS = 10**9


def replay(paths: Sequence[Path], locator: Locator) -> Iterator[list[Fix]]:
    """Yield fixes. Every file is checked first, so that a bad one stops it before any output."""
    unique = {path.resolve(): path for path in paths}.values()
    streams = [_in_order(path, number) for number, path in enumerate(unique)]
    origin_ns = None
    for time_ns, number, bearing in heapq.merge(*streams, key=lambda entry: entry[0]):
        origin_ns = time_ns if origin_ns is None else origin_ns
        now_s = (time_ns - origin_ns) / 1e9
        if fixes := locator.step(now_s):
            yield fixes
        locator.take(bearing, now_s, number)
    yield locator.step()


def _in_order(path: Path, number: int) -> Iterator[tuple[int, int, Bearing]]:
    """A station's log is nearly in order, and is streamed. Logs joined end to end are sorted."""
    ordered, newest_ns = path.is_file(), 0
    for bearing in read_bearings(path) if ordered else ():
        ordered &= bearing.time_ns > newest_ns - _DISORDER_NS
        newest_ns = max(newest_ns, bearing.time_ns)
    entries = ((bearing.time_ns, number, bearing) for bearing in read_bearings(path))
    return _settled(entries) if ordered else iter(sorted(entries, key=lambda entry: entry[0]))


def _settled(entries: Iterator[tuple[int, int, Bearing]]) -> Iterator[tuple[int, int, Bearing]]:
    held: list[tuple[int, int, tuple[int, int, Bearing]]] = []
    for count, entry in enumerate(entries):
        heapq.heappush(held, (entry[0], count, entry))
        while held[0][0] < entry[0] - _DISORDER_NS:
            yield heapq.heappop(held)[2]
    yield from (entry for *_, entry in sorted(held))
