"""The routes of the history view."""

import asyncio
import csv
import io
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Annotated, Any, TypeVar

import msgspec
from aiohttp import web

from dsp.errors import InputError
from receiver.config import Config
from receiver.history import query
from receiver.history.asking import read_filter, search
from receiver.history.database import Database
from receiver.history.lock import submit
from receiver.history.overview import overview
from receiver.history.writer import Change
from receiver.model.messages import Alert, Transmission, column_order
from receiver.outputs.web.replies import as_json, body, number, refusal
from receiver.outputs.web.view import View
from receiver.pipeline.summary import span_ns
from receiver.text.cells import as_cell

T = TypeVar("T")
_LISTED, _MOST_SKIPPED, _MOST_EXPORTED = 200, 20_000, 100_000


class _Name(msgspec.Struct, forbid_unknown_fields=True):
    emitter: Annotated[int, msgspec.Meta(ge=-(2**62), le=2**62)]
    name: str


class HistoryRoutes:
    """Each question opens the file anew, in a thread."""

    def __init__(self, config: Config, view: View) -> None:
        self._spec, self._station, self._view = config.history, config.station.name, view
        self._channels = [one for one in config.watches if one.name]
        self._room = asyncio.Semaphore(2)

    def routes(self) -> list[web.RouteDef]:
        """Return them all."""
        return [
            web.get("/api/history", self._history),
            web.get("/api/history.csv", self._export),
            web.post("/api/history/name", self._name),
            web.get("/api/clips/{name}", self._clip),
        ]

    async def read_names(self) -> None:
        """Give the live view the emitters' names."""
        with suppress(web.HTTPException):
            names = (await self.ask(query.names)).items()
            self._view.names = {key[1]: name for key, name in names if key[0] == self._station}

    async def ask(self, question: Callable[[Database], T]) -> T:
        """Return the answer to a question, or refuse with the cause."""
        if not (spec := self._spec):
            raise refusal(
                "This station keeps no history. Add [history] to its config.", "no_history"
            )

        def work() -> T:
            with Database(spec.file) as database:
                return question(database)

        try:
            async with self._room:
                return await asyncio.to_thread(work)
        except InputError as error:
            raise refusal(error) from None

    def _filter(self, database: Database, request: web.Request) -> query.Filter:
        typed, now = {"on": "24h"} | dict(request.query), datetime.now()
        wanted = read_filter(database, typed, now)
        until_ns = max(min(wanted.until_ns, round(now.timestamp() * 1e9)), wanted.since_ns + 10**9)
        text = typed.get("search")
        identities = query.identities(database, self._station) if text else {}
        found = search(text, self._view.names, self._channels, identities) if text else None
        return replace(wanted, until_ns=until_ns, found=found)

    def _row(self, one: Transmission, names: dict[tuple[str, int], str]) -> dict[str, Any]:
        """Return a transmission with its names. Its channel may have been named since."""
        hertz = one.frequency_hz
        on = (c.name for c in self._channels if 2 * abs(hertz - c.frequency_hz) <= c.bandwidth_hz)
        return msgspec.structs.asdict(one) | {
            "channel": next(on, one.channel),
            "name": names.get((one.station, one.emitter or 0), ""),
        }

    async def _history(self, request: web.Request) -> web.Response:
        rows, skipped = (
            int(min(max(number(request, key), 0), most)) if key in request.query else usual
            for key, usual, most in (("rows", _LISTED, _LISTED), ("skip", 0, _MOST_SKIPPED))
        )

        def answer(database: Database) -> dict[str, Any]:
            wanted, names = self._filter(database, request), query.names(database)
            latest = list(query.transmissions(database, wanted, skipped + rows + 1))
            latest.sort(key=lambda one: -span_ns(one)[1])
            page = latest[skipped : skipped + rows][::-1]
            return overview(database, wanted) | {
                "since_s": wanted.since_ns / 1e9,
                "until_s": wanted.until_ns / 1e9,
                "transmissions": [self._row(one, names) for one in page],
                "more": len(latest) > skipped + rows and skipped + rows <= _MOST_SKIPPED,
                "alerts": query.messages(database, "alerts", Alert, wanted, _LISTED),
                "outages": query.outages(database, wanted)[-1000:],
            }

        await self.read_names()
        return as_json(await self.ask(answer))

    async def _export(self, request: web.Request) -> web.Response:
        def table(database: Database) -> bytes:
            wanted, names = self._filter(database, request), query.names(database)
            writer = csv.writer(text := io.StringIO())
            writer.writerow(["began", *(keys := column_order(Transmission, "name"))])
            for count, one in enumerate(query.transmissions(database, wanted)):
                if count == _MOST_EXPORTED:
                    cause = f"over {count} transmissions; narrow the filter, or use gonio history"
                    raise refusal(cause, "too_many_rows", limit=count)
                began = datetime.fromtimestamp(span_ns(one)[0] / 1e9, UTC).isoformat()
                row = self._row(one, names)
                writer.writerow([began, *(as_cell(row[key]) for key in keys)])
            return text.getvalue().encode("utf-8-sig")

        await self.read_names()
        return web.Response(body=await self.ask(table), content_type="text/csv")

    async def _name(self, request: web.Request) -> web.Response:
        asked = await body(request, _Name)
        change, spec = Change(name=(self._station, asked.emitter, asked.name)), self._spec
        await self.ask(lambda _: spec and submit(spec.file, change))
        await self.read_names()
        return as_json({})

    async def _clip(self, request: web.Request) -> web.StreamResponse:
        name = request.match_info["name"]
        if not self._spec or not re.fullmatch(r"[0-9TZ-]{1,60}\.(wav|sigmf-meta|sigmf-data)", name):
            raise web.HTTPNotFound
        return web.FileResponse(self._spec.clips / name)
