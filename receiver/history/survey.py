"""A row for each emitter of a period, with what is new, gone or changed against another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from math import atan2, degrees, hypot, isnan, log, sqrt

import msgspec
import numpy as np

from dsp.errors import InputError
from dsp.frequency import named_reach_hz, same_frequency
from dsp.occupancy import Watch
from dsp.track.motion import turn
from dsp.types import Integers
from receiver.config import Config
from receiver.history import observations, query
from receiver.history.asking import read_filter
from receiver.history.database import Database
from receiver.history.period import Period, read_period
from receiver.model.messages import Transmission
from receiver.model.observation import Table, sum_emitters
from receiver.model.reading import sender_of
from receiver.pipeline.summary import span_ns

SHORT_S = 1.0
"""The length of the transmission for which the chance of a miss is given."""

_DAY_NS, _BASELINE_NS = 86_400 * 10**9, 7 * 86_400 * 10**9
_LEAST_BASELINE_NS = 30 * 10**9
_SLICES, _MOST_EMITTERS = 120, 100_000
_ENOUGH_LOOKS, _MANY_LOOKS = 3, 30
_UNLIKELY, _FALSE_NEWS = 0.01, 0.05  # The chances that a mere pause is called gone, and new.
_SAME_DEG, _LEVEL_STEP_DB, _OCCUPANCY_STEP, _WIDTH_STEP = 3.0, 6.0, 0.2, 2.0
_NEARBY_HZ, _CLICK_HZ, _CLICK_NS = 1e6, 100e3, 3_000_000


class Row(msgspec.Struct, kw_only=True):
    """One emitter. `docs/reference/survey.md` describes each key."""

    station: str
    emitter: int
    name: str
    channel: str | None
    frequency_hz: float
    bandwidth_hz: float
    bearing_deg: float
    sigma_deg: float
    first_ns: int
    last_ns: int
    level_dbfs: float | None
    peak_dbfs: float | None
    level_dbm: float | None
    observed_s: float = 0.0
    occupancy: float | None = None
    occupancy_low: float | None = None
    occupancy_high: float | None = None
    revisit_s: float | None = None
    missed_1s: float | None = None
    new: bool = False
    gone: bool = False
    changed: str = ""
    listed: bool | None = None
    flags: list[str] = []
    modulation: str = "unknown"
    identity: str | None = None


@dataclass(frozen=True)
class Survey:
    """Times are pairs of nanoseconds."""

    station: str
    span_ns: tuple[int, int]
    baseline_ns: tuple[int, int]
    rows: list[Row]
    period: Period
    numbers: dict[int, list[int]]
    """For each row's emitter, all the numbers that it has had."""
    band_hz: tuple[float, float] | None

    @property
    def ranked(self) -> list[Row]:
        """The rows with news first, then those that are on no list, and the busiest of each."""

        def rank(row: Row) -> tuple[bool, bool, float]:
            return not (row.new or row.gone or row.changed), bool(row.listed), -(row.occupancy or 0)

        return sorted(self.rows, key=rank)


