"""Small helpers for routes."""

import msgspec
from aiohttp import web


def as_json(value: object, status: int = 200) -> web.Response:
    """Return a JSON response."""
    return web.Response(
        body=msgspec.json.encode(value), status=status, content_type="application/json"
    )
