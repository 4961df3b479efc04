"""The pages' own files, and what they need to know of the station."""

import re
from html import unescape
from importlib.resources import files

from aiohttp import web

from receiver.config.outputs import Web
from receiver.config.radios import preset_of
from receiver.config.source import Tunable
from receiver.files.tiles import TileFile, picture_kind
from receiver.link.links import Links
from receiver.outputs.web.address import named_url
from receiver.outputs.web.replies import as_json

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def static_routes(front: str = "index") -> list[web.RouteDef]:
    """Return the routes that hold no data, and so need no token."""
    own = (files(__package__) / "static").iterdir()
    content = {one.name: one.read_bytes() for one in own if one.name.rpartition(".")[2] in _TYPES}
    leaflet = files("xstatic.pkg.leaflet") / "data"
    content |= {name: (leaflet / name).read_bytes() for name in ("leaflet.js", "leaflet.css")}
    pages = "|".join(name.removesuffix(".html") for name in content if name.endswith(".html"))

    async def static(request: web.Request) -> web.Response:
        name = request.match_info.get("name") or f"{request.match_info.get('page', front)}.html"
        if name not in content:
            raise web.HTTPNotFound
        kind = _TYPES[name.rpartition(".")[2]]
        return web.Response(body=content[name], content_type=kind, charset="utf-8")

    return [
        web.get("/", static, name="page"),
        web.get(f"/{{page:{pages}}}", static, name="pages"),
        web.get("/static/{name}", static, name="static"),
    ]


def page_routes(links: Links, spec: Web, run: str) -> list[web.RouteDef]:
    """Return the routes of the pages and of their street map."""
    config, tiles = links.config, TileFile(spec.tiles_file) if spec.tiles_file else None
    credit = unescape(re.sub("<[^>]*>", "", tiles.credit[:1000])) if tiles else ""
    description = {
        "station": config.station.name,
        "run": run,
        "radio": preset_of(config.source),
        "named_url": named_url(spec),
        "controls": bool(spec.token),
        "tunable": isinstance(config.source, Tunable),
        "history": bool(config.history),
        "moves": config.moves,
        "mounting_deg": config.station.heading_deg,
        "tiles": "tiles/{z}/{x}/{y}" if tiles else spec.tiles,
        "tiles_credit": spec.tiles_credit or credit,
        "tiles_zooms": tiles.zooms if tiles else None,
    }

    async def about(_: web.Request) -> web.Response:
        return as_json(description)

    async def tile(request: web.Request) -> web.Response:
        picture = tiles.tile(*map(int, request.match_info.values())) if tiles else None
        if not isinstance(picture, bytes) or not (kind := picture_kind(picture)):
            return web.Response(status=204)
        return web.Response(body=picture, content_type=kind)

    return [
        *static_routes(),
        web.get("/page/about", about),
        web.get(r"/tiles/{z:\d{1,2}}/{x:\d{1,9}}/{y:\d{1,9}}", tile),
    ]
