"""The pairs that a station keeps, and the accuracy that they show."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import sqrt
from zlib import crc32

import numpy as np

from dsp.geometry import difference
from dsp.quantiles import robust_sigma
from dsp.types import Reals
from receiver.model.traffic import Accuracy, Arc, Pair
from receiver.pipeline.sight import Viewpoint

BAND = 0.05
"""Frequencies within this share of one another are one band."""
LEAST_MEASURED = 8
_MOST_BANDS, _CELL_DEG, _MOST_SENDERS, _MOST_BURSTS = 4, 3, 5, 3
_ARC_DEG, _MOST_DOUBT_DEG, _LEAST_FALSE_DEG, _FALSE_SIGMAS = 10, 0.5, 3.0, 6.0
_NEARBY_DEG, _PRIOR_SENDERS = 25.0, 4

_Cell = dict[str, list[Pair]]


def is_held_out(sender: str) -> bool:
    """Say whether a sender is of the quarter that a station's own fits never use."""
    return crc32(sender.encode()) % 4 == 0


class Ledger:
    """Keeps the latest few bursts of the latest few senders in each direction, for a few bands.

    The latest are those that came last, so the clock does not matter.
    """

    def __init__(self, viewpoint: Viewpoint, pairs: Iterable[Pair] = ()) -> None:
        self._viewpoint, self.added = viewpoint, 0
        self._bands: dict[float, dict[int, _Cell]] = {}
        self._order: dict[int, Pair] = {}
        """Every pair by its id, the oldest first."""
        for pair in pairs:
            self.add(pair)

    @property
    def pairs(self) -> list[Pair]:
        """All of them, the oldest first."""
        return list(self._order.values())

    def add(self, pair: Pair) -> None:
        """Take one, in place of the oldest like it."""
        hertz = pair.frequency_hz
        key = next((one for one in self._bands if abs(hertz / one - 1) < BAND), hertz)
        band = self._bands[key] = self._bands.pop(key, {})
        bearing_deg = self._viewpoint.sight(pair.sender, pair.report).bearing_deg
        cell = band.setdefault(int(bearing_deg // _CELL_DEG), {})
        bursts = cell[pair.sender] = [*cell.pop(pair.sender, []), pair]
        self._order[id(pair)], self.added = pair, self.added + 1
        gone = [bursts.pop(0)] if len(bursts) > _MOST_BURSTS else []
        if len(cell) > _MOST_SENDERS:
            gone += cell.pop(next(iter(cell)))
        if len(self._bands) > _MOST_BANDS:
            cells = self._bands.pop(next(iter(self._bands))).values()
            gone += [one for cell in cells for bursts in cell.values() for one in bursts]
        for one in gone:
            del self._order[id(one)]


def main_band(pairs: Sequence[Pair]) -> list[Pair]:
    """Return the pairs of the band that has the most senders."""
    bands: dict[float, list[Pair]] = {}
    for pair in pairs:
        near = (one for one in bands if abs(pair.frequency_hz / one - 1) < BAND)
        bands.setdefault(next(near, pair.frequency_hz), []).append(pair)
    return max(bands.values(), key=lambda some: len({one.sender for one in some}), default=[])


@dataclass(frozen=True)
class Measured:
    """A station's accuracy, and what its error bars lack."""

    accuracy: Accuracy
    lacking_deg: Reals | None = None
    """For each ten degrees of azimuth."""

    def lacking(self, azimuth_deg: float) -> float:
        """Return what is to be added to a sigma, in quadrature."""
        index = int(azimuth_deg % 360 // _ARC_DEG)
        return 0.0 if self.lacking_deg is None else float(self.lacking_deg[index])


def measure(pairs: Sequence[Pair], viewpoint: Viewpoint, used: frozenset[str]) -> Measured:
    """Compare the bearings of one band with the places, by the calibration of the latest pair."""
    basis = pairs[-1].published
    accuracy = Accuracy(
        frequency_hz=round(float(np.median([one.frequency_hz for one in pairs])), -3),
        calibration=basis.calibration,
        pairs=len(pairs),
    )
    rows = []
    for pair, sight in zip(pairs, viewpoint.sights(pairs), strict=True):
        told = pair.published
        alike = (told.calibration, told.heading_deg) == (basis.calibration, basis.heading_deg)
        if alike and pair.sender not in used and sight.doubt_deg < _MOST_DOUBT_DEG:
            azimuth_deg = (told.heading_deg - sight.bearing_deg) % 360
            sizes = (
                told.error_deg(sight.bearing_deg),
                sight.doubt_deg,
                told.sigma_deg,
                told.unwidened_deg,
            )
            rows.append(((int(azimuth_deg // _ARC_DEG), pair.sender), sizes))
    # Each sender counts once in each arc, by the burst with its middle error.
    keys, middles = [], []
    for key, some in groupby(sorted(rows), key=lambda row: row[0]):
        own = [sizes for _, sizes in some]
        keys.append(key)
        middles.append(own[len(own) // 2])
    if not middles:
        return Measured(accuracy)
    table, arc = np.array(middles), np.array([arc for arc, _ in keys])
    size_deg = np.abs(table[:, 0] - np.median(table[:, 0]))
    limit_deg = max(_FALSE_SIGMAS * robust_sigma(size_deg), _LEAST_FALSE_DEG)
    honest = (size_deg < limit_deg) | (np.abs(table[:, 0]) < 3 * table[:, 3])
    accuracy.senders = len({sender for (_, sender), fits in zip(keys, honest, strict=True) if fits})
    accuracy.contradicted = len({sender for _, sender in keys}) - accuracy.senders
    (error, doubt, sigma, unwidened), arc = table[honest].T, arc[honest]
    accuracy.rms_deg, accuracy.mean_deg = _rms(error), round(float(error.mean()), 3)
    accuracy.within_2_sigma = round(float(np.mean(np.abs(error) < 2 * np.hypot(sigma, doubt))), 3)
    accuracy.arcs = [
        Arc(
            azimuth_deg=(index + 0.5) * _ARC_DEG,
            senders=int(own.sum()),
            mean_deg=round(float(error[own].mean()), 3),
            rms_deg=_rms(error[own]),
            sigma_deg=_rms(sigma[own]),
        )
        for index in np.unique(arc).tolist()
        for own in [arc == index]
    ]
    if accuracy.senders < LEAST_MEASURED:
        return Measured(accuracy)
    excess = error**2 - doubt**2 - unwidened**2
    away_deg = difference(np.arange(0, 360, _ARC_DEG)[:, None], arc * _ARC_DEG)
    near = np.abs(away_deg) < _NEARBY_DEG
    local = (near @ excess + _PRIOR_SENDERS * excess.mean()) / (near.sum(axis=1) + _PRIOR_SENDERS)
    return Measured(accuracy, np.sqrt(np.maximum(local, 0)))


def _rms(values: Reals) -> float:
    return round(sqrt(np.mean(values**2)), 3)
