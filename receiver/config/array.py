"""The `[array]` table, which scenes share."""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct, structs

from dsp import geometry
from dsp.types import Reals

MIN_CHANNELS, MAX_CHANNELS = 2, 32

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

    def __post_init__(self) -> None:
        needs, takes = {
            None: ({"positions_m"}, set()),
            "ring": ({"shape", "elements", "radius_m"}, {"clockwise"}),
            "line": ({"shape", "elements", "spacing_m"}, set()),
        }[self.shape]
        given = {key for key, value in structs.asdict(self).items() if value is not None}
        if missing := sorted(needs - given):
            raise ValueError(f"needs {' and '.join(missing)}" + ", or a shape" * (not self.shape))
        if extra := sorted(given - needs - takes):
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
            return geometry.ring(self.elements, self.radius_m, clockwise=bool(self.clockwise))
        if self.elements and self.spacing_m:
            return geometry.line(self.elements, self.spacing_m)
        return as_positions(self.positions_m or [])
