"""The IQ stream's messages."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from dsp.packed import PARTS, pack
from receiver.model.block import Block, is_clipped
from receiver.model.tuning import Look

TOPIC = b"iq"
MAX_PAYLOAD_BYTES = 128 << 20
_MAX_HEADER_BYTES = 64 << 10
_MAX_MAGNITUDE = 1e12  # Sums of squares must fit in single precision.
_Name = Literal["cf32", "ci16", "cu8"]
_PARTS: dict[_Name, np.dtype[Any]] = {
    "cf32": np.dtype("<f4"),
    "ci16": np.dtype("<i2"),
    "cu8": np.dtype("u1"),
}
_NAMES = {word: name for name in _PARTS for word in PARTS if PARTS[word] == _PARTS[name]}


class BadBlockError(Exception):
    """A block that must be dropped; the message says why."""


class _Header(msgspec.Struct):
    version: Literal[1]
    first_sample: Annotated[int, msgspec.Meta(ge=0, le=2**62)]
    time_ns: Annotated[int, msgspec.Meta(ge=0, le=8 * 10**18)]
    center_hz: Annotated[float, msgspec.Meta(ge=1, le=1e12)]
    sample_rate_hz: Annotated[float, msgspec.Meta(ge=1, le=1e11)]
    channels: Annotated[int, msgspec.Meta(ge=1)]
    samples: Annotated[int, msgspec.Meta(ge=0)]
    dtype: _Name
    clipped: bool = False
    usable_share: Annotated[float, msgspec.Meta(gt=0, le=1)] = 1.0


class _OwnHeader(_Header):
    """Between a station's own processes."""

    skew: bytes = b""
    look: Look | None = None


_decoder, _own_decoder = msgspec.msgpack.Decoder(_Header), msgspec.msgpack.Decoder(_OwnHeader)


def header(block: Block) -> bytes:
    """Return a block's second frame."""
    name = _NAMES.get(block.samples.dtype, "cf32")
    tuning = float(block.center_hz), float(block.sample_rate_hz)
    shape = len(block.samples), block.length
    doubts = block.clipped, block.usable_share
    values: Any = 1, block.first_sample, block.time_ns, *tuning, *shape, name, *doubts
    own = block.skew, block.look
    kind, values = (_OwnHeader, (*values, *own)) if any(own) else (_Header, values)
    return msgspec.msgpack.encode(kind(*values))


def encode(block: Block) -> list[Any]:
    """Return a block's three frames."""
    kind = block.samples.dtype if block.samples.dtype in PARTS else "<c8"
    return [TOPIC, header(block), np.ascontiguousarray(block.samples, kind)]


def decode(
    frames: Sequence[Any], channels: int, *, checked: bool = False, packed: bool = False
) -> Block:
    """Return the block in a message, or raise `BadBlockError`.

    A block from the station's own stages has been `checked` for clipping already.
    """
    if len(frames) != 3 or len(frames[0]) != len(TOPIC) or bytes(frames[0]) != TOPIC:
        raise BadBlockError("the message is not the three frames iq, header and samples")
    if len(frames[1]) > _MAX_HEADER_BYTES or len(frames[2]) > MAX_PAYLOAD_BYTES:
        raise BadBlockError(f"the block is oversized; the limit is {MAX_PAYLOAD_BYTES >> 20} MiB")
    try:
        header = (_own_decoder if checked else _decoder).decode(frames[1])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise BadBlockError(f"bad header: {str(error)[:200]}") from None
    if header.channels != channels:
        raise BadBlockError(f"the stream has {header.channels} channels, and the array {channels}")
    part = _PARTS[header.dtype]
    expected = 2 * part.itemsize * channels * header.samples
    if len(frames[2]) != expected:
        raise BadBlockError(f"the header describes {expected} bytes, and {len(frames[2])} came")
    parts = np.frombuffer(frames[2], part).reshape(channels, 2 * header.samples)
    tuning = header.center_hz, header.sample_rate_hz
    doubts = header.clipped or (not checked and is_clipped(parts)), header.usable_share
    if len(skew := getattr(header, "skew", b"")) % (8 * channels) or len(skew) == 8 * channels:
        raise BadBlockError("bad header: the skew is not for these channels")
    look = getattr(header, "look", None)
    block = Block(header.first_sample, header.time_ns, *tuning, pack(parts), *doubts, skew, look)
    return block if packed else block.unpacked()


def require_finite(block: Block) -> None:
    """Raise `BadBlockError` if any sample is NaN, infinite or absurdly large."""
    if block.samples.dtype.kind == "u":
        return
    parts = block.samples.ravel("K").view(np.float32)
    with np.errstate(all="ignore"):
        if parts @ parts < _MAX_MAGNITUDE**2:  # One quick pass settles it nearly always.
            return
    if parts.size and not -_MAX_MAGNITUDE < parts.min() <= parts.max() < _MAX_MAGNITUDE:
        raise BadBlockError("the samples are not finite")
