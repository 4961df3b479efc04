"""The tables. `docs/reference/history.md` describes them, and they are a promise to users."""

import json
from typing import Any

import msgspec

from receiver.model.messages import Transmission
from receiver.pipeline.summary import span_ns

VERSION = 3
CHANNEL_HZ, SLOT_NS, SECTOR_DEG = 12_500, 300 * 10**9, 10
LONG_NS = 60 * 10**9
"""Longer transmissions have an index of their own, so that a search by time stays short."""

_TEXT, _WHOLE, _REAL = "TEXT", "BIGINT", "DOUBLE PRECISION"
_MESSAGE = {
    "station": _TEXT,
    "emitter": _WHOLE,
    "time_ns": _WHOLE,
    "duration_s": _REAL,
    "on_air_s": _REAL,
    "frequency_hz": _REAL,
    "bandwidth_hz": _REAL,
    "azimuth_deg": _REAL,
    "elevation_deg": _REAL,
    "bearing_deg": _REAL,
    "mirror_azimuth_deg": _REAL,
    "sigma_deg": _REAL,
    "sigma_noise_deg": _REAL,
    "sigma_heading_deg": _REAL,
    "sigma_scope": _TEXT,
    "snr_db": _REAL,
    "misfit": _REAL,
    "sources": _WHOLE,
    "calibration": _TEXT,
    "sector": _WHOLE,
    "latitude_deg": _REAL,
    "longitude_deg": _REAL,
    "channel": _TEXT,
    "flags": _TEXT,
}
_ADDED_IN = {
    2: {"hops_hz": _TEXT, "period_s": _REAL, "pulse_s": _REAL, "bearings": _TEXT},
    3: {"level_dbfs": _REAL, "modulation": _TEXT, "identity": _TEXT}
    | dict.fromkeys(["obw_hz", "deviation_hz", "symbol_rate_hz", "ctcss_hz", "hop_rate_hz"], _REAL)
    | {"decoded": _TEXT, "on_bearing": _TEXT},
}
ADDED = _ADDED_IN[2] | _ADDED_IN[3]
"""The columns that version 1 lacks. The writer adds them, and a reader takes them as empty."""
COLUMNS = _MESSAGE | {"start_ns": _WHOLE, "end_ns": _WHOLE, "raster": _WHOLE} | ADDED
_LISTS = "decoded", "on_bearing"  # Stored as JSON.
_DECLARED = ", ".join(f"{name} {kind}" for name, kind in COLUMNS.items())
_TABLES_IN = {
    2: ["TABLE former_names (former TEXT PRIMARY KEY, station TEXT)"],
    3: [
        "TABLE observations (station TEXT, start_ns BIGINT, end_ns BIGINT, "
        "elapsed_s DOUBLE PRECISION, cell_hz DOUBLE PRECISION, folded BIGINT, content BYTEA)",
        "INDEX observations_by_time ON observations (end_ns)",
        "INDEX unfolded ON observations (folded)",
        "INDEX by_identity ON transmissions (identity, end_ns) WHERE identity IS NOT NULL",
    ],
}

