"""Per sector, a coupling matrix that is a smooth function of frequency."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dsp.geometry import beyond, steering
from dsp.types import Complexes, Integers, Mask, Matrices, Reals


def chebyshev(frequency_hz: ArrayLike, band_hz: tuple[float, float], terms: int) -> Reals:
    """Return the first polynomials on a new last axis. Beyond the band they keep their value."""
    low, high = band_hz
    x = (2 * np.asarray(frequency_hz, float) - low - high) / max(high - low, 1e-9)
    return np.cos(np.arccos(np.clip(x, -1, 1))[..., None] * np.arange(terms))


@dataclass(frozen=True, eq=False)
class SectorModel:
    """The real array answers a plane wave with `C a`, where `a` is the ideal response.

    The correction is `T = inv(C)`. The sectors tile the circle, so every direction has one.
    """

    sectors: Reals
    """(sectors, 4): first azimuth, width in azimuth, lowest and highest elevation."""
    measured: Mask
    """False for a sector that only fills a gap between measurements."""
    band_hz: tuple[float, float]
    """The range that the polynomials span."""
    valid_hz: Reals
    """(ranges, 2): where the model may be applied."""
    coefficients: Complexes
    """(sectors, terms, channels, channels): `C` as a Chebyshev series."""
    error_deg: Reals
    """Each sector's RMS azimuth error on held-out directions; zero if it was not measured."""
    misfit: float
    """Mean share of a held-out response's power that the model leaves unexplained."""

    nodes_hz: Reals | None = None
    """If given, `coefficients` are `C` itself at these frequencies, joined by straight lines."""
    spacing: float = 1.0
    """The ideal array is the real one, scaled by this: a virtual array, after Salonen."""
    stretch_deg: float = 0.0
    """The error that is added for each percent of frequency outside `band_hz`."""
    stretch_misfit: float = 0.0
    """The misfit that is added at one percent. It grows with the square."""
    heading_deg: tuple[float, float] | None = None
    """The heading that the station was given when this was fitted, and the one that was found."""

    def heading(self, given_deg: float) -> float:
        """Return the heading to use. One that has been changed since the fit is believed."""
        known = self.heading_deg
        return known[1] if known and abs(known[0] - given_deg) < 1e-6 else given_deg

    def stretched(self, frequency_hz: ArrayLike) -> Reals:
        """Return by how many percent the model is stretched beyond what was measured."""
        nearest_hz = np.clip(np.asarray(frequency_hz), *self.band_hz)
        return np.asarray(100 * np.abs(frequency_hz / nearest_hz - 1) * bool(self.stretch_deg))

    def covers(self, frequency_hz: ArrayLike) -> Mask:
        """Return whether the model holds at each frequency."""
        frequency = np.asarray(frequency_hz)[..., None]
        inside = (frequency >= self.valid_hz[:, 0]) & (frequency <= self.valid_hz[:, 1])
        return np.asarray(inside.any(axis=-1))

    def locate(self, azimuth_deg: Reals, elevation_deg: Reals) -> Integers:
        """Return the one sector that holds each direction, or else the nearest in elevation."""
        start, width, low, high = self.sectors.T
        elevation = elevation_deg[..., None]
        outside = np.maximum(beyond(azimuth_deg[..., None], start, width), 0) * 1e3
        outside += np.maximum(np.maximum(low - elevation, elevation - high), 0)
        return np.asarray((outside + 1e-3 * ~self.measured).argmin(axis=-1))

    def coupling(self, sector: ArrayLike, frequency_hz: ArrayLike) -> Matrices:
        """Return `C` for each pair of sector and frequency."""
        if self.nodes_hz is not None:
            place = np.interp(
                np.asarray(frequency_hz), self.nodes_hz, np.arange(len(self.nodes_hz))
            )
            below, above = (
                self.coefficients[np.asarray(sector), node.astype(int)]
                for node in (np.floor(place), np.ceil(place))
            )
            return np.asarray(below + (above - below) * (place % 1)[..., None, None])
        terms = chebyshev(frequency_hz, self.band_hz, self.coefficients.shape[1])
        series = self.coefficients[np.asarray(sector)]
        return np.asarray(np.einsum("...t,...tij->...ij", terms, series))

    def response(
        self, positions_m: Reals, frequency_hz: float, azimuth_deg: Reals, elevation_deg: Reals
    ) -> Complexes:
        """Return (directions, channels): each direction through its own sector's matrix."""
        ideal = steering(positions_m, frequency_hz * self.spacing, azimuth_deg, elevation_deg)
        matrices = self.coupling(np.arange(len(self.sectors)), frequency_hz)
        sector = self.locate(azimuth_deg, elevation_deg)
        for index in np.unique(sector):
            ideal[sector == index] = ideal[sector == index] @ matrices[index].T
        return ideal

    def unmeasured(self, sector: Integers, azimuth_deg: Reals, elevation_deg: Reals) -> Mask:
        """Return which directions lie more than a degree outside what was measured."""
        start, width, low, high = self.coverage[sector].T
        outside = np.maximum(low - elevation_deg, elevation_deg - high)
        return np.asarray(np.maximum(outside, beyond(azimuth_deg, start, width)) > 1)

    def excerpt(self, low_hz: float, high_hz: float) -> "SectorModel":
        """Return the model for one tuning, in a size that can go with every integration."""
        count = min(2 + int(2000 * (high_hz - low_hz) / high_hz), 65)
        nodes_hz = np.linspace(low_hz, high_hz, count)
        ends_hz = [one for one in self.band_hz if low_hz < one < high_hz]  # The series stops there.
        nodes_hz = np.unique(np.append(nodes_hz, ends_hz))
        matrices = self.coupling(np.arange(len(self.sectors))[:, None], nodes_hz)
        return replace(self, nodes_hz=nodes_hz, coefficients=matrices.astype(np.complex64))

    @property
    def arcs(self) -> list[tuple[float, float]]:
        """The first azimuth and the width of each run of measured sectors."""
        regions = self.coverage[self.measured, :2].round(2).tolist()
        found = sorted({(round(start % 360, 2), width) for start, width in regions})
        return [(0.0, 360.0)] if self.measured.all() else found

    @cached_property
    def coverage(self) -> Reals:
        """(sectors, 4), as `sectors`: the whole measured region that each one is part of."""
        start, width, low, high = self.sectors.T
        coverage = np.zeros_like(self.sectors)
        gaps = self.sectors[~self.measured]
        for index in np.flatnonzero(self.measured):
            middle = start[index] + width[index] / 2
            back = np.min((middle - gaps[:, 0] - gaps[:, 1]) % 360, initial=360.0)
            forward = np.min((gaps[:, 0] - middle) % 360, initial=360.0)
            coverage[index] = middle - back, back + forward, low.min(), high.max()
        coverage[~self.measured, 1] = -360.0  # No direction lies in an arc of this width.
        return coverage
