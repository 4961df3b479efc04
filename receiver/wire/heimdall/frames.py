"""The frames of both IQ servers: their headers, and which of them are fit for bearings."""

import struct
from dataclasses import dataclass

from receiver.wire.iq import MAX_PAYLOAD_BYTES, BadBlockError

V1_MAGIC, V2_MAGIC = struct.pack("<I", 0x2BF7B95A), b"MCHQ"
V1_HEADER = struct.Struct("<4sI16xxxxxI8xQ8xQI4xQ4xI12xIII124x4I772x")
V2_HEADER = struct.Struct(">4s7I")
MAX_CHANNELS = 32

_V1_CALIBRATION_FRAME, _V1_LOCKED, _V1_TRACKING = 3, 5, 6
_V2_VERIFYING, _V2_CONVERGED = 3, 4
_V2_NOT_COHERENT = {
    0x200: "heimdall's calibration is stale",
    0x400: "heimdall is in wideband scan mode",
    0x800: "heimdall's tuners are in independent mode",
    0x1000: "heimdall has found no coherent receiver",
}


@dataclass(frozen=True)
class Header:
    """What both firmwares say of a frame."""

    version: int
    channels: int
    samples: int
    payload_bytes: int
    center_hz: float
    unusable: str
    """Why the frame is not fit for bearings; empty if it is."""
    gain_db: float
    calibrating: bool
    """Whether it shows that a calibration is being made, or is confirmed, at this tuning."""
    noise: bool
    slipped: bool = False
    """Whether it is a check that found the channels' samples out of step."""
    corrected: bool = False
    """Whether version 2 has applied the corrections that it is about to keep, or has kept."""
    counter: int = 0
    """Version 1 counts its frames."""
    hops: int = 0
    """Version 2 counts its scanner's retunes."""
    sample_rate_hz: float = 0.0
    end_time_ms: int = 0
    clipped: bool = False
    tuners_hz: tuple[float, ...] = ()
    """Each channel's tuning, if version 2 has them side by side. The centre is the middle one's."""


def parse_v1(header: bytes) -> Header:
    """Read the 1024 bytes of a heimdall_daq_fw header, or raise `BadBlockError`."""
    magic, kind, channels, center_hz, rate_hz, samples, time_ms, counter, *rest = V1_HEADER.unpack(
        header
    )
    bits, overdrive, gain, delay_sync, iq_sync, state, noise = rest
    size = channels * samples * 2 * bits // 8
    if magic != V1_MAGIC or channels > MAX_CHANNELS or size > MAX_PAYLOAD_BYTES:
        raise BadBlockError("a heimdall frame has no sync word, or is oversized")
    unusable = ""
    if noise or kind == _V1_CALIBRATION_FRAME:
        unusable = "heimdall's noise source is on"
    elif kind != 0 or (delay_sync, iq_sync, state) != (1, 1, _V1_TRACKING):
        unusable = f"heimdall is not in sync (frame type {kind}, state {state})"
    elif bits != 32 or not (0 < center_hz <= 1e12 and 0 < rate_hz <= 1e11) or time_ms > 8e12:
        raise BadBlockError("a heimdall frame has an impossible sample size, tuning or time")
    # In the locked state the flags are simply set, so they confirm nothing.
    check = kind == _V1_CALIBRATION_FRAME and state == _V1_TRACKING
    return Header(
        1,
        channels,
        samples,
        size,
        center_hz,
        unusable,
        gain_db=gain / 10,
        calibrating=0 < state < _V1_LOCKED or (check and delay_sync == iq_sync == 1),
        noise=bool(noise),
        slipped=check and not delay_sync,
        counter=counter,
        sample_rate_hz=rate_hz,
        end_time_ms=time_ms,
        clipped=bool(overdrive),
    )


def v2_header_bytes(fixed: bytes) -> int:
    """Return the whole header's size from its first 32 bytes, or raise `BadBlockError`."""
    magic, channels, samples, *_ = V2_HEADER.unpack(fixed)
    if magic != V2_MAGIC or not 0 < channels <= MAX_CHANNELS:
        raise BadBlockError("a heimdall_v2 packet has no magic word, or too many channels")
    if 2 * channels * samples > MAX_PAYLOAD_BYTES // 4:
        raise BadBlockError("a heimdall_v2 packet is oversized")
    return V2_HEADER.size + 8 * int(channels)


def parse_v2(header: bytes) -> Header:
    """Read a whole heimdall_v2 header. Its counts are big-endian, and its floats little."""
    _, channels, samples, state, noise, hops, _, retuning = V2_HEADER.unpack_from(header)
    tunings = struct.unpack_from(f"<{2 * channels}f", header, V2_HEADER.size)
    frequencies = tunings[::2]
    converged = state & 0xFF == _V2_CONVERGED
    reasons = [reason for bit, reason in _V2_NOT_COHERENT.items() if state & bit]
    if noise:
        reasons.append("heimdall's noise source is on")
    spread, center_hz = len(set(frequencies)) > 1, frequencies[channels // 2]
    if retuning or spread or not all(1 <= one <= 1e12 for one in frequencies):
        reasons.append("heimdall is retuning")
    if not converged:
        reasons.append(f"heimdall is calibrating (state {state & 0xFF})")
    return Header(
        2,
        channels,
        samples,
        2 * channels * samples,
        center_hz,
        reasons[0] if reasons else "",
        gain_db=tunings[1],
        calibrating=not converged,
        noise=bool(noise),
        corrected=_V2_VERIFYING <= state & 0xFF <= _V2_VERIFYING + 2,
        hops=hops,
        tuners_hz=frequencies if spread and all(1 <= one <= 1e12 for one in frequencies) else (),
    )
