"""What passes from the DSP stage to the estimator."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dsp.array.model import SectorModel
from dsp.classify.traits import Traits
from dsp.doa.subspace import Sources, Subspaces
from dsp.thresholds import CHANNEL_BINS
from dsp.types import Matrices
from receiver.model.reading import Reading
from receiver.model.tuning import Look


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
    look: Look | None = None
    usable_share: float = 1.0
    first: bool = False
    """Whether it is the first of its integration. Each calibration's band has one of its own."""
    traits: Sequence[Traits | None] = ()
    """Of each source, as far as they are known."""
    readings: Sequence[Reading] = ()
    """What decoders have read since the last findings."""
    pending: int = 0
    """For how many integrations, back from this one, they may still read something."""

    def begins_look(self, last: "Findings") -> bool:
        """Say whether a scan has gone on to another look since, or has begun or stopped."""
        gap_ns = abs(self.start_ns - last.end_ns) if self.first and self.look else 0
        return self.look != last.look or gap_ns > self.end_ns - self.start_ns

    def hears(self, frequency_hz: Any) -> Any:
        """Say whether signals would be found whole. A scan stays clear of its edges and its DC."""
        away = abs(frequency_hz - self.center_hz) / self.sample_rate_hz
        if not self.look:
            return away < self.usable_share / 2
        clear = CHANNEL_BINS * self.step_hz / self.sample_rate_hz
        return (away > clear / 2) & (away < self.usable_share / 2 - clear)
