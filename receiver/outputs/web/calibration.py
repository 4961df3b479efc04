"""The routes of the Calibration page."""

import asyncio
from typing import Any

import msgspec
from aiohttp import web

from calib_store import Calibration
from calib_store.atomic import write_atomically
from dsp.errors import InputError
from receiver.files.pairs import TrafficFiles
from receiver.link.links import Links
from receiver.outputs.web.controls import Controls
from receiver.outputs.web.replies import as_json, body, refusal


class _Seen(msgspec.Struct, forbid_unknown_fields=True):
    calibrations: list[str]


class CalibrationRoutes:
    """Each change names the calibrations that the page saw in use, so a second tap does nothing."""

    def __init__(self, links: Links, controls: Controls) -> None:
        self._config, self._controls = links.config, controls
        self._files = TrafficFiles(links.config, links.path)

    def routes(self) -> list[web.RouteDef]:
        """Return them all."""
        return [
            web.get("/api/calibration", self._read),
            web.post("/api/calibration/accept", self._accept),
            web.post("/api/calibration/undo", self._undo),
            web.post("/api/calibration/forget", self._forget),
        ]

    async def _read(self, _: web.Request) -> web.Response:
        def work() -> dict[str, Any]:
            config, offer = self._config, self._files.offer()
            try:
                fresh = offer and offer.holds(config) and not self._files.forget_path.exists()
                return {
                    "in_use": [self._described(one) for one in config.load_calibrations()],
                    "can_undo": bool(config.store.history() and not config.calibration.file),
                    "placed": bool(config.station.place and not config.moves),
                    "listens": config.hears_traffic,
                    "offer": {
                        "better": bool(offer.calibration),
                        "verdict": offer.verdict,
                        "notes": offer.notes,
                    }
                    if offer and fresh
                    else None,
                }
            except InputError as error:
                raise refusal(error) from None

        return as_json(await asyncio.to_thread(work))

    def _described(self, calibration: Calibration) -> dict[str, Any]:
        model = calibration.model
        return {
            "id": calibration.id,
            "method": calibration.method,
            "ranges_hz": model.valid_hz.tolist(),
            "arcs_deg": model.arcs,
            "error_deg": calibration.held_out_deg.get("after"),
            "senders": len(calibration.senders),
            "heading_deg": model.heading(self._config.station.heading_deg),
        }

    def _require_as_seen(self, seen: _Seen) -> None:
        if self._config.calibration.file:
            raise refusal("The config names a calibration file.", "calibration_file")
        if seen.calibrations != self._config.store.active():
            raise refusal("Other calibrations are in use now.", "stale", web.HTTPConflict)

    async def _accept(self, request: web.Request) -> web.Response:
        seen = await body(request, _Seen)

        def work() -> dict[str, Any]:
            self._require_as_seen(seen)
            self._files.accept(self._config)
            return {"calibrations": self._config.store.active()}

        return await self._controls.change(work)

    async def _undo(self, request: web.Request) -> web.Response:
        seen = await body(request, _Seen)

        def work() -> dict[str, Any]:
            self._require_as_seen(seen)
            self._config.store.rollback()
            return {"calibrations": self._config.store.active()}

        return await self._controls.change(work)

    async def _forget(self, _: web.Request) -> web.Response:
        def work() -> dict[str, Any]:
            write_atomically(self._files.forget_path, b"")
            return {}

        return await self._controls.change(work)