def survey(database: Database, config: Config, typed: dict[str, str], now: datetime) -> Survey:
    """Take `gonio history`'s filters, and `against` and `against_until` for the baseline."""
    station = query.own_name(database, config.station.name)
    known = {one.emitter: one for one in query.known_emitters(database, station, _MOST_EMITTERS)}
    wanted = read_filter(database, typed, now)
    span, baseline = _times(database, typed, wanted, now, list(known.values()))
    slice_ns = (span[1] - span[0]) // _SLICES

    def read(since_ns: int, until_ns: int, slice_ns: int) -> Period:
        return read_period(database, since_ns, max(until_ns, since_ns), slice_ns, known.values())

    cut_ns = min(max(baseline[1], span[0]), span[1])
    before, after = read(*baseline, query.FOREVER_NS), read(cut_ns, span[1], slice_ns)
    period = read(span[0], cut_ns, slice_ns) + after
    tables = [one.emitters for one in (period, before, after)]
    groups = _groups(np.concatenate(tables), known)
    periods = zip((period, before, after), tables, strict=True)
    whole, then, since = (dict(_describe(*pair, groups)) for pair in periods)
    names, rows = query.names(database), []
    numbers: dict[int, list[int]] = {}
    for number, group in groups.items():
        numbers.setdefault(group, []).append(number)
    for group, one in (then | whole).items():
        row = _row(one, group, config)
        row.name = next(filter(None, (names.get((station, n)) for n in numbers[group])), "")
        row.identity = _identity(known, group)
        kinds = (known[n].modulation for n in numbers[group] if n in known)
        row.modulation = next((kind for kind in kinds if kind != "unknown"), "unknown")
        _compare(row, then.get(group), since.get(group), before, after)
        if group not in whole:
            _occupy(row, 0.0, period.watches(np.array([row.frequency_hz]))[0])
        low_hz, high_hz = wanted.frequency_hz or (0, np.inf)
        if (
            (group in whole or row.gone)
            and low_hz - row.bandwidth_hz / 2 <= row.frequency_hz <= high_hz + row.bandwidth_hz / 2
            and (not wanted.bearing_deg or query.in_sector(row.bearing_deg, *wanted.bearing_deg))
        ):
            rows.append(row)
    rows.sort(key=lambda row: row.frequency_hz)
    return Survey(station, span, baseline, rows, period, numbers, wanted.frequency_hz)


