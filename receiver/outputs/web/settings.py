"""The routes that change a station's config."""

import asyncio
from collections.abc import Callable
from typing import Any

from aiohttp import web

from receiver.config import load_config
from receiver.config.editing import Editor, settings_of
from receiver.link.control import require_tunable, retune
from receiver.link.links import Links
from receiver.link.reload import ask_to_reload
from receiver.outputs.web.controls import Controls
from receiver.outputs.web.replies import body

_LIVE = {"source.center_hz", "source.gain_db"}
_ANSWER_S = 0.2  # For the answer to leave before this process does.


class SettingsRoutes:
    """A tuning is tried on the radio before it is saved. Anything else restarts the station."""

    def __init__(self, links: Links, controls: Controls) -> None:
        self._links, self._editor, self._controls = links, Editor(links.path), controls

    def routes(self) -> list[web.RouteDef]:
        """Return them all."""
        return [
            web.get("/api/settings", self._read, name="settings"),
            web.post("/api/settings", self._write),
            web.post("/api/settings/undo", self._undo),
        ]

    async def _read(self, _: web.Request) -> web.Response:
        def work() -> dict[str, Any]:
            settings = settings_of(load_config(self._links.path))
            return {"settings": settings, "can_undo": self._editor.can_undo}

        return await self._controls.change(work)

    async def _write(self, request: web.Request) -> web.Response:
        changes = await body(request, dict[str, Any])
        restart = self._restarter()

        def work() -> dict[str, Any]:
            # A centre frequency ends a scan, and a scan replaces the centre.
            for key, other in ("center_hz", "scan_hz"), ("scan_hz", "center_hz"):
                if changes.get(f"source.{key}"):
                    changes.setdefault(f"source.{other}", None)
            text, config, remark = self._editor.propose(changes)
            given = {name for name, value in changes.items() if value is not None}
            removed = (
                set(changes) - given - {"source.scan_hz"}
                if "source.center_hz" in given
                else set(changes) - given
            )
            if live := bool(given) and given <= _LIVE and not removed:
                tuning = (
                    getattr(config.source, name[7:]) if name in given else None
                    for name in sorted(_LIVE)
                )
                retune(self._links, *tuning)
            elif given & {"source.center_hz", "source.scan_hz"} and (centers := config.centers_hz):
                require_tunable(self._links, centers)
            self._editor.save(text)
            if not live:
                restart()
            return {"restarting": not live, "remark": remark}

        return await self._controls.change(work)

    async def _undo(self, _: web.Request) -> web.Response:
        restart = self._restarter()

        def work() -> dict[str, Any]:
            self._editor.undo()
            restart()
            return {"restarting": True, "remark": ""}

        return await self._controls.change(work)

    def _restarter(self) -> Callable[[], object]:
        loop = asyncio.get_running_loop()
        return lambda: loop.call_soon_threadsafe(
            loop.call_later, _ANSWER_S, ask_to_reload, self._links.path
        )