TABLES = [
    "TABLE gonio (version BIGINT)",
    f"TABLE transmissions ({_DECLARED})",
    "INDEX by_time ON transmissions (end_ns)",
    "INDEX by_raster ON transmissions (raster, end_ns)",
    "INDEX by_emitter ON transmissions (emitter, end_ns)",
    f"INDEX long_ones ON transmissions (start_ns) WHERE end_ns - start_ns > {LONG_NS}",
    "TABLE live (station TEXT PRIMARY KEY, time_ns BIGINT, messages TEXT)",
    "TABLE emitters (station TEXT, emitter BIGINT, name TEXT, last_ns BIGINT, message TEXT, "
    "identity TEXT, PRIMARY KEY (station, emitter))",
    "TABLE occupancy (slot_ns BIGINT, raster BIGINT, sector BIGINT, transmissions BIGINT, "
    "on_air_s DOUBLE PRECISION, PRIMARY KEY (slot_ns, raster, sector))",
    "TABLE outages (station TEXT, start_ns BIGINT, end_ns BIGINT, state TEXT, reason TEXT, "
    "PRIMARY KEY (start_ns, station))",
    "TABLE fixes (end_ns BIGINT, frequency_hz DOUBLE PRECISION, message TEXT)",
    "INDEX fixes_by_time ON fixes (end_ns)",
    "TABLE alerts (end_ns BIGINT, frequency_hz DOUBLE PRECISION, message TEXT)",
    "INDEX alerts_by_time ON alerts (end_ns)",
    *_TABLES_IN[2],
    *_TABLES_IN[3],
]
AGES = [
    "TABLE IF NOT EXISTS running (seconds DOUBLE PRECISION)",
    "TABLE IF NOT EXISTS ages (from_ns BIGINT PRIMARY KEY, stored_s DOUBLE PRECISION)",
    "INDEX IF NOT EXISTS by_age ON ages (stored_s, from_ns)",
    "INDEX IF NOT EXISTS emitters_by_time ON emitters (last_ns)",
    "INDEX IF NOT EXISTS outages_by_time ON outages (end_ns)",
]
"""The writer adds these to a history that lacks them. Readers do without."""


def raster(frequency_hz: float) -> int:
    """Return the number of the nearest 12.5 kHz channel."""
    return round(frequency_hz / CHANNEL_HZ)


def upgrade(version: int) -> list[str]:
    """Return the statements that bring the version before up to this one."""
    columns = _ADDED_IN[version].items()
    return [
        *(f"ALTER TABLE transmissions ADD COLUMN {name} {kind}" for name, kind in columns),
        *["ALTER TABLE emitters ADD COLUMN identity TEXT"] * (version == 3),
        *(f"CREATE {table}" for table in _TABLES_IN[version]),
        f"UPDATE gonio SET version = {version}",
    ]


def keys(version: int) -> str:
    """Return what to select for `from_row`."""
    added = (
        name if since <= version else "NULL" for since, some in _ADDED_IN.items() for name in some
    )
    return ", ".join([*_MESSAGE, *added])


def to_row(one: Transmission) -> tuple[Any, ...]:
    """Return a transmission's values, in the order of `COLUMNS`."""
    start_ns, end_ns = span_ns(one)
    values = msgspec.structs.asdict(one) | {
        "start_ns": start_ns,
        "end_ns": end_ns,
        "raster": raster(one.frequency_hz),
        "flags": " ".join(one.flags),
        "hops_hz": one.hops_hz and " ".join(map(str, one.hops_hz)),
        "bearings": one.bearings and " ".join(f"{time_s}:{deg}" for time_s, deg in one.bearings),
    }
    for name in _LISTS:
        values[name] = msgspec.json.encode(values[name]).decode() if values[name] else None
    return tuple(values[name] for name in COLUMNS)


def from_row(row: tuple[Any, ...]) -> Transmission:
    """Return the transmission whose `keys` these are."""
    values = dict(zip([*_MESSAGE, *ADDED], row, strict=True))
    values["flags"] = values["flags"].split()
    values["hops_hz"] = values["hops_hz"] and [*map(float, values["hops_hz"].split())]
    pairs = (pair.partition(":") for pair in (values["bearings"] or "").split())
    values["bearings"] = [(float(time_s), float(deg)) for time_s, _, deg in pairs] or None
    values["modulation"] = values["modulation"] or "unknown"
    values |= {name: json.loads(values[name] or "[]") for name in _LISTS}
    return Transmission(**values)


def occupancy(one: Transmission) -> list[tuple[int, int, int, int, float]]:
    """Return a transmission's share of each slot of time that it touches."""
    (start_ns, end_ns), sector = span_ns(one), int(one.bearing_deg % 360 // SECTOR_DEG)
    first_ns, duty = start_ns - start_ns % SLOT_NS, one.on_air_s / max(end_ns - start_ns, 1)
    return [
        (
            slot_ns,
            raster(one.frequency_hz),
            sector,
            int(slot_ns == first_ns),
            duty * (min(end_ns, slot_ns + SLOT_NS) - max(start_ns, slot_ns)),
        )
        for slot_ns in range(first_ns, end_ns + 1, SLOT_NS)
    ]
