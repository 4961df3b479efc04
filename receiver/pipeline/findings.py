"""What passes from the DSP stage to the estimator."""

from dataclasses import dataclass

from dsp.array.model import SectorModel
from dsp.doa.subspace import Sources, Subspaces
from dsp.types import Matrices


@dataclass(frozen=True)
class Findings:
    """What one integration holds. One is sent even if that is nothing, to tell the time."""

    origin_ns: int
    """The time of the sample from which the sources count."""
    start_ns: int
    end_ns: int
    center_hz: float
    sample_rate_hz: float
    step_hz: float
    calibration: str | None = None
    distortion: float = 0.0
    """Above zero if samples were clipped: the power that a false signal may have."""
    noise: Matrices | None = None
    """The noise covariance before the calibration, up to a scale."""
    subspaces: Subspaces | None = None
    sources: Sources | None = None
    stepped: bool = False
    """The gain has just stepped, which makes a click and upsets the removal of DC."""
    hurried: bool = False
    """The station is short of time, so echoes are not to be fitted."""
    model: SectorModel | None = None
    """The calibration at this tuning. So the estimator needs no file, and changes over in step."""
