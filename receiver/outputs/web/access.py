"""Who may read, and who may change things."""

import hmac
import socket
from ipaddress import ip_address
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from receiver.config.endpoint import is_loopback
from receiver.config.outputs import Web, listen_address
from receiver.outputs.web.address import lasting_name
from receiver.outputs.web.replies import refusal

_OPENSTREETMAP = "https://tile.openstreetmap.org"  # The page asks it only when the user says so.


def _is_address(host: str) -> bool:
    try:
        return bool(ip_address(host))
    except ValueError:
        return False


def _matches(given: str, token: str | None) -> bool:
    return bool(token) and hmac.compare_digest(given.encode(errors="replace"), str(token).encode())


def guard(spec: Web, listen: str, *, tokens: bool) -> Middleware:
    """Return a check of Host, against DNS rebinding; of Origin; and of the token."""
    bound = listen_address(listen).host
    local = is_loopback(bound)
    names = {name.lower() for name in spec.hosts}
    if not local:
        own = socket.gethostname().lower()
        names |= {bound, own, f"{own}.local", lasting_name()}

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        authority, origin = request.headers.get("Host", "").lower(), request.headers.get("Origin")
        try:
            host = urlsplit(f"//{authority}").hostname or ""
        except ValueError:
            host = ""
        if "@" in authority or not (
            is_loopback(host) or host in names or (_is_address(host) and not local)
        ):
            raise web.HTTPForbidden(text="This name for the station is not in [web] hosts.\n")
        if origin is not None and origin.lower() not in (
            f"http://{authority}",
            f"https://{authority}",
        ):
            raise web.HTTPForbidden(text="Pages from elsewhere may not use this station.\n")
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        given = given if scheme.lower() == "bearer" else ""
        if request.method not in ("GET", "HEAD") or request.match_info.route.name == "settings":
            if not spec.token:
                cause = "Changing the station needs a token in [web]."
                raise refusal(cause, "no_token_set", web.HTTPForbidden)
            allowed = _matches(given, spec.token)
        else:
            given = given or request.query.get("token", "")
            page = request.match_info.route.name in ("page", "pages", "static")  # No data.
            proxied = "X-Forwarded-For" in request.headers or "Forwarded" in request.headers
            free = page or not tokens or (local and is_loopback(host) and not proxied)
            allowed = free or _matches(given, spec.token) or _matches(given, spec.read_token)
        if not allowed:
            raise web.HTTPUnauthorized(
                text="The token is missing or wrong.\n", headers={"WWW-Authenticate": "Bearer"}
            )
        return await handler(request)

    return check


def headers(spec: Web) -> dict[str, str]:
    """Return the headers of every response."""
    return {
        "Content-Security-Policy": (
            f"default-src 'self'; img-src 'self' data: {_OPENSTREETMAP} {spec.tile_origin}; "
            "media-src 'self' blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
        ),
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "strict-origin",
        "Cache-Control": "no-store",
    }
