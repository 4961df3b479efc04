"""The routes of a hunt: its trail and probability map, and the phone's position."""

import time
from contextlib import suppress
from math import inf
from typing import Annotated, Any

import msgspec
import numpy as np
import zmq
from aiohttp import web

from dsp.locate.earth import frames
from dsp.locate.posterior import probability_map
from receiver.acquire.gpsd import Compass, fix_line
from receiver.config.source import Frequency
from receiver.link.links import Links
from receiver.locate.locator import Locator, Signal
from receiver.locate.windows import BEARING, LATITUDE, LONGITUDE, SIGMA, SNR
from receiver.model.pose import STALE_S
from receiver.outputs.maps import geojson, kml
from receiver.outputs.web.fleet import MapFeed
from receiver.outputs.web.replies import as_json, body, number, refusal

_MAP_CELLS = 72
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


def _trail(signal: Signal | None) -> list[list[float]]:
    places = [place for trail in signal.trails.values() for place in trail.places] if signal else []
    columns = [LATITUDE, LONGITUDE, BEARING, SIGMA, SNR]
    return [place[place[:, SNR].argmax(), columns].round(6).tolist() for place in places]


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
            web.get("/api/hunt.{form:geojson|kml}", self._export),
            web.post("/api/hunt/reset", self._reset),
            web.post("/api/position", self._position),
        ]

    async def _state(self, request: web.Request) -> web.Response:
        frequency_hz = number(request, "frequency_hz")

        def state(locator: Locator) -> dict[str, Any]:
            signal = locator.hunt(frequency_hz)
            return {"fix": signal.fixes[0] if signal else None, "trail": _trail(signal)}

        return as_json(await self._feed.ask(state))

    async def _kept(self, _: web.Request) -> web.Response:
        hunts = await self._feed.ask(Locator.hunts)
        return as_json(sorted({one.frequency_hz for one in hunts}))

    async def _map(self, request: web.Request) -> web.Response:
        """Answer with rows from north to south, each cell's log density below the highest."""
        frequency_hz = number(request, "frequency_hz")
        north, south, west, east = (number(request, k) for k in ("north", "south", "west", "east"))
        if not (-90 <= south < north <= 90 and 0 < east - west <= 360):
            raise refusal("north, south, west and east must bound a part of the earth")
        middles = (np.arange(_MAP_CELLS) + 0.5) / _MAP_CELLS
        grid = np.meshgrid(
            north + (south - north) * middles, west + (east - west) * middles, indexing="ij"
        )

        def logs(locator: Locator) -> list[list[float]] | None:
            signal = locator.signal(frequency_hz)
            if not signal or not signal.plane or not (best := signal.fixes[0].place):
                return None
            frame = signal.plane.frame
            points_m, best_m = (
                (frames(*at)[..., 0, :] - frame[0]) @ frame[1:].T for at in (grid, best)
            )
            return probability_map(signal.plane, points_m, best_m).round(1).tolist()

        return as_json(await self._feed.ask(logs))

    async def _export(self, request: web.Request) -> web.Response:
        frequency_hz = number(request, "frequency_hz")
        write, kind = {
            "geojson": (geojson, "application/geo+json"),
            "kml": (kml, "application/vnd.google-earth.kml+xml"),
        }[request.match_info["form"]]

        def document(locator: Locator) -> bytes:
            signal = locator.signal(frequency_hz)
            return write(signal.fixes if signal else [], locator.stations, _trail(signal))

        return web.Response(body=await self._feed.ask(document), content_type=kind)

    async def _reset(self, request: web.Request) -> web.Response:
        asked = await body(request, _Reset)
        await self._feed.ask(lambda locator: locator.reset(asked.frequency_hz))
        self._feed.keep()
        return as_json({})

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
