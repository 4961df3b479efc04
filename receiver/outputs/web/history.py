"""The routes of the history view."""

import asyncio
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any, TypeVar

import msgspec
from aiohttp import web

from dsp.errors import InputError
from receiver.config import Config
from receiver.history import query
from receiver.history.asking import read_filter
from receiver.history.database import Database
from receiver.history.lock import submit
from receiver.history.overview import overview
from receiver.history.writer import Change
from receiver.model.messages import Alert
from receiver.outputs.web.replies import as_json, body, refusal
from receiver.outputs.web.view import View

T = TypeVar("T")
_LISTED = 200


class _Name(msgspec.Struct, forbid_unknown_fields=True):
    emitter: Annotated[int, msgspec.Meta(ge=-(2**62), le=2**62)]
    name: str


class HistoryRoutes:
    """Each question opens the file anew, in a thread."""

    def __init__(self, config: Config, view: View) -> None:
        self._spec, self._station, self._view = config.history, config.station.name, view
        self._room = asyncio.Semaphore(2)

    def routes(self) -> list[web.RouteDef]:
        """Return them all."""
        return [
            web.get("/api/history", self._history),
            web.post("/api/history/name", self._name),
            web.get("/api/clips/{name}", self._clip),
        ]

    async def read_names(self) -> None:
        """Give the live view the emitters' names."""
        with suppress(web.HTTPException):
            names = (await self._ask(query.names)).items()
            self._view.names = {key[1]: name for key, name in names if key[0] == self._station}

    async def _ask(self, question: Callable[[Database], T]) -> T:
        if not (spec := self._spec):
            raise refusal("This station keeps no history. Add [history] to its config.")

        def work() -> T:
            with Database(spec.file) as database:
                return question(database)

        try:
            async with self._room:
                return await asyncio.to_thread(work)
        except InputError as error:
            raise refusal(error) from None

    async def _history(self, request: web.Request) -> web.Response:
        typed, now = {"on": "24h"} | dict(request.query), datetime.now()

        def answer(database: Database) -> dict[str, Any]:
            wanted = read_filter(database, typed, now)
            until_ns = max(
                min(wanted.until_ns, round(now.timestamp() * 1e9)), wanted.since_ns + 10**9
            )
            wanted, names = replace(wanted, until_ns=until_ns), query.names(database)
            return overview(database, wanted) | {
                "since_s": wanted.since_ns / 1e9,
                "until_s": until_ns / 1e9,
                "transmissions": [
                    msgspec.structs.asdict(one)
                    | {"name": names.get((one.station, one.emitter or 0), "")}
                    for one in query.transmissions(database, wanted, _LISTED)
                ],
                "alerts": query.messages(database, "alerts", Alert, wanted, _LISTED),
                "outages": query.outages(database, wanted)[-1000:],
            }

        await self.read_names()
        return as_json(await self._ask(answer))

    async def _name(self, request: web.Request) -> web.Response:
        asked = await body(request, _Name)
        change, spec = Change(name=(self._station, asked.emitter, asked.name)), self._spec
        await self._ask(lambda _: spec and submit(spec.file, change))
        await self.read_names()
        return as_json({})

    async def _clip(self, request: web.Request) -> web.StreamResponse:
        name = request.match_info["name"]
        if not self._spec or not re.fullmatch(r"[0-9TZ-]{1,60}\.(wav|sigmf-meta|sigmf-data)", name):
            raise web.HTTPNotFound
        return web.FileResponse(self._spec.clips / name)
