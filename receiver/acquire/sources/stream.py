"""The `zmq` source."""

import time

import zmq

from receiver.acquire.sources.base import Source
from receiver.config import Config
from receiver.config.source import ZmqSource
from receiver.model.block import Block
from receiver.wire import iq
from receiver.wire.curve import as_client, read_keys
from receiver.wire.sockets import Socket, connect, open_socket, receive

_QUEUE_BLOCKS = 64
_SILENCE_S, _NAP_S = 3.0, 0.03


class StreamSource(Source):
    """Subscribes to an IQ stream."""

    def __init__(self, spec: ZmqSource, config: Config) -> None:
        self.name, self._channels = spec.endpoint, config.channels
        self._keys = None
        if spec.server_key and config.security:
            self._keys = read_keys(config.security.key, secret=True), read_keys(spec.server_key)
        self._socket: Socket | None = None
        self._heard = self._nap_s = 0.0

    def read(self, timeout_s: float) -> Block | None:
        if self._socket is None:
            # Past this size ZeroMQ hangs up before it allocates. Below it, we count the block.
            limit = 4 * iq.MAX_PAYLOAD_BYTES
            self._socket = open_socket(
                zmq.SUB, subscribe=iq.TOPIC, rcvhwm=_QUEUE_BLOCKS, maxmsgsize=limit
            )
            if self._keys:
                as_client(self._socket, *self._keys)
            connect(self._socket, self.name)
            self._heard = time.monotonic()
        if not (ready := self._socket.get(zmq.EVENTS) == zmq.POLLIN):
            time.sleep(min(self._nap_s, timeout_s))  # Waking once for several blocks costs less.
        if ready or self._socket.poll(round(1000 * timeout_s)):
            self._heard = time.monotonic()
            block = iq.decode(receive(self._socket), self._channels, packed=True)
            self._nap_s = min(_NAP_S, _QUEUE_BLOCKS / 4 * block.length / block.sample_rate_hz)
            return block
        if time.monotonic() - self._heard > _SILENCE_S:
            # ZeroMQ never reconnects after it has hung up on a sender.
            self.close()
        return None

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None
