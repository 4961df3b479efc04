"""The routes of the survey view."""

import base64
import csv
import io
import tempfile
from asyncio import Lock
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from aiohttp import web

from receiver.history.database import Database
from receiver.history.panorama import panorama
from receiver.history.survey import Row, Survey, survey
from receiver.link.links import Links
from receiver.outputs.web.commands import start_command
from receiver.outputs.web.history import HistoryRoutes
from receiver.outputs.web.replies import as_json, refusal
from receiver.text.cells import as_cell

_FILTERS = "since", "until", "on", "against", "against_until", "frequency", "bearing"
_POINTS, _MOST_ROWS, _RANGE_DB = 1200, 1000, 25.0


def _typed(request: web.Request) -> dict[str, str]:
    return {key: text for key in _FILTERS if (text := request.query.get(key))}


class SurveyRoutes:
    """They answer as `gonio survey` does."""

    def __init__(self, links: Links, history: HistoryRoutes) -> None:
        self._links, self._history, self._reporting = links, history, Lock()

    def routes(self) -> list[web.RouteDef]:
        """Return them all."""
        return [
            web.get("/api/survey", self._survey),
            web.get("/api/survey.csv", self._export),
            web.get("/api/survey.html", self._report),
        ]

    def _find(self, database: Database, request: web.Request) -> Survey:
        return survey(database, self._links.config, _typed(request), datetime.now())

    async def _survey(self, request: web.Request) -> web.Response:
        def answer(database: Database) -> dict[str, Any]:
            found = self._find(database, request)
            return {
                "span_s": [one / 1e9 for one in found.span_ns],
                "baseline_s": [one / 1e9 for one in found.baseline_ns],
                "count": len(found.rows),
                "rows": found.ranked[:_MOST_ROWS],
                "dbm_offset_db": self._links.config.station.dbm_offset_db,
                "suited_hz": self._links.config.array.suited_hz,
                "panorama": _picture(found),
            }

        return as_json(await self._history.ask(answer))

    async def _export(self, request: web.Request) -> web.Response:
        def table(database: Database) -> bytes:
            rows = (msgspec.structs.astuple(one) for one in self._find(database, request).rows)
            writer = csv.writer(text := io.StringIO())
            writer.writerows([Row.__struct_fields__, *(map(as_cell, row) for row in rows)])
            return text.getvalue().encode("utf-8-sig")

        return web.Response(body=await self._history.ask(table), content_type="text/csv")

    async def _report(self, request: web.Request) -> web.Response:
        if self._reporting.locked():
            raise refusal("Another report is being written.", "busy", web.HTTPConflict)
        options = [f"--{k.replace('_', '-')}={v}" for k, v in _typed(request).items()]
        options += [f"--{key}" for key in ("news", "unlisted") if request.query.get(key)]
        if not all(one.isprintable() and len(one) < 200 for one in options):
            raise refusal("A filter is one short line of text.")
        async with self._reporting:
            with tempfile.TemporaryDirectory(prefix="gonio-survey-") as folder:
                report = Path(folder) / "survey.html"
                command = await start_command(
                    "survey", self._links.path.absolute(), f"--report={report}", *options
                )
                said = (await command.communicate())[0].decode(errors="replace").splitlines()
                if command.returncode:
                    raise refusal([*said, ""][-bool(said) - 1].removeprefix("gonio: "))
                content = report.read_bytes()
        attached = {"Content-Disposition": 'attachment; filename="survey.html"'}
        return web.Response(body=content, content_type="text/html", headers=attached)


def _picture(found: Survey) -> dict[str, Any] | None:
    """In the waterfall, each point is a byte: 0 for no spectrum, and up to 255 above the noise."""
    if not (view := panorama(found.period, found.band_hz, _POINTS)):
        return None
    floor_db = float(np.nanmedian(np.append(view.mean, -200)))
    levels = np.nan_to_num(1 + 254 * ((view.waterfall - floor_db) / _RANGE_DB).clip(0, 1))
    slices = []
    for one, row in zip(found.period.slices, levels.astype(np.uint8), strict=True):
        heard = np.sort(one.emitters, order="weight_s")[-_MOST_ROWS // 4 :]
        bearing_deg = np.degrees(np.arctan2(heard["east"], heard["north"])) % 360
        marks = np.column_stack([heard["frequency_hz"], heard["bandwidth_hz"], bearing_deg])
        slices.append(
            {
                "span_s": (one.start_ns / 1e9, one.end_ns / 1e9),
                "levels": base64.b64encode(row.tobytes()).decode(),
                "marks": marks.round().astype(np.int64).tolist(),
            }
        )
    return {
        "ranges_hz": view.axis.ranges_hz,
        "peak_db": view.peak.round(1).tolist(),
        "mean_db": view.mean.round(1).tolist(),
        "slices": slices,
        "revisit_s": view.watch.revisit_s,
        "observed_s": view.watch.observed_s,
        "missed": [(length_s, view.watch.missed(length_s)) for length_s in (1, 5)],
    }
