"""A fitted model, with what it is for and where it came from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsp.array.model import SectorModel
from dsp.coupling.noise import NoiseModel
from dsp.errors import InputError
from dsp.geometry import aperture_m
from dsp.types import Reals

_SAME_PLACE = 1e-3  # Of the aperture: positions that were typed with fewer digits still match.


@dataclass(frozen=True, eq=False)
class Calibration:
    """Every method ends in one of these. The station never asks which method it was."""

    positions_m: Reals
    model: SectorModel
    method: str
    description: str
    """The model's size, in words."""
    inputs: dict[str, str]
    """The SHA-256 of each file that it was made from, by name."""
    held_out_deg: dict[str, float]
    """RMS azimuth error on held-out directions, `before` and `after`; empty if unknown."""
    noise: NoiseModel | None = None
    id: str = ""
    """The start of the checksum. Empty until the calibration is saved or loaded."""
    senders: tuple[str, ...] = ()
    """The identities of those whose announced places it was fitted to."""

    def gives_way_to(self, new: "Calibration") -> bool:
        """Say whether a new one takes its place. A band that is only stretched to is no rival."""
        if not (self.model.stretch_deg or new.model.stretch_deg):
            return self.overlaps(new)
        ends_hz = self.model.band_hz
        return bool((new.model.covers(ends_hz) & (new.model.stretched(ends_hz) < 1)).all())

    def overlaps(self, other: "Calibration") -> bool:
        """Say whether two are for one band: whether either holds the middle of the other's."""
        pairs = (self.model, other.model), (other.model, self.model)
        return any(one.covers(two.valid_hz.mean(axis=1)).any() for one, two in pairs)

    def require_geometry(self, positions_m: Reals, name: str) -> None:
        """Raise `InputError` unless the calibration, called `name`, is for this array."""
        refusal = f"{name}: calibration {self.id} is for another geometry"
        if len(positions_m) != len(self.positions_m):
            raise InputError(
                f"{refusal}: it has {len(self.positions_m)} elements, "
                f"and the config's array has {len(positions_m)}"
            )
        moved_m = np.linalg.norm(positions_m - self.positions_m, axis=1)
        if moved_m.max() > _SAME_PLACE * aperture_m(positions_m):
            element = moved_m.argmax()
            there, here = (
                (where[element].round(4) + 0).tolist() for where in (self.positions_m, positions_m)
            )
            raise InputError(
                f"{refusal}: its element {element} is at {there}, and in the config at {here}"
            )


def nearest(calibrations: Sequence[Calibration], frequency_hz: float) -> Calibration | None:
    """Return the last calibration that covers a frequency, or else the one that comes closest."""

    def distance(calibration: Calibration) -> tuple[float, int]:
        model, bands = calibration.model, calibration.model.valid_hz.tolist()
        away_hz = min(max(low - frequency_hz, frequency_hz - high, 0) for low, high in bands)
        return away_hz, int(model.stretched(frequency_hz)) if model.stretch_deg else 0

    return min(reversed(calibrations), key=distance, default=None)
