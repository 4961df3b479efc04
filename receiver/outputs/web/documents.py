"""The routes that other programs poll."""

import time

import msgspec
from aiohttp import web

from receiver.config import Config
from receiver.link.questions import Question
from receiver.outputs import kraken
from receiver.outputs.web import metrics
from receiver.outputs.web.fleet import MapFeed
from receiver.outputs.web.replies import as_json
from receiver.outputs.web.view import View
from receiver.text.units import hertz

_MOST_SIGNALS = 16


class Documents:
    """Each is made on request from the view."""

    def __init__(self, config: Config, wanted_hz: list[float], view: View, feed: MapFeed) -> None:
        self._config, self._wanted_hz, self._view, self._feed = config, wanted_hz, view, feed

    def kraken_routes(self) -> list[web.RouteDef]:
        """Return the routes for KrakenSDR's clients."""
        return [web.get("/DOA_value.html", self._app), web.get("/doa.xml", self._aggregator)]

    def routes(self) -> list[web.RouteDef]:
        """Return them all."""
        return [
            *self.kraken_routes(),
            web.get("/healthz", self._health),
            web.get("/metrics", self._metrics),
            web.get("/api/{name:status|spectrum|bearings}", self._latest),
            web.get("/api/fixes.{form:geojson|kml|gpx}", self._fixes),
        ]

    def _readings(self, request: web.Request) -> list[kraken.Reading]:
        try:
            asked = [hertz(text) for text in request.query.getall("frequency_hz", [])]
        except ValueError as error:
            raise web.HTTPBadRequest(text=f"frequency_hz: {error}\n") from None
        if not all(1e4 <= value <= 1e12 for value in asked):
            raise web.HTTPBadRequest(text="frequency_hz: write hertz, or such as 433.92M\n")
        view, readings = self._view, []
        wanted: list[float | None] = [*(asked or self._wanted_hz)[:_MOST_SIGNALS]]
        for frequency_hz in wanted or [None]:
            track = view.pick(frequency_hz)
            if track:
                said_hz = frequency_hz or kraken.channel_hz(track.frequency_hz)
                readings.append(kraken.reading(track.latest, said_hz, track.music, view.spectrum))
            else:
                readings.append(kraken.no_reading(self._config, view.status, frequency_hz))
        return readings

    async def _app(self, request: web.Request) -> web.Response:
        shape = self._config.array.shape
        return web.Response(
            text="".join(kraken.app_line(one, shape) for one in self._readings(request))
        )

    async def _aggregator(self, request: web.Request) -> web.Response:
        body = kraken.aggregator_xml(self._readings(request)[0])
        return web.Response(body=body, content_type="application/xml")

    async def _health(self, _: web.Request) -> web.Response:
        state, reason = self._view.health(time.monotonic())
        return as_json({"state": state, "reason": reason}, 200 if state == "running" else 503)

    async def _metrics(self, _: web.Request) -> web.Response:
        body = metrics.metrics(self._view, self._config.station.name, time.monotonic())
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    async def _latest(self, request: web.Request) -> web.Response:
        name, view = request.match_info["name"], self._view
        if name == "bearings":
            return as_json([one for one in view.signals(time.monotonic()) if not one["withheld"]])
        return as_json(getattr(view, name))

    async def _fixes(self, request: web.Request) -> web.Response:
        return await self._feed.response(
            msgspec.convert({"about": request.match_info["form"]}, Question)
        )
