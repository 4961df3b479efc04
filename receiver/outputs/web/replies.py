"""Small helpers for routes."""

import json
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


def refusal(
    cause: object,
    code: str = "refused",
    kind: type[web.HTTPError] = web.HTTPBadRequest,
    **facts: object,
) -> web.HTTPError:
    """Return a refusal. Its body is a sentence, and its header has a code for a page to act on."""
    problem = json.dumps({"code": code, **facts})
    return kind(text=f"{cause}\n", headers={"Gonio-Problem": problem})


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
    raise refusal(f"{name}: give a number", "not_a_number", field=name)
