"""The routes that keep sending. A slow client misses messages, and holds up no other."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import msgspec
from aiohttp import WSMsgType, web

from receiver.model.messages import Message
from receiver.outputs.web.fleet import MapFeed
from receiver.outputs.web.view import View

_PAGE_S = 0.25
_QUEUE_MESSAGES, _QUEUE_BYTES = 4000, 4 << 20
_MOST_CLIENTS = 200
TOPICS = ("bearing", "transmission", "withheld", "status", "spectrum", "alert")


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
    """Encodes each message, and each picture for the page, once for all clients."""

    def __init__(self, view: View, feed: MapFeed) -> None:
        self._view, self._feed = view, feed
        self._listeners: set[_Listener] = set()
        self._pages = 0
        self._picture, self._picture_s = msgspec.Raw(b"{}"), 0.0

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
        socket = _socket()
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
                return await _converse(request, socket, send, lambda _: None)
            with suppress(ConnectionError):
                await lines.prepare(request)
                await send()
            return lines
        finally:
            self._listeners.discard(listener)

    async def page(self, request: web.Request) -> web.StreamResponse:
        """Send the dashboard its picture. It answers with the number of the selected source."""
        self._require_room()
        socket, view = _socket(), self._view
        selected, answered = "", asyncio.Event()

        def hear(text: str) -> None:
            nonlocal selected
            selected = text
            answered.set()

        async def send() -> None:
            brief = "brief" in request.query  # The hunt view has no waterfall or history.
            update: dict[str, Any] = {} if brief else {"history": view.history(time.monotonic())}
            sent = 0
            while True:
                fresh = islice(view.rows, max(len(view.rows) - (view.row_count - sent), 0), None)
                update |= {
                    "now": self._current(),
                    "rows": [msgspec.Raw(row) for row in fresh if not brief],
                    "music": next(
                        (t.music for t in view.tracks if str(t.number) == selected), None
                    ),
                    "selected": selected,
                }
                sent = view.row_count
                await socket.send_frame(msgspec.json.encode(update), WSMsgType.TEXT)
                await asyncio.sleep(_PAGE_S)
                await answered.wait()  # So no old picture waits in a slow link's buffers.
                answered.clear()
                update = {}

        self._pages += 1
        try:
            return await _converse(request, socket, send, hear)
        finally:
            self._pages -= 1

    def _require_room(self) -> None:
        # A client of a quiet topic is never written to, so nothing else notices that it has gone.
        for listener in [one for one in self._listeners if one.gone]:
            self._listeners.remove(listener)
            listener.wake.set()
        if self._pages + len(self._listeners) >= _MOST_CLIENTS:
            raise web.HTTPServiceUnavailable(text="Too many clients.\n")

    def _current(self) -> msgspec.Raw:
        now_s, view = time.monotonic(), self._view
        if now_s - self._picture_s > 0.8 * _PAGE_S:
            state, reason = view.health(now_s)
            picture: dict[str, Any] = {"state": state, "reason": reason, "status": view.status}
            picture |= {"signals": view.signals(now_s), "map": self._feed.snapshot(now_s)}
            picture["alerts"] = list(view.alerts)
            self._picture, self._picture_s = msgspec.Raw(msgspec.json.encode(picture)), now_s
        return self._picture


def _socket() -> web.WebSocketResponse:
    return web.WebSocketResponse(heartbeat=20, compress=False, max_msg_size=1024)


async def _converse(
    request: web.Request,
    socket: web.WebSocketResponse,
    send: Callable[[], Awaitable[None]],
    hear: Callable[[str], None],
) -> web.WebSocketResponse:
    async def quietly() -> None:
        with suppress(ConnectionError):
            await send()

    await socket.prepare(request)
    sender = asyncio.create_task(quietly())
    try:
        async for message in socket:
            hear(str(message.data))
    finally:
        sender.cancel()
    return socket
