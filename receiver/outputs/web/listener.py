"""Opens a port for some routes, behind the checks on who may use them."""

import errno
from contextlib import AsyncExitStack
from pathlib import Path

from aiohttp import web

from dsp.errors import InputError
from receiver.config.outputs import Web, listen_address
from receiver.config.station import state_path
from receiver.outputs.web import access
from receiver.outputs.web.certificate import server_context

_MOST_BYTES = 4 << 20  # A long walk's track. Only a request with the token is read.


async def listen_for(
    stack: AsyncExitStack,
    config_path: Path,
    spec: Web,
    listen: str,
    routes: list[web.RouteDef],
    *,
    tokens: bool,
) -> None:
    """Serve routes at an address until the stack closes, or raise `InputError`."""

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(access.headers(spec))

    app = web.Application(
        middlewares=[access.guard(spec, listen, tokens=tokens)], client_max_size=_MOST_BYTES
    )
    app.add_routes(routes)
    app.on_response_prepare.append(add_headers)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
    await runner.setup()
    stack.push_async_callback(runner.cleanup)
    context = server_context(spec, state_path(config_path, "tls.pem")) if tokens else None
    try:
        await web.TCPSite(runner, *listen_address(listen)[1:3], ssl_context=context).start()
    except OSError as error:
        cause = "the port is already in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise InputError(f"{config_path}: [web]: cannot listen on {listen}: {cause}") from None
