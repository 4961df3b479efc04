"""The `[array]` table, which scenes share."""

from collections.abc import Iterable
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct, structs

from dsp import geometry
from dsp.errors import InputError
from dsp.types import Reals

MIN_CHANNELS, MAX_CHANNELS = 2, 32
# In wavelengths. Both lie ten times or so beyond the arrays that people build.
_WIDEST_SPACING, _SMALLEST_APERTURE = 4.0, 0.005

Metres = Annotated[float, Meta(ge=-1e4, le=1e4)]
Length = Annotated[float, Meta(gt=0, le=1e4)]
Position = Annotated[list[Metres], Meta(min_length=2, max_length=3)]


def as_positions(rows: list[list[float]]) -> Reals:
    """Return (elements, 3), with a height of zero where none is given."""
    return np.array([[*row, 0.0][:3] for row in rows]).reshape(-1, 3)


class Array(Struct, frozen=True):
    positions_m: list[Position] | None = None
    shape: Literal["ring", "line"] | None = None
    elements: Annotated[int, Meta(ge=MIN_CHANNELS, le=MAX_CHANNELS)] | None = None
    radius_m: Length | None = None
    spacing_m: Length | None = None
    clockwise: bool | None = None
    offset_deg: Annotated[float, Meta(ge=-360, le=360)] | None = None
    any_size: bool = False

    def __post_init__(self) -> None:
        needs, takes = {
            None: ({"positions_m"}, set()),
            "ring": ({"shape", "elements", "radius_m"}, {"clockwise", "offset_deg"}),
            "line": ({"shape", "elements", "spacing_m"}, {"offset_deg"}),
        }[self.shape]
        given = {key for key, value in structs.asdict(self).items() if value is not None}
        if missing := sorted(needs - given):
            raise ValueError(f"needs {' and '.join(missing)}" + ", or a shape" * (not self.shape))
        if extra := sorted(given - needs - takes - {"any_size"}):
            raise ValueError(f"{extra[0]} does not go with {self.shape or 'positions_m'}")
        positions = self.positions
        if not MIN_CHANNELS <= len(positions) <= MAX_CHANNELS:
            raise ValueError(
                f"positions_m has {len(positions)} rows, "
                f"and an array has {MIN_CHANNELS} to {MAX_CHANNELS} elements"
            )
        same = np.argwhere(np.triu((positions[:, None] == positions).all(axis=-1), 1))
        if len(same):
            raise ValueError(f"positions_m has elements {same[0, 0]} and {same[0, 1]} in one place")
        if not np.ptp(positions[:, :2], axis=0).any():
            raise ValueError("positions_m is a vertical line, which cannot measure azimuth")

    @property
    def positions(self) -> Reals:
        """(channels, 3), in metres."""
        if self.elements and self.radius_m:
            shape = geometry.ring(self.elements, self.radius_m, clockwise=bool(self.clockwise))
        elif self.elements and self.spacing_m:
            shape = geometry.line(self.elements, self.spacing_m)
        else:
            return as_positions(self.positions_m or [])
        return geometry.rotated(shape, -self.offset_deg) if self.offset_deg else shape

    @property
    def widest_gap_m(self) -> float:
        """The greatest distance from an element to its nearest neighbour."""
        positions = self.positions
        return float(np.sort(np.linalg.norm(positions[:, None] - positions, axis=-1))[:, 1].max())

    @property
    def suited_hz(self) -> tuple[float, float]:
        """The band in which it is neither too small for good bearings, nor too large.

        Under a fifth of a wavelength, an array magnifies every error. With neighbours over half a
        wavelength apart, one direction can be mistaken for another.
        """
        light = geometry.SPEED_OF_LIGHT_M_S
        return 0.2 * light / geometry.aperture_m(self.positions), 0.505 * light / self.widest_gap_m

    def implausibility(self, frequencies_hz: Iterable[float]) -> str:
        """Return why the array makes no sense at any of these frequencies, if that is so."""
        positions, hertz = self.positions, np.sort(list(frequencies_hz))
        if self.any_size or not len(hertz):
            return ""
        per_metre = hertz / geometry.SPEED_OF_LIGHT_M_S
        apart = np.linalg.norm(positions[:, None] - positions, axis=-1)
        spacing, aperture = apart[apart > 0].min() * per_metre, apart.max() * per_metre
        if ((spacing <= _WIDEST_SPACING) & (aperture >= _SMALLEST_APERTURE)).any():
            return ""
        if spacing[0] > _WIDEST_SPACING:
            size = f"at {hertz[0] / 1e6:g} MHz the elements are {spacing[0]:.0f} wavelengths apart"
        else:
            row = np.flatnonzero(aperture < _SMALLEST_APERTURE)[-1]
            size = f"at {hertz[row] / 1e6:g} MHz the array is {aperture[row]:.1g} wavelengths wide"
        return (
            f"{size}; is [array] in metres, and the frequency in the right unit? "
            "If so, set any_size = true there"
        )

    def require_plausible(self, frequencies_hz: Iterable[float], name: object) -> None:
        """Raise `InputError` if the array makes no sense at the frequencies of some input."""
        if doubt := self.implausibility(frequencies_hz):
            raise InputError(f"{name}: {doubt}")
