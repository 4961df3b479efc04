"""GNU Radio's ZeroMQ sinks as a source. The mock writes what gr-zeromq 3.10 does."""

import struct

import numpy as np
import pytest
import zmq

from receiver.acquire.sources.gnuradio import GnuRadio
from receiver.config.source import GnuRadioSource
from receiver.wire.iq import BadBlockError
from tests.support import Air, endpoint


def header(offset, tags):
    content = struct.pack("<HBQQ", 0x5FF0, 1, offset, len(tags))
    for sample, key, value in tags:
        content += struct.pack("<Q", sample) + struct.pack(">BH", 2, len(key)) + key
        content += struct.pack(">Bd", 4, value) + b"\x01"
    return content


def test_tags_give_retunes_and_gaps_and_a_wrong_vector_length_is_named():
    samples, address = Air(5, 3000).samples, endpoint()
    items = np.ascontiguousarray(samples.T)
    spec = GnuRadioSource(center_hz=1e8, sample_rate_hz=1e4, endpoint=address, sink="push")
    with zmq.Context() as context, context.socket(zmq.PUSH) as sink:
        sink.bind(address)
        source = GnuRadio(spec, 5)
        sink.send(header(700, [(1100, b"rx_freq", 2e8)]) + items[:1000].tobytes())
        sink.send(header(2700, []) + items[2000:].tobytes())
        blocks = [source.read(10) for _ in range(3)]
        sink.send(bytes(8 * 4 * 3))
        with pytest.raises(BadBlockError, match="length 5"):
            source.read(10)
        source.close()
    seen = [(block.first_sample, block.length, block.center_hz) for block in blocks]
    assert seen == [(0, 400, 1e8), (400, 600, 2e8), (2000, 1000, 2e8)]
    assert np.array_equal(blocks[2].samples, samples[:, 2000:])
