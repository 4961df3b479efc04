"""The frames of both IQ servers: their headers, and which of them are fit for bearings."""

import struct
from dataclasses import dataclass

from receiver.wire.iq import MAX_PAYLOAD_BYTES, BadBlockError

V1_MAGIC, V2_MAGIC = struct.pack("<I", 0x2BF7B95A), b"MCHQ"
V1_HEADER = struct.Struct("<4sI16xxxxxI8xQ8xQI4xQ4xI12xII128x4I772x")
V2_HEADER = struct.Struct(">4s7I")
MAX_CHANNELS = 32

_V1_TRACKING = 6
_V2_CONVERGED = 4
_V2_NOT_COHERENT = {
    0x200: "heimdall's calibration is stale",
    0x400: "heimdall is in wideband scan mode",
    0x800: "heimdall's tuners are in independent mode",
    0x1000: "heimdall has found no coherent receiver",
}


@dataclass(frozen=True)
class Header:
    """What both firmwares say of a frame."""

    channels: int
    samples: int
    payload_bytes: int
    center_hz: float
    unusable: str
    """Why the frame is not fit for bearings; empty if it is."""
    counter: int
    """Version 1: counts frames. Version 2: counts retunes."""
    sample_rate_hz: float = 0.0
    end_time_ms: int = 0
    clipped: bool = False
    noise: bool = False
    converged: bool = True


def parse_v1(header: bytes) -> Header:
    """Read the 1024 bytes of a heimdall_daq_fw header, or raise `BadBlockError`."""
    magic, kind, channels, center_hz, rate_hz, samples, time_ms, counter, *rest = V1_HEADER.unpack(
        header
    )
    bits, overdrive, delay_sync, iq_sync, state, noise = rest
    size = channels * samples * 2 * bits // 8
    if magic != V1_MAGIC or channels > MAX_CHANNELS or size > MAX_PAYLOAD_BYTES:
        raise BadBlockError("a heimdall frame has no sync word, or is oversized")
    unusable = ""
    if noise or kind == 3:
        unusable = "heimdall's noise source is on"
    elif kind != 0 or (delay_sync, iq_sync, state) != (1, 1, _V1_TRACKING):
        unusable = f"heimdall is not in sync (frame type {kind}, state {state})"
    elif bits != 32 or not (0 < center_hz <= 1e12 and 0 < rate_hz <= 1e11) or time_ms > 8e12:
        raise BadBlockError("a heimdall frame has an impossible sample size, tuning or time")
    return Header(
        channels, samples, size, center_hz, unusable, counter, rate_hz, time_ms, bool(overdrive)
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
    _, channels, samples, state, noise, retunes, _, retuning = V2_HEADER.unpack_from(header)
    frequencies = struct.unpack_from(f"<{2 * channels}f", header, V2_HEADER.size)[::2]
    converged = state & 0xFF == _V2_CONVERGED
    reasons = [reason for bit, reason in _V2_NOT_COHERENT.items() if state & bit]
    if noise:
        reasons.append("heimdall's noise source is on")
    if retuning or len(set(frequencies)) > 1 or not 1 <= frequencies[0] <= 1e12:
        reasons.append("heimdall is retuning")
    if not converged:
        reasons.append(f"heimdall is calibrating (state {state & 0xFF})")
    return Header(
        channels,
        samples,
        2 * channels * samples,
        frequencies[0],
        reasons[0] if reasons else "",
        retunes,
        noise=bool(noise),
        converged=converged,
    )
