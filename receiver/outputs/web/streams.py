"""The output stream over HTTP. A slow client misses messages, and holds up no other."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field

import msgspec
from aiohttp import WSMsgType, web

from receiver.model.messages import Message

_QUEUE_MESSAGES, _QUEUE_BYTES = 4000, 4 << 20
_MOST_CLIENTS = 200
TOPICS = ("bearing", "transmission", "withheld", "status", "spectrum", "alert", "fix", "traffic")


@dataclass(eq=False)
class _Listener:
    topics: set[str]
    request: web.Request
    queue: deque[bytes] = field(default_factory=deque)
    size: int = 0
    wake: asyncio.Event = field(default_factory=asyncio.Event)

    @property
    def gone(self) -> bool:
        return not self.request.transport or self.request.transport.is_closing()


class Streams:
    """Encodes each message once for all clients."""

    def __init__(self) -> None:
        self._listeners: set[_Listener] = set()

    def offer(self, messages: list[Message]) -> None:
        """Queue messages for the clients of the output stream."""
        for message in messages if self._listeners else ():
            topic, line = message.topic.decode(), b""
            for one in self._listeners:
                if (
                    topic in one.topics
                    and len(one.queue) < _QUEUE_MESSAGES
                    and one.size < _QUEUE_BYTES
                ):
                    line = line or b'{"topic":"%s",%s' % (
                        message.topic,
                        msgspec.json.encode(message)[1:],
                    )
                    one.queue.append(line)
                    one.size += len(line)
                    one.wake.set()

    async def output(self, request: web.Request) -> web.StreamResponse:
        """Send the output stream: over a WebSocket if the client asks for one, or as lines."""
        listener = _Listener(set(request.query.get("topics", "bearing,status").split(",")), request)
        if not listener.topics <= set(TOPICS):
            raise web.HTTPBadRequest(text=f"topics: give some of {', '.join(TOPICS)}\n")
        self._require_room()
        socket = web.WebSocketResponse(heartbeat=20, compress=False, max_msg_size=1024)
        lines = web.StreamResponse(headers={"Content-Type": "application/x-ndjson"})
        upgraded = socket.can_prepare(request).ok

        async def send() -> None:
            while await listener.wake.wait() and not listener.gone:
                batch, listener.queue, listener.size = listener.queue, deque(), 0
                listener.wake.clear()
                if not upgraded:
                    await lines.write(b"\n".join(batch) + b"\n")
                for line in batch if upgraded else ():
                    await socket.send_frame(line, WSMsgType.TEXT)

        self._listeners.add(listener)
        try:
            if upgraded:
                return await _converse(request, socket, send)
            with suppress(ConnectionError):
                await lines.prepare(request)
                await send()
            return lines
        finally:
            self._listeners.discard(listener)

    def _require_room(self) -> None:
        # A client of a quiet topic is never written to, so nothing else notices that it has gone.
        for listener in [one for one in self._listeners if one.gone]:
            self._listeners.remove(listener)
            listener.wake.set()
        if len(self._listeners) >= _MOST_CLIENTS:
            raise web.HTTPServiceUnavailable(text="Too many clients.\n")


async def _converse(
    request: web.Request, socket: web.WebSocketResponse, send: Callable[[], Awaitable[None]]
) -> web.WebSocketResponse:
    async def quietly() -> None:
        with suppress(ConnectionError):
            await send()

    await socket.prepare(request)
    sender = asyncio.create_task(quietly())
    try:
        async for _ in socket:  # This ends when the client has gone.
            pass
    finally:
        sender.cancel()
    return socket
