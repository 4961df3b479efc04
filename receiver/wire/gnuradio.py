"""The messages of GNU Radio's ZeroMQ sinks: complex floats, after any stream tags."""

import struct
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from dsp.types import Samples
from receiver.wire.iq import BadBlockError

_TAGS_HEADER = struct.Struct("<HBQQ")
_MAGIC, _VERSION = 0x5FF0, 1
# GNU Radio's polymorphic types, by the byte that starts each in its serialised form.
_CONSTANTS = {0: True, 1: False, 6: None}
_SCALARS = {3: ">i", 4: ">d", 5: ">dd", 11: ">Q", 13: ">q"}
_SYMBOL, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 2, 7, 8, 9, 10, 12
_UNIFORM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


class Tag(NamedTuple):
    """A value that holds from a sample on."""

    sample: int
    key: object
    value: object


class Message(NamedTuple):
    """Without "Pass Tags", a sink does not say where in the stream its samples are."""

    first_sample: int | None
    tags: list[Tag]
    samples: Samples


class _Cursor:
    def __init__(self, content: memoryview) -> None:
        self._content, self.place = content, 0

    def take(self, layout: str) -> tuple[Any, ...]:
        values = struct.unpack_from(layout, self._content, self.place)
        self.place += struct.calcsize(layout)
        return values

    def value(self) -> object:
        """Read one serialised value. Those that no tag of interest has come out as None."""
        (kind,) = self.take("B")
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind == _SYMBOL:
            return self.take(f"{self.take('>H')[0]}s")[0].decode(errors="replace")
        if kind in (_PAIR, _DICT):
            return self.value(), self.value()
        if kind in (_VECTOR, _TUPLE):
            return tuple(self.value() for _ in range(self.take(">I")[0]))
        if kind == _UNIFORM:
            item, count, padding = self.take(">BIB")
            self.take(f"{padding + count * _UNIFORM_BYTES[item & 0x7F]}x")
            return None
        return self.take(_SCALARS[kind])[0]


def decode(content: memoryview, channels: int) -> Message:
    """Read a message whose items are vectors of all the channels, or raise `BadBlockError`."""
    first, tags, start = None, [], 0
    # Samples can begin like a header by chance, but then do not go on like one.
    with suppress(struct.error, LookupError, RecursionError):
        cursor = _Cursor(content)
        magic, version, offset, count = cursor.take(_TAGS_HEADER.format)
        if (magic, version) == (_MAGIC, _VERSION):
            found = []
            for _ in range(count):
                found.append(Tag(cursor.take("<Q")[0], cursor.value(), cursor.value()))
                cursor.value()  # The block that set the tag.
            first, tags, start = offset, found, cursor.place
    if (len(content) - start) % (8 * channels):
        raise BadBlockError(
            f"{len(content) - start} bytes are no whole number of samples; "
            f"the sink must take complex vectors of length {channels}"
        )
    items = np.frombuffer(bytes(content[start:]) if start else content, "<c8")
    return Message(first, tags, items.reshape(-1, channels).T)