def _times(
    database: Database,
    typed: dict[str, str],
    wanted: query.Filter,
    now: datetime,
    known: Sequence[Transmission],
) -> tuple[tuple[int, int], tuple[int, int]]:
    """Return the period and its baseline. Defaults go by the history, as the clock may be wrong."""
    ends = [end for one in known for end in span_ns(one)]
    ends += observations.span_ns(database, 0, query.FOREVER_NS) or ()
    ends += filter(None, [database.value("SELECT min(end_ns) FROM transmissions")])
    first_ns, last_ns = min(ends, default=0), max(ends, default=0) + 1
    until_ns = min(wanted.until_ns, last_ns)
    asked = any(key in typed for key in ("since", "on"))
    since_ns = max(wanted.since_ns if asked else until_ns - _DAY_NS, first_ns)
    span = since_ns, max(until_ns, since_ns)
    if text := typed.get("against"):
        try:
            given = read_filter(
                database, {"on": text, "until": typed.get("against_until", "")}, now
            )
        except InputError as error:
            raise InputError(f"against: {str(error).partition(': ')[2] or error}") from None
        baseline = (
            given.since_ns,
            since_ns if given.until_ns == query.FOREVER_NS else given.until_ns,
        )
        if ends and (baseline[0] >= baseline[1] or baseline[1] >= span[1] > span[0]):
            raise InputError("against: must be a time before the period that is surveyed")
        return span, baseline
    if typed.get("against_until"):
        raise InputError("against_until: needs against, for the start of that time")
    # With next to nothing before the period, its own beginning is the baseline.
    length_ns = span[1] - span[0]
    beginning_ns = since_ns + min(length_ns // 2, max(length_ns // 10, _LEAST_BASELINE_NS))
    early = since_ns - first_ns < (0 if asked else length_ns / 10) or since_ns == first_ns
    return span, (max(since_ns - _BASELINE_NS, first_ns), beginning_ns if early else since_ns)


@dataclass(frozen=True)
class _Heard:
    """One emitter in one period."""

    station: str
    sums: np.void
    heard_s: float
    watch: Watch
    hops: bool

    @property
    def bearing_deg(self) -> float:
        return _direction(self.sums)[0]

    @property
    def sigma_deg(self) -> float:
        return _direction(self.sums)[1]


def _direction(sums: np.void) -> tuple[float, float]:
    """Return a bearing and its sigma, which is no less than the spread of its bearings."""
    north, east = float(sums["north"]), float(sums["east"])
    spread_deg = degrees(sqrt(-2 * log(min(max(hypot(north, east) + 1e-6, 0.2), 1))))
    return degrees(atan2(east, north)) % 360, max(float(sums["sigma_deg"]), spread_deg)


def _groups(rows: Table, known: dict[int | None, Transmission]) -> dict[int, int]:
    """Return one number for all those that a transmitter has had, after restarts or long pauses."""
    rows = sum_emitters(rows)
    rows = rows[np.argsort(-rows["weight_s"], kind="stable")]
    rows = rows[np.sort(np.unique(rows["emitter"], return_index=True)[1])]
    groups: dict[int, int] = {}
    leaders: dict[int, list[tuple[int, float, float, float, float]]] = {}
    for row in rows:
        number, hertz, width_hz = (
            row[key].item() for key in ("emitter", "frequency_hz", "bandwidth_hz")
        )
        bearing_deg, sigma_deg = _direction(row)
        near = round(hertz / _NEARBY_HZ)
        # What was heard for only a moment may be the click with which a neighbour keys.
        own_hz = width_hz + _CLICK_HZ * (row["last_ns"] - row["first_ns"] < _CLICK_NS)
        same = (
            other
            for step in (0, -1, 1)
            for other, its_hz, its_width_hz, its_deg, its_sigma in leaders.get(near + step, ())
            if same_frequency(hertz, its_hz, max(min(its_width_hz, 4 * width_hz), own_hz))
            and abs(turn(bearing_deg - its_deg)) < _SAME_DEG + 2 * min(sigma_deg, its_sigma)
            and _identity(known, number) in (None, _identity(known, other))
        )
        groups[number] = next(same, number)
        if groups[number] == number:
            leaders.setdefault(near, []).append((number, hertz, width_hz, bearing_deg, sigma_deg))
    return groups


def _identity(known: dict[int | None, Transmission], number: int) -> str | None:
    return sender_of(known[number].identity) if number in known else None


def _describe(period: Period, rows: Table, groups: dict[int, int]) -> Iterator[tuple[int, _Heard]]:
    """Yield each group. A hopper's frequency is that of its busiest channel, and never a mean."""
    if not len(rows):
        return
    owner: Integers = np.array([groups[number] for number in rows["emitter"].tolist()])
    order = np.lexsort([-rows["weight_s"], owner])
    rows, owner = rows[order], owner[order]
    numbers, starts, index = np.unique(owner, return_index=True, return_inverse=True)
    watches, totals = period.watches(rows["frequency_hz"]), sum_emitters(rows, owner)
    observed_s = np.array([watch.observed_s for watch in watches])
    shares = np.bincount(index, rows["heard_s"] / np.where(observed_s > 0, observed_s, np.inf))
    main = rows[starts]
    away_hz = np.abs(rows["frequency_hz"] - main["frequency_hz"][index])
    elsewhere = away_hz > named_reach_hz(
        0.0, np.maximum(rows["bandwidth_hz"], main["bandwidth_hz"][index])
    )
    hops = np.bincount(index, elsewhere * rows["weight_s"]) > totals["weight_s"] / 10
    totals["frequency_hz"], totals["bandwidth_hz"] = main["frequency_hz"], main["bandwidth_hz"]
    station = period.totals[-1].station if period.totals else ""
    for row, number in enumerate(numbers.tolist()):
        watch = watches[starts[row]]
        yield number, _Heard(station, totals[row], shares[row] * watch.observed_s, watch, hops[row])


def _row(one: _Heard, number: int, config: Config) -> Row:
    sums, offset_db = one.sums, config.station.dbm_offset_db
    hertz, width_hz = float(sums["frequency_hz"]), float(sums["bandwidth_hz"])
    level, peak = (
        None if isnan(v) else round(float(v), 1) for v in (sums["level_dbfs"], sums["peak_dbfs"])
    )
    channels = [
        c
        for c in config.watches
        if 2 * abs(hertz - c.frequency_hz) <= max(c.bandwidth_hz, width_hz)
    ]
    channel = min(channels, key=lambda c: abs(hertz - c.frequency_hz), default=None)
    lowest_hz, highest_hz = config.array.suited_hz
    flags = {
        "array_too_small": hertz < lowest_hz,
        "array_too_large": hertz > highest_hz,
        "ambiguous": sums["ambiguous"] > 0.25,
        "clipped": sums["clipped"] > 0.25,
        "hops": one.hops,
    }
    row = Row(
        station=one.station or config.station.name,
        emitter=number,
        name="",
        channel=channel.label if channel else None,
        frequency_hz=round(hertz, 1),
        bandwidth_hz=round(width_hz, 1),
        bearing_deg=round(one.bearing_deg, 2) % 360,
        sigma_deg=round(one.sigma_deg, 3),
        first_ns=int(sums["first_ns"]),
        last_ns=int(sums["last_ns"]),
        level_dbfs=level,
        peak_dbfs=peak,
        level_dbm=None if level is None or offset_db is None else round(level + offset_db, 1),
        listed=bool(channel) if config.watches else None,
        flags=[flag for flag, raised in flags.items() if raised],
    )
    _occupy(row, one.heard_s, one.watch)
    return row


def _occupy(row: Row, heard_s: float, watch: Watch) -> None:
    row.observed_s = round(watch.observed_s, 3)
    if watch.observed_s > 0:
        shares = (round(float(one), 5) for one in watch.occupancy(heard_s))
        row.occupancy, row.occupancy_low, row.occupancy_high = shares
        row.revisit_s, row.missed_1s = round(watch.revisit_s, 2), round(watch.missed(SHORT_S), 3)


def _compare(
    row: Row, then: _Heard | None, since: _Heard | None, before: Period, after: Period
) -> None:
    """Say nothing of a frequency that was not observed enough in both times."""
    hertz = np.array([row.frequency_hz])
    if since and not then:
        # An older release stored no observations. What it heard nearby shows where it listened.
        nearby = (np.abs(before.unobserved["frequency_hz"] - row.frequency_hz) < _NEARBY_HZ).any()
        row.new = bool(nearby) or _was_silent(since, before.watches(hertz)[0], after)
    elif then and not since:
        sightings, looks = float(then.sums["sightings"]), after.watches(hertz)[0].looks
        unheard = 1 - min(sightings / (then.watch.looks + 1), 1)
        row.gone = min(sightings, looks) >= _ENOUGH_LOOKS and unheard**looks < _UNLIKELY
    elif then and since and min(then.sums["sightings"], since.sums["sightings"]) >= _ENOUGH_LOOKS:
        row.changed = ", ".join(_changes(then, since))


def _was_silent(since: _Heard, watch: Watch, after: Period) -> bool:
    """Say whether the baseline's looks would have found an emitter, had it been as it is now."""
    if not watch.looks or not watch.unobserved or not after.totals:
        return watch.looks > 0
    start_ns, end_ns = after.totals[0].start_ns, after.totals[-1].end_ns
    looks = since.watch.looks * (end_ns - int(since.sums["first_ns"])) / max(end_ns - start_ns, 1)
    found = max(float(since.sums["sightings"]), 1) / (max(looks, 0) + 1)
    return watch.looks >= _MANY_LOOKS or max(1 - found, 0) ** watch.looks < _FALSE_NEWS


def _changes(then: _Heard, since: _Heard) -> Iterator[str]:
    if abs(step_db := since.sums["level_dbfs"] - then.sums["level_dbfs"]) >= _LEVEL_STEP_DB:
        yield f"level {step_db:+.0f} dB"
    turned_deg = turn(since.bearing_deg - then.bearing_deg)
    if abs(turned_deg) > _SAME_DEG + 2 * hypot(since.sigma_deg, then.sigma_deg):
        yield f"bearing {then.bearing_deg:.0f} to {since.bearing_deg:.0f} degrees"
    widths_khz = [one.sums["bandwidth_hz"] / 1e3 for one in (then, since)]
    if max(widths_khz) > _WIDTH_STEP * min(widths_khz) + 3:
        yield f"width {widths_khz[0]:.0f} to {widths_khz[1]:.0f} kHz"
    if then.watch.observed_s > 0 and since.watch.observed_s > 0:
        old, new = (one.watch.occupancy(one.heard_s) for one in (then, since))
        if abs(new[0] - old[0]) > _OCCUPANCY_STEP and (new[1] > old[2] or new[2] < old[1]):
            yield f"occupancy {100 * old[0]:.0f} to {100 * new[0]:.0f} %"
