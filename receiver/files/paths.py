"""A table of ray-traced paths: a row for each path of each link between a mast and a point."""

import csv
import gzip
import zlib
from collections.abc import Iterable
from math import isfinite

from msgspec.structs import replace

from dsp.errors import InputError
from dsp.simulate.emitter import Echo, Emitter, Link

_MOST_BYTES = 256 << 20


def _rows(link: Link, lines: Iterable[str]) -> list[list[float]]:
    end, size = link.array_at, 0
    names = f"{end}_azimuth_deg", f"{end}_elevation_deg", "gain_db", "delay_ns", "phase_deg"
    reader, found = csv.DictReader(lines), []
    if missing := [
        one for one in ("mast", "point", *names) if one not in (reader.fieldnames or ())
    ]:
        raise InputError(f"{link.file}: has no column {missing[0]}")
    for row in reader:
        if (size := size + sum(len(cell or "") for cell in row.values())) > _MOST_BYTES:
            raise InputError(f"{link.file}: larger than the {_MOST_BYTES >> 20} MiB that it may be")
        try:
            if (float(row["mast"]), float(row["point"])) == (link.mast, link.point):
                found.append([float(row[name]) for name in names])
                if not all(map(isfinite, found[-1])):
                    raise ValueError
        except (ValueError, TypeError):
            raise InputError(
                f"{link.file}: line {reader.line_num}: a value is not a number"
            ) from None
    return found


def with_paths(emitter: Emitter, link: Link) -> Emitter:
    """Return the emitter as it arrives over a link, with its SNR for the strongest path."""
    try:
        with link.file.open("rb") as file:
            opener = gzip.open if file.read(2) == b"\x1f\x8b" else open
        with opener(link.file, "rt", encoding="utf-8-sig", errors="replace", newline="") as lines:
            rows = sorted(_rows(link, lines), key=lambda row: -row[2])
    except (OSError, EOFError, zlib.error, csv.Error) as error:
        raise InputError(
            f"{link.file}: cannot read: {getattr(error, 'strerror', None) or error}"
        ) from None
    if not rows:
        raise InputError(
            f"{link.file}: has no path between mast {link.mast} and point {link.point}"
        )
    (azimuth_deg, elevation_deg, gain_db, delay_ns, phase_deg), *others = rows
    echoes = [
        Echo(azimuth, elevation, gain - gain_db, 1e-9 * (delay - delay_ns), phase - phase_deg)
        for azimuth, elevation, gain, delay, phase in others
    ]
    return replace(
        emitter,
        azimuth_deg=azimuth_deg,
        elevation_deg=elevation_deg,
        echoes=echoes + emitter.echoes,
    )
