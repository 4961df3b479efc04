"""Messages between stages. Both ends run one release, so this format may change."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from dsp.array.model import SectorModel
from dsp.classify.traits import Traits
from dsp.doa.subspace import Sources, Subspaces
from receiver.model.block import Block
from receiver.model.fix import Fix
from receiver.model.messages import Alert, Message, Spectrum, Status
from receiver.model.reading import Reading
from receiver.model.tuning import Look
from receiver.pipeline.findings import Findings
from receiver.wire import iq


@dataclass(frozen=True)
class Mark:
    """The samples have stopped, for a while or for good."""

    final: bool


Item = Block | Findings | Mark | Message

_MESSAGES: dict[bytes, type[Message]] = {
    kind.topic: kind for kind in (Status, Spectrum, Alert, Fix)
}
_TABLES = {"subspaces": Subspaces, "sources": Sources, "model": SectorModel}


_STRUCTS = {"look": Look | None, "traits": list[Traits | None], "readings": list[Reading]}


def _pack(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return msgspec.msgpack.Ext(
        1, msgspec.msgpack.encode((value.dtype.str, value.shape, value.tobytes()))
    )


def _unpack(_: int, content: memoryview) -> Any:
    kind, shape, data = msgspec.msgpack.decode(content)
    return np.frombuffer(data, kind).reshape(shape)


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_pack)
_DECODER = msgspec.msgpack.Decoder(ext_hook=_unpack)


def encode(item: Item) -> list[Any]:
    """Return an item's frames. A published message has the same frames here as outside."""
    if isinstance(item, Block):
        return iq.encode(item)
    if isinstance(item, Mark):
        return [b"mark", b"final" if item.final else b"pause"]
    if isinstance(item, Findings):
        return [b"findings", _ENCODER.encode(item)]
    return [item.topic, msgspec.msgpack.encode(item)]


def decode(frames: Sequence[Any], channels: int) -> Item:
    """Undo `encode`, or raise `BadBlockError`."""
    topic = bytes(frames[0])
    if topic == iq.TOPIC:
        return iq.decode(frames, channels, checked=True, packed=True)
    try:
        if topic == b"mark":
            return Mark(bytes(frames[1]) == b"final")
        if topic != b"findings":
            return msgspec.msgpack.decode(frames[1], type=_MESSAGES[topic])
        values = _DECODER.decode(frames[1])
        tables = {name: kind(**values[name]) for name, kind in _TABLES.items() if values[name]}
        tables |= {name: msgspec.convert(values[name], kind) for name, kind in _STRUCTS.items()}
        findings = Findings(**values | tables)
    except (LookupError, TypeError, ValueError) as error:
        raise iq.BadBlockError(f"bad message from the stage before: {error}") from None
    if findings.subspaces and findings.subspaces.basis.shape[1:] != (channels, channels):
        raise iq.BadBlockError("the stage before is configured for another array")
    return findings
