"""Whether heimdall's corrections belong to its present tuning. Its flags do not tell.

Each retune gives the tuners new phases. heimdall_daq_fw misses a retune that comes as its noise
source goes off, and heimdall_v2's scanner never calibrates. Both go on reporting that they are
in sync.
"""

from receiver.wire.heimdall.frames import Header

# heimdall_v2 stamps its noise flag when it sends a packet, and its queues hold up to 0.8 s.
_AFTER_NOISE_S = 1.0


class Trust:
    """Follows a stream of headers. The tuning that it first meets is taken on trust."""

    def __init__(self) -> None:
        self._tuning: tuple[float, int] | None = None
        self._hold_s = 0.0
        self.calibrated = True
        """Whether a calibration has been seen since the last retune."""

    def resume(self, header: Header) -> None:
        """Take up a stream after a break, in which calibrations may have gone unseen."""
        if _tuning(header) != self._tuning:
            self._tuning, self.calibrated = _tuning(header), not header.hops
        # The noise source may have gone off a moment ago.
        self._hold_s = _AFTER_NOISE_S if header.version == 2 else 0.0

    def doubt(self, header: Header, length_s: float) -> str:
        """Take the next header, and return why its samples are unfit for bearings, if they are."""
        if _tuning(header) != self._tuning:
            self._tuning, self.calibrated = _tuning(header), False
        self.calibrated = header.calibrating or (self.calibrated and not header.slipped)
        lingers = header.noise and header.version == 2
        self._hold_s = _AFTER_NOISE_S if lingers else self._hold_s - length_s
        if header.unusable:
            return header.unusable
        if not self.calibrated:
            cause = "; its scanner never does" if header.hops else ""
            return f"heimdall has not calibrated at {header.center_hz / 1e6:.7g} MHz{cause}"
        return "heimdall's noise source has only just gone off" if self._hold_s > 0 else ""


def _tuning(header: Header) -> tuple[float, int]:
    return header.center_hz, header.hops
