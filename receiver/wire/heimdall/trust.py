"""Whether heimdall's corrections belong to its present tuning. Its flags do not tell.

Each retune gives the tuners new phases. heimdall_daq_fw misses a retune that comes as its noise
source goes off, and heimdall_v2's scanner never calibrates. Both go on reporting that they are
in sync. heimdall_v2 also reports convergence when it gives up after three attempts, so the noise
source's samples, which it sends with its corrections applied, are measured here.
"""

from collections import deque
from collections.abc import Callable

from dsp.align.residual import residual
from dsp.types import Samples
from receiver.wire.heimdall.frames import Header

# heimdall_v2 stamps its noise flag when it sends a packet, and its queues hold up to 0.8 s.
_AFTER_NOISE_S = 1.0
_MOST_PHASE_DEG, _MOST_GAIN_DB = 3.0, 3.0  # Its own bounds are 1 degree and 2 dB.


class Trust:
    """Follows a stream of headers. The tuning that it first meets is taken on trust."""

    def __init__(self) -> None:
        self._tuning: tuple[float, int] | None = None
        self._hold_s = 0.0
        self._seen = True
        self._faults: deque[str] = deque(maxlen=3)
        """What was wrong with each of the last packets of noise, if anything."""

    @property
    def calibrated(self) -> bool:
        """Whether a calibration has been seen since the last retune, and has not failed."""
        return self._seen and not self._failure

    @property
    def noise_lingers(self) -> bool:
        """Whether the samples may be the noise source's."""
        return self._hold_s > 0

    @property
    def _failure(self) -> str:
        faults = [one for one in self._faults if one]
        return faults[-1] if 2 * len(faults) > len(self._faults) else ""

    def resume(self, header: Header) -> None:
        """Take up a stream after a break, in which calibrations may have gone unseen."""
        if _tuning(header) != self._tuning:
            self._tuning, self._seen = _tuning(header), not header.hops
            self._faults.clear()
        # The noise source may have gone off a moment ago.
        self._hold_s = _AFTER_NOISE_S if header.version == 2 else 0.0

    def doubt(
        self, header: Header, length_s: float, samples: Callable[[], Samples] | None = None
    ) -> str:
        """Take the next header, and return why its samples are unfit for bearings, if they are."""
        if _tuning(header) != self._tuning:
            self._tuning, self._seen = _tuning(header), False
            self._faults.clear()
        self._seen = header.calibrating or (self._seen and not header.slipped)
        lingers = header.noise and header.version == 2
        self._hold_s = _AFTER_NOISE_S if lingers else self._hold_s - length_s
        if not (header.corrected and samples):
            self._faults.clear()
        elif header.calibrating and header.noise:
            self._faults.extend(_faults(samples()))
        elif self._failure and self._hold_s > 0 and _faults(samples()) == [""]:
            self._faults.clear()  # The last of the noise came late, or a later check is good.
        if header.unusable:
            return header.unusable
        if self._failure:
            return f"heimdall's calibration has failed: {self._failure}"
        if not self._seen:
            cause = "; its scanner never does" if header.hops else ""
            return f"heimdall has not calibrated at {header.center_hz / 1e6:.7g} MHz{cause}"
        return "heimdall's noise source has only just gone off" * self.noise_lingers


def _tuning(header: Header) -> tuple[float, int]:
    return header.center_hz, header.hops


def _faults(samples: Samples) -> list[str]:
    """Return what is wrong with a packet of noise, which may be nothing; none if it is no noise."""
    if (found := residual(samples)) is None:
        return []
    for channel, (phase_deg, gain_db) in enumerate(zip(*found, strict=True)):
        if not (abs(phase_deg) <= _MOST_PHASE_DEG and abs(gain_db) <= _MOST_GAIN_DB):
            return [f"channel {channel} is off by {phase_deg:.0f} degrees and {gain_db:.0f} dB"]
    return [""]
