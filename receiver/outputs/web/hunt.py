"""The routes of a hunt: its trail and probability map, and the phone's position."""

import time
from contextlib import suppress
from math import inf
from typing import Annotated

import msgspec
import zmq
from aiohttp import web

from receiver.acquire.gpsd import Compass, fix_line
from receiver.config.source import Frequency
from receiver.link.links import Links
from receiver.link.questions import Question
from receiver.model.pose import STALE_S
from receiver.outputs.web.fleet import MapFeed
from receiver.outputs.web.replies import as_json, body, number, refusal

_WORST_M = 50.0  # A position from the network, and not from satellites.


class _Position(msgspec.Struct):
    time_s: Annotated[float, msgspec.Meta(ge=0, le=9e9)]
    latitude_deg: Annotated[float, msgspec.Meta(ge=-90, le=90)]
    longitude_deg: Annotated[float, msgspec.Meta(ge=-180, le=180)]
    speed_m_s: Annotated[float, msgspec.Meta(ge=0)] | None = None
    course_deg: Compass | None = None
    accuracy_m: float = 0.0
    device: Annotated[str, msgspec.Meta(max_length=100)] = ""


class _Reset(msgspec.Struct, forbid_unknown_fields=True):
    frequency_hz: Frequency


class HuntRoutes:
    """A hunt is named by its frequency, which lasts where an emitter's number does not."""

    def __init__(self, links: Links, feed: MapFeed) -> None:
        self._feed, moves = feed, links.config.moves
        self._device, self._device_s = "", -inf
        self._socket = links.connect("position", zmq.PUSH, sndhwm=4, immediate=1) if moves else None

    def routes(self) -> list[web.RouteDef]:
        """Return them all."""
        return [
            web.get("/api/hunt", self._state),
            web.get("/api/hunts", self._kept),
            web.get("/api/hunt/map", self._map),
            web.get("/api/hunt.{form:geojson|kml|gpx}", self._export),
            web.post("/api/hunt/reset", self._reset),
            web.post("/api/position", self._position),
        ]

    async def _state(self, request: web.Request) -> web.Response:
        return await self._feed.response(Question("hunt", number(request, "frequency_hz")))

    async def _kept(self, _: web.Request) -> web.Response:
        return await self._feed.response(Question("hunts"))

    async def _map(self, request: web.Request) -> web.Response:
        frequency_hz = number(request, "frequency_hz")
        north, south, west, east = (number(request, k) for k in ("north", "south", "west", "east"))
        if not (-90 <= south < north <= 90 and 0 < east - west <= 360):
            raise refusal("north, south, west and east must bound a part of the earth")
        return await self._feed.response(Question("heat", frequency_hz, (north, south, west, east)))

    async def _export(self, request: web.Request) -> web.Response:
        keys = {
            "about": request.match_info["form"],
            "frequency_hz": number(request, "frequency_hz"),
        }
        return await self._feed.response(msgspec.convert(keys, Question))

    async def _reset(self, request: web.Request) -> web.Response:
        asked = await body(request, _Reset)
        return await self._feed.response(Question("reset", asked.frequency_hz))

    async def _position(self, request: web.Request) -> web.Response:
        fix = await body(request, _Position)
        if not self._socket:
            raise refusal("this station does not move; set mobile = true in [station]")
        if fix.accuracy_m > _WORST_M:
            cause = f"the position is only good to {fix.accuracy_m:.0f} m; wait for GPS"
            raise refusal(cause, "coarse_position")
        if fix.device != self._device and time.monotonic() - self._device_s < STALE_S:
            raise refusal("another device gives the position", "other_phone", web.HTTPConflict)
        self._device, self._device_s = fix.device, time.monotonic()
        place = fix.latitude_deg, fix.longitude_deg
        with suppress(zmq.Again):  # The estimator is starting again, and the next one will do.
            self._socket.send(
                fix_line(fix.time_s, place, fix.speed_m_s, fix.course_deg), zmq.NOBLOCK
            )
        return as_json({})
