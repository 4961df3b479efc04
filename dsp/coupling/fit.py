"""Fits a model of a given size to a sweep.

The model is Aksoy's sectorised transformation matrix (ch. 3 and 4), made a polynomial in
frequency and freed from the need for a phase reference.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dsp.array.model import SectorModel, chebyshev
from dsp.array.solve import solve
from dsp.coupling.sweep import Sweep
from dsp.geometry import beyond, steering
from dsp.linalg import adjoint, power
from dsp.types import Complexes, Reals

_MARGIN_DEG = 10.0
_ELEVATION_MARGIN_DEG = 5.0
_ALL_ROUND_RIDGE = 1e-3
_NARROW_DEG, _POINTS, _GENTLE_RIDGE = 7.5, 9, 1e-3


@dataclass(frozen=True)
class Size:
    """How much freedom a model has."""

    kind: Literal["none", "gains", "matrix"]
    """No correction, a gain and phase for each channel, or full matrices."""
    order: int = 0
    """Of the polynomials in frequency."""
    sectors: int = 1
    elevation_sectors: int = 1
    ridge: float = 1e-2
    """How hard each sector is drawn toward the all-round matrix."""
    harmonics: int = 0
    """If given, the sectors follow one Fourier series in azimuth, which bridges uneven steps."""


def along_series(sweep: Sweep, harmonics: int, ridge: float, order: int = 0) -> Size:
    """Return a size whose sectors are narrow enough to follow a series."""
    sectors = max(round(sweep.arcs()[:, 1].sum() / _NARROW_DEG), 2)
    return Size("matrix", order, sectors, ridge=ridge, harmonics=harmonics)


def tile(sweep: Sweep, size: Size) -> tuple[Reals, Reals]:
    """Return the measured sectors, and the sectors that fill the holes between them."""
    arcs = sweep.arcs()
    levels = np.linspace(
        sweep.elevation_deg.min(), sweep.elevation_deg.max(), size.elevation_sectors + 1
    )
    counts = np.ones(len(arcs), int)
    for _ in range(size.sectors - len(arcs)):
        counts[np.argmax(arcs[:, 1] / counts)] += 1
    measured = [
        [(start + width * index / count) % 360, width / count, *levels[level : level + 2]]
        for level in range(size.elevation_sectors)
        for (start, width), count in zip(arcs, counts, strict=True)
        for index in range(count)
    ]
    ends = arcs.sum(axis=1) % 360
    widths = 360 - arcs[:, 1] if len(arcs) == 1 else (np.roll(arcs[:, 0], -1) - ends) % 360
    holes = [[end, width, *levels[[0, -1]]] for end, width in zip(ends, widths, strict=True)]
    return np.array(measured), np.array(holes)[widths > 0]


class Fitter:
    """Fits models of any size to some rows of a sweep, sharing the work between them."""

    def __init__(self, positions_m: Reals, sweep: Sweep, training: Sweep) -> None:
        self._positions_m, self._sweep, self._training = positions_m, sweep, training
        self._band_hz = float(sweep.frequency_hz.min()), float(sweep.frequency_hz.max())
        self._rows = training.response / np.sqrt(power(training.response))[:, None]
        self._ideal = steering(
            positions_m, training.frequency_hz, training.azimuth_deg, training.elevation_deg
        )
        self._size = np.ones(len(training)) if training.weight is None else np.sqrt(training.weight)
        self._all_round: dict[int, tuple[Complexes, Complexes, Complexes, Complexes]] = {}

    def fit(self, size: Size) -> SectorModel:
        """Return the model, with its errors still to be measured."""
        measured, holes = tile(self._sweep, size)
        if size.kind == "none":
            filler: Complexes = np.eye(self._rows.shape[1], dtype=complex)
            fitted: list[Complexes] = [filler] * len(measured)
        else:
            design, filler, matrix, scales = self._fit_all_round(size.order)
            fitted = [filler if size.kind == "gains" else matrix] * len(measured)
            if size.harmonics:
                fitted = list(self._along_series(size, measured))
            elif size.kind == "matrix" and size.sectors * size.elevation_sectors > 1:
                azimuth, elevation = self._training.azimuth_deg, self._training.elevation_deg
                for index, (start, width, low, high) in enumerate(measured):
                    near = beyond(azimuth, start, width) <= _MARGIN_DEG + 1e-6
                    near &= np.maximum(low - elevation, elevation - high) <= _ELEVATION_MARGIN_DEG
                    rows = self._rows[near]
                    fitted[index] = solve(
                        design[near], rows, scales[near], matrix, size.ridge, self._size[near]
                    )[0]
        # In a hole only the channels' gains are known to hold.
        stacked = np.array(fitted + [filler] * len(holes))
        channels = stacked.shape[2]
        return SectorModel(
            sectors=np.concatenate([measured, holes]),
            measured=np.arange(len(stacked)) < len(measured),
            band_hz=self._band_hz,
            valid_hz=self._sweep.valid_hz(),
            coefficients=stacked.reshape(len(stacked), -1, channels, channels).swapaxes(2, 3),
            error_deg=np.zeros(len(stacked)),
            misfit=0.0,
        )

    def _along_series(self, size: Size, sectors: Reals) -> Complexes:
        """Fit the ripple that one matrix leaves, and return each sector's gentlest match to it.

        A wide sector follows a ripple by large terms, which cancel on one frequency only.
        """
        design, _, matrix, scales = self._fit_all_round(size.order)
        orders, channels = np.arange(-size.harmonics, size.harmonics + 1), matrix.shape[1]
        falling = 0.3 / np.sqrt(1 + (2.5 * orders / size.harmonics) ** 4)

        def series(azimuth_deg: Reals) -> Complexes:
            return np.exp(1j * np.radians(azimuth_deg)[..., None] * orders) * falling

        design = np.hstack([design, series(self._training.azimuth_deg)])
        prior = np.vstack([matrix, np.zeros((len(orders), channels))])
        both = solve(design, self._rows, scales, prior, size.ridge, self._size)[0]
        start, width, low, high = sectors.T[..., None]
        azimuth_deg = start - 1 + (width + 2) * np.linspace(0, 1, _POINTS)
        ideal = steering(self._positions_m, np.mean(self._band_hz), azimuth_deg, (low + high) / 2)
        gram = adjoint(ideal) @ ideal + _GENTLE_RIDGE * np.eye(channels)
        ripple = series(azimuth_deg) @ both[len(matrix) :]
        fitted = np.tile(both[: len(matrix)], (len(sectors), 1, 1))
        fitted[:, :channels] += np.linalg.solve(gram, adjoint(ideal) @ ripple)
        return fitted

    def _fit_all_round(self, order: int) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """Return the design matrix, the fitted gains and full matrix, and the rows' scales."""
        if order not in self._all_round:
            count, channels = self._rows.shape
            terms = chebyshev(self._training.frequency_hz, self._band_hz, order + 1) + 0j
            ratios = self._rows * self._ideal.conj()
            # Start with one channel's phase at zero everywhere, which is smooth in frequency.
            scales: Complexes = ratios[:, np.abs(ratios).min(axis=0).argmax()].conj()
            gains, scales = solve(
                terms, ratios, scales, np.zeros((order + 1, channels), complex), 1e-9, self._size
            )
            diagonal = (gains[:, :, None] * np.eye(channels)).reshape(-1, channels)
            design = (terms[:, :, None] * self._ideal[:, None]).reshape(count, -1)
            matrix, scales = solve(
                design, self._rows, scales, diagonal, _ALL_ROUND_RIDGE, self._size
            )
            self._all_round[order] = design, diagonal, matrix, scales
        return self._all_round[order]
