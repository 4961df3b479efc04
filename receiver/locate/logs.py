"""Plays logs to a locator in order of time."""

import heapq
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from receiver.files.bearing_lines import numbered_bearings
from receiver.files.bearing_tables import Lacking
from receiver.locate.locator import Locator
from receiver.model.fix import Fix
from receiver.model.messages import Bearing

_DISORDER_NS, _SMALL_BYTES = 10**9, 1 << 20


class _Entry(NamedTuple):
    time_ns: int
    source: int
    line: int
    bearing: Bearing


def replay(paths: Sequence[Path], locator: Locator, lacking: Lacking) -> Iterator[list[Fix]]:
    """Yield fixes. Every file is checked first, so that a bad one stops it before any output."""
    unique = list({path.resolve(): path for path in paths}.values())
    streams = [_in_order(path, number, lacking) for number, path in enumerate(unique)]
    origin_ns = None
    for time_ns, number, line, bearing in heapq.merge(*streams):
        origin_ns = time_ns if origin_ns is None else origin_ns
        now_s = (time_ns - origin_ns) / 1e9
        if fixes := locator.step(now_s):
            yield fixes
        locator.take(bearing, now_s, number, f"{unique[number]}: line {line}")
    yield locator.step()


def _in_order(path: Path, number: int, lacking: Lacking) -> Iterator[_Entry]:
    """A station's log is nearly in order, and is streamed. Logs joined end to end are sorted."""

    def entries() -> Iterator[_Entry]:
        for line, bearing in numbered_bearings(path, lacking):
            yield _Entry(bearing.time_ns, number, line, bearing)

    if not path.is_file() or path.stat().st_size < _SMALL_BYTES:
        return iter(sorted(entries()))
    ordered, newest_ns = True, 0
    for entry in entries():
        ordered &= entry.time_ns > newest_ns - _DISORDER_NS
        newest_ns = max(newest_ns, entry.time_ns)
    return _settled(entries()) if ordered else iter(sorted(entries()))


def _settled(entries: Iterator[_Entry]) -> Iterator[_Entry]:
    held: list[_Entry] = []
    for entry in entries:
        heapq.heappush(held, entry)
        while held[0].time_ns < entry.time_ns - _DISORDER_NS:
            yield heapq.heappop(held)
    yield from sorted(held)
