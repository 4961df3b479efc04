"""The web process."""

import asyncio
import logging
import os
import time
from contextlib import AsyncExitStack

from aiohttp import web

from dsp.errors import InputError
from receiver.config.outputs import Web
from receiver.link.lifecycle import Stop, notify
from receiver.link.links import Links
from receiver.outputs.alerts.mishaps import Mishaps
from receiver.outputs.web.audio import AudioRoute
from receiver.outputs.web.calibration import CalibrationRoutes
from receiver.outputs.web.controls import Controls
from receiver.outputs.web.documents import Documents
from receiver.outputs.web.fleet import MapFeed
from receiver.outputs.web.history import HistoryRoutes
from receiver.outputs.web.hunt import HuntRoutes
from receiver.outputs.web.listener import listen_for
from receiver.outputs.web.pages import page_routes
from receiver.outputs.web.picture import Pictures
from receiver.outputs.web.settings import SettingsRoutes
from receiver.outputs.web.streams import TOPICS, Streams
from receiver.outputs.web.survey import SurveyRoutes
from receiver.outputs.web.view import View
from receiver.outputs.web.walk import WalkRoutes

_TICK_S = 0.05
_NICENESS = 10  # When the machine is full, the page waits and the samples do not.


def serve(links: Links, stop: Stop) -> None:
    """Serve until stopped."""
    if not links.config.web:
        raise InputError(f"{links.path}: has no [web] table")
    logging.getLogger("aiohttp").setLevel(logging.CRITICAL)  # A bad request is its sender's affair.
    asyncio.run(_serve(links, links.config.web, stop))


async def _serve(links: Links, spec: Web, stop: Stop) -> None:
    config, view = links.config, View()
    feed = MapFeed(links, view)
    wanted_hz = spec.signal_hz if isinstance(spec.signal_hz, list) else [spec.signal_hz]
    documents, streams = Documents(config, wanted_hz, view, feed), Streams()
    pictures = Pictures(view, feed, Mishaps(links.state("mishaps.json")))
    controls, walk = Controls(links, view), WalkRoutes(links, view)
    history = HistoryRoutes(config, view)
    routes = [
        *page_routes(links, spec, view.run),
        *HuntRoutes(links, feed).routes(),
        *walk.routes(),
        *history.routes(),
        *SurveyRoutes(links, history).routes(),
        *SettingsRoutes(links, controls).routes(),
        *CalibrationRoutes(links, controls).routes(),
        web.get("/api/audio", AudioRoute(links, view).stream),
        *documents.routes(),
        web.get("/api/stream", streams.output),
        web.get("/page/view", pictures.update),
        web.get("/api/calibrations", controls.calibrations),
        web.post("/api/calibration", controls.use),
        web.post("/api/tune", controls.tune),
        web.post("/api/scan", controls.scan),
    ]
    async with AsyncExitStack() as stack:
        stack.push_async_callback(walk.stop)
        client = stack.enter_context(links.client(*TOPICS))
        await listen_for(stack, links.path, spec, spec.listen, routes, tokens=True)
        if spec.kraken_listen:
            await listen_for(
                stack, links.path, spec, spec.kraken_listen, documents.kraken_routes(), tokens=False
            )
        await history.read_names()
        os.nice(_NICENESS)
        notify("READY=1")
        while not stop:
            messages = client.waiting()
            view.take(messages, time.monotonic())
            streams.offer(messages)
            walk.attend()
            notify("WATCHDOG=1")
            await asyncio.sleep(_TICK_S)
        notify("STOPPING=1")
