"""The pages' line to the locating stage."""

import asyncio
import time
from contextlib import suppress
from typing import Any

import msgspec
import zmq
from aiohttp import web

from receiver.link.links import Links
from receiver.link.questions import Question
from receiver.outputs import maps
from receiver.outputs.web.replies import refusal
from receiver.outputs.web.view import View

_PATIENCE_MS, _FRESH_S = 3000, 0.5
_TYPES = {
    "geojson": "application/geo+json",
    "kml": "application/vnd.google-earth.kml+xml",
    "gpx": "application/gpx+xml",
}
_NOTHING = {"hunts": b"[]", "hunt": b'{"fix":null,"trail":[],"advice":null}', "heat": b"null"}


class MapFeed:
    """A lone station that stands has no fixes, and so no locating stage."""

    def __init__(self, links: Links, view: View) -> None:
        self._view, self._busy, self._socket = view, asyncio.Lock(), None
        if links.config.locates:
            self._socket = links.connect(
                "locate", zmq.REQ, req_relaxed=1, req_correlate=1, immediate=1
            )
        self._picture: dict[str, Any] = {"stations": [], "fixes": []}
        self._seen_s: dict[tuple[int, int], float] = {}
        self._refreshing: asyncio.Task[None] | None = None

    def snapshot(self, now_s: float) -> dict[str, Any]:
        """Return what the page draws, and have it renewed for the next time."""
        if not self._socket:
            return {"stations": self._own_place(), "fixes": []}
        if not self._refreshing or self._refreshing.done():
            self._refreshing = asyncio.create_task(self._refresh())
        fixes = [
            fix | {"age_s": round(now_s - self._seen_s[fix["emitter"], fix["time_ns"]], 1)}
            for fix in self._picture["fixes"]
        ]
        return self._picture | {"fixes": fixes}

    async def response(self, question: Question) -> web.Response:
        """Pass a question on, and its answer back."""
        kind = _TYPES.get(question.about, "application/json")
        return web.Response(body=await self._ask(question), content_type=kind)

    async def _refresh(self) -> None:
        with suppress(web.HTTPError):
            picture = msgspec.json.decode(await self._ask(Question("picture")))
            # A fix's age goes by when it was first seen here, and not by a station's clock.
            keys = ((fix["emitter"], fix["time_ns"]) for fix in picture["fixes"])
            self._seen_s = {key: self._seen_s.get(key, time.monotonic()) for key in keys}
            self._picture = picture
        await asyncio.sleep(_FRESH_S)

    def _own_place(self) -> maps.Stations:
        status = self._view.status
        if not status or status.latitude_deg is None or status.longitude_deg is None:
            return []
        return [(status.station, (status.latitude_deg, status.longitude_deg))]

    async def _ask(self, question: Question) -> bytes:
        if not (socket := self._socket):
            write = maps.WRITERS.get(question.about)
            return (
                write([], self._own_place(), ()) if write else _NOTHING.get(question.about, b"{}")
            )

        def exchange() -> bytes | None:
            if not socket.poll(_PATIENCE_MS, zmq.POLLOUT):
                return None
            socket.send(msgspec.msgpack.encode(question))
            return socket.recv() if socket.poll(_PATIENCE_MS) else None

        async with self._busy:
            if (content := await asyncio.to_thread(exchange)) is None:
                raise refusal("locating does not answer", "not_running", web.HTTPServiceUnavailable)
        return content
