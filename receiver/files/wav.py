"""WAV files, in which each pair of sound channels is the I and the Q of one radio channel."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dsp.errors import InputError

PACKED_24 = np.dtype("V3")
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES: dict[tuple[int, int], np.dtype[Any]] = {
    (_PCM, 8): np.dtype("u1"),
    (_PCM, 16): np.dtype("<i2"),
    (_PCM, 24): PACKED_24,
    (_PCM, 32): np.dtype("<i4"),
    (_FLOAT, 32): np.dtype("<f4"),
    (_FLOAT, 64): np.dtype("<f8"),
}
_MOST_CHUNKS = 100


@dataclass(frozen=True)
class Wav:
    """Where a file's samples are, and what it says of them."""

    offset: int
    part_type: np.dtype[Any]
    channels: int
    samples: int
    sample_rate_hz: float
    center_hz: float | None


def is_wav(start: bytes) -> bool:
    """Say whether a file's first bytes are those of a WAV file, or of its 64-bit form."""
    return start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:12] == b"WAVE"


def read_wav(path: Path) -> Wav:
    """Read the header, or raise `InputError`."""
    chunks: dict[bytes, bytes] = {}
    with path.open("rb") as file:
        end, place = file.seek(0, 2), 12
        for _ in range(_MOST_CHUNKS):
            file.seek(place)
            name, size = struct.unpack("<4sI", file.read(8).ljust(8, b"\0"))
            if name == b"data":
                return _described(path, chunks, place + 8, size, end)
            chunks[name], place = file.read(min(size, 64)), place + 8 + size + size % 2
    raise InputError(f"{path}: not a whole WAV file: it has no samples")


def _described(path: Path, chunks: dict[bytes, bytes], offset: int, size: int, end: int) -> Wav:
    form = chunks.get(b"fmt ", b"").ljust(26, b"\0")
    tag, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", form)
    tag = struct.unpack_from("<H", form, 24)[0] if tag == _EXTENSIBLE else tag
    if (tag, bits) not in _TYPES or not rate_hz:
        raise InputError(f"{path}: is a compressed or damaged WAV file, which Gonio does not read")
    if not channels or channels % 2:
        raise InputError(f"{path}: has {channels} sound channels; each antenna needs an I and a Q")
    if len(chunks.get(b"ds64", b"")) >= 16:
        size = struct.unpack_from("<Q", chunks[b"ds64"], 8)[0]
    elif size in (0, 0xFFFFFFFF):  # Its writer was stopped, or wrote to a pipe.
        size = end - offset
    if offset + size > end:
        raise InputError(f"{path}: truncated: {end - offset} of {size} bytes of samples are there")
    # SDR programs keep the frequency after two times of 16 bytes, the first of which has a year.
    year, center_hz = struct.unpack_from("<H30xI", chunks.get(b"auxi", b"").ljust(36, b"\0"))
    said_hz = float(center_hz) if 1970 <= year < 2200 and center_hz else None
    samples = size // (channels * bits // 8)
    return Wav(offset, _TYPES[tag, bits], channels // 2, samples, float(rate_hz), said_hz)
