"""From responses along a path to a sweep, without the points that would spoil it."""

from dataclasses import dataclass, replace

import numpy as np

from dsp.array.manifold import Search
from dsp.coupling.fit import Fitter, Size
from dsp.coupling.sweep import Sweep
from dsp.coupling.validate import score
from dsp.drive.clock import Offset, estimate_offset, is_uneven
from dsp.drive.path import Path
from dsp.errors import InputError
from dsp.geometry import SPEED_OF_LIGHT_M_S, aperture_m, steering, wrap
from dsp.types import Complexes, Integers, Mask, Reals

_BIN_DEG = 2.5
_MIN_POINTS = 20
_NEAR_GPS_ERRORS = 10
_OTHER_MISFIT = 0.4
_LASTING = 0.4  # Share of a GPS error that lasts for minutes, and that no smoothing removes.


@dataclass(frozen=True)
class Heard:
    """The signal on one frequency, in each integration. Without one, its SNR is zero."""

    time_s: Reals
    snr: Reals
    sources: Integers
    response: Complexes


@dataclass(frozen=True)
class Drive:
    """A sweep, and how it came about."""

    sweep: Sweep
    dropped: dict[str, int]
    used: int
    offset: Offset | None
    """None if it was given, or could not be found."""
    error_deg: float
    """What the track's own errors leave in the sweep's azimuths."""
    azimuth_deg: Reals
    range_m: Reals
    kept: Mask
    """For each point that had a signal and a fix: where it was, and whether it was used."""


def joined(drives: list[Drive]) -> Drive:
    """Return the drives of several frequencies as one."""
    columns = zip(*(vars(one.sweep).values() for one in drives), strict=True)
    return Drive(
        Sweep(*map(np.concatenate, columns)),
        {why: sum(one.dropped.get(why, 0) for one in drives) for why in drives[0].dropped},
        sum(one.used for one in drives),
        drives[0].offset,
        max(one.error_deg for one in drives),
        np.concatenate([one.azimuth_deg for one in drives]),
        np.concatenate([one.range_m for one in drives]),
        np.concatenate([one.kept for one in drives]),
    )


def to_sweep(
    heard: Heard,
    path: Path,
    search: Search,
    frequency_hz: float,
    error_m: float,
    offset_s: float | None,
) -> Drive:
    """Return the sweep. With `offset_s=None`, the clocks' offset is estimated if it can be."""
    wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz
    far_m = max(10 * wavelength_m, 20 * aperture_m(search.positions_m) ** 2 / wavelength_m)
    elevation = search.elevation_range_deg[0]
    search = Search(search.positions_m, (0.0, 360.0), (elevation, elevation))

    def sift(offset_s: float) -> tuple[Sweep, dict[str, int], Mask, Mask]:
        time_s = heard.time_s + offset_s
        azimuth, sigma, range_m = path.at(time_s)
        weight = 1 / (sigma**2 + 9 / np.maximum(heard.snr, 1e-9))
        same = np.ones(len(time_s))
        points = Sweep(frequency_hz * same, wrap(azimuth), elevation * same, heard.response, weight)
        kept, dropped = same > 0, dict[str, int]()

        def drop(reason: str, bad: Mask) -> None:
            dropped[reason] = dropped.get(reason, 0) + int((kept & bad).sum())
            kept[bad] = False
            if kept.sum() < _MIN_POINTS:
                counts = ", ".join(f"{count} {why}" for why, count in dropped.items() if count)
                raise InputError(f"only {kept.sum()} of {len(kept)} points are usable: {counts}")

        drop("in pauses", heard.snr < 1)
        drop("without a fix", ~path.covers(time_s))
        placed = kept.copy()
        drop("too near", range_m < max(far_m, _NEAR_GPS_ERRORS * error_m))
        # Where nearly every point has a second source, it is a steady echo and part of the site.
        drop("with other users", heard.sources > np.quantile(heard.sources[kept], 0.7))
        for sectors in (1, 1, 8, 12):
            misfit = _misfit(points, kept, search, sectors)
            bad = misfit > np.maximum(
                8 * np.median(misfit[kept]), 0.004 + 0.05 / (heard.snr + 1e-9)
            )
            drop("with other users", (misfit > _OTHER_MISFIT) & (np.median(misfit[kept]) < 0.2))
            drop("as multipath", bad)
        return points, dropped, kept, placed

    points, dropped, kept, placed = sift(offset_s or 0.0)
    offset = None
    if offset_s is None and is_uneven(path, heard.time_s[kept]):
        for _ in range(2):
            rows = _binned(points[kept], search)
            # Gains cannot turn a ring's bearings all one way, but on a line they could.
            size = Size("gains" if search.axis_deg is None else "none")
            errors = score(Fitter(search.positions_m, rows, rows).fit(size), points[kept], search)
            offset = estimate_offset(
                path, heard.time_s[kept], points.azimuth_deg[kept] + errors.error_deg
            )
            points, dropped, kept, placed = sift(offset.seconds)
    _, sigma, range_m = path.at(heard.time_s + (offset.seconds if offset else offset_s or 0.0))
    error_deg = max(path.smoothing, _LASTING) * float(np.mean(sigma[kept] ** -2) ** -0.5)
    where = points.azimuth_deg[placed], range_m[placed], kept[placed]
    return Drive(_binned(points[kept], search), dropped, int(kept.sum()), offset, error_deg, *where)


def _misfit(points: Sweep, kept: Mask, search: Search, sectors: int) -> Reals:
    """Return the share of each point that a stiff model of the others leaves unexplained."""
    rows = _binned(points[kept], search)
    model = Fitter(search.positions_m, rows, rows).fit(Size("matrix", sectors=sectors, ridge=0.03))
    expected = model.response(
        search.positions_m, points.frequency_hz[0], points.azimuth_deg, points.elevation_deg
    )
    overlap = np.abs(np.sum(expected.conj() * points.response, axis=1)) ** 2
    norms = np.sum(np.abs(expected) ** 2, axis=1) * np.sum(np.abs(points.response) ** 2, axis=1)
    return 1 - overlap / (norms + 1e-300)


def _binned(points: Sweep, search: Search) -> Sweep:
    """Average the points in each small arc, after taking out the turn of phase across it."""
    assert points.weight is not None
    directions = points.frequency_hz, points.azimuth_deg, points.elevation_deg
    ratios = points.response * steering(search.positions_m, *directions).conj()
    ratios *= np.sqrt(points.weight / np.sum(np.abs(ratios) ** 2, axis=1))[:, None]
    _, first, place = np.unique(
        points.azimuth_deg // _BIN_DEG, return_index=True, return_inverse=True
    )
    weight = np.bincount(place, points.weight).astype(float)
    azimuth = np.bincount(place, points.weight * points.azimuth_deg) / weight
    sums = np.zeros((len(first), ratios.shape[1], ratios.shape[1]), complex)
    np.add.at(sums, place, ratios[:, :, None] * ratios[:, None].conj())
    rows = replace(points[first], azimuth_deg=azimuth)
    ideal = steering(search.positions_m, rows.frequency_hz, azimuth, rows.elevation_deg)
    # Standing still adds points but little news, since they share one GPS error.
    weight = np.minimum(weight / np.median(weight), 3.0)
    return replace(rows, response=np.linalg.eigh(sums)[1][..., -1] * ideal, weight=weight)
