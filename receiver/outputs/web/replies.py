"""Small helpers for routes."""

from math import isfinite
from typing import TypeVar

import msgspec
from aiohttp import web

from receiver.text.units import hertz

T = TypeVar("T")


def as_json(value: object, status: int = 200) -> web.Response:
    """Return a JSON response."""
    return web.Response(
        body=msgspec.json.encode(value), status=status, content_type="application/json"
    )


def refusal(cause: object) -> web.HTTPBadRequest:
    """Return the answer to a request that makes no sense."""
    return web.HTTPBadRequest(text=f"{cause}\n")


async def body(request: web.Request, kind: type[T]) -> T:
    """Return what was posted."""
    try:
        return msgspec.json.decode(await request.read(), type=kind)
    except (ValueError, RecursionError) as error:
        raise refusal(error) from None


def number(request: web.Request, name: str) -> float:
    """Return a number from the query. A frequency may be written as 433.92M."""
    try:
        text = request.query[name]
        if isfinite(value := hertz(text) if name == "frequency_hz" else float(text)):
            return value
    except (KeyError, ValueError):
        pass
    raise refusal(f"{name}: give a number")
