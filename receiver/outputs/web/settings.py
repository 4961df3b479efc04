"""The routes that change a station's config."""

import asyncio
from collections.abc import Callable
from typing import Any

import msgspec
from aiohttp import web

from dsp.errors import InputError
from receiver.config import load_config
from receiver.config.editing import Editor, settings_of
from receiver.config.radios import find_radios
from receiver.config.source import HeimdallSource
from receiver.link.control import require_tunable, retune
from receiver.link.links import Links
from receiver.link.reload import ask_to_reload, note_undone, undone_cause
from receiver.outputs.alerts.delivery import send_test
from receiver.outputs.web.controls import Controls
from receiver.outputs.web.replies import as_json, body, refusal

_LIVE = {"source.center_hz", "source.gain_db"}
_ANSWER_S = 0.2  # For the answer to leave before this process does.


class _Test(msgspec.Struct, forbid_unknown_fields=True):
    index: int
    name: str


class SettingsRoutes:
    """A tuning is tried on the radio before it is saved. Anything else restarts the station."""

    def __init__(self, links: Links, controls: Controls) -> None:
        self._links, self._editor, self._controls = links, Editor(links.path), controls
        source = links.config.source
        self._scans = getattr(source, "scans", False)
        self._steers = not isinstance(source, HeimdallSource) or (
            source.first_hz is not None or source.gain_db is not None
        )
        """A station that was given no tuning leaves heimdall's alone until it starts again."""

    def routes(self) -> list[web.RouteDef]:
        """Return them all."""
        return [
            web.get("/api/settings", self._read, name="settings"),
            web.post("/api/settings", self._write),
            web.post("/api/settings/undo", self._undo),
            web.post("/api/alerts/test", self._test),
        ]

    async def _read(self, _: web.Request) -> web.Response:
        def work() -> dict[str, Any]:
            try:
                return {
                    "revision": self._editor.revision,
                    "settings": settings_of(load_config(self._links.path)),
                    "can_undo": self._editor.can_undo,
                    "undone": undone_cause(self._links.path),
                    "radios": [one._asdict() for one in find_radios()],
                }
            except InputError as error:
                raise refusal(error, "bad_config") from None

        return as_json(await asyncio.to_thread(work))

    async def _write(self, request: web.Request) -> web.Response:
        changes = await body(request, dict[str, Any])
        was, restart = changes.pop("was", {}), self._restarter()

        def work() -> dict[str, Any]:
            self._require_unchanged(was)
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
            # A scan that was only held could be resumed, although the config has none any more.
            ends_scan = "source.center_hz" in given and self._scans
            if (
                live := bool(given)
                and given <= _LIVE
                and not (removed or ends_scan)
                and self._steers
            ):
                tuning = (
                    getattr(config.source, name[7:]) if name in given else None
                    for name in sorted(_LIVE)
                )
                retune(self._links, *tuning)
            elif given & {"source.center_hz", "source.scan_hz"} and "radio" not in given:
                require_tunable(self._links, config.centers_hz)
            self._editor.save(text)
            note_undone(self._links.path, "")
            if not live:
                restart()
            return {"restarting": not live, "remark": remark, "revision": self._editor.revision}

        return await self._controls.change(work, list(changes))

    def _require_unchanged(self, was: object) -> None:
        """Refuse a page that last saw other values than those it is about to replace."""
        if not isinstance(was, dict):
            raise refusal("was: give the keys' values as they were read")
        now = settings_of(load_config(self._links.path)) if was else {}
        for key, value in was.items():
            if msgspec.json.decode(msgspec.json.encode(now.get(key))) != value:
                cause = f"{key} has been changed meanwhile"
                raise refusal(cause, "stale", web.HTTPConflict, field=key[:100])

    async def _undo(self, request: web.Request) -> web.Response:
        revision, restart = request.query.get("revision"), self._restarter()

        def work() -> dict[str, Any]:
            if revision not in (None, self._editor.revision):
                raise refusal("The config has been changed meanwhile.", "stale", web.HTTPConflict)
            self._editor.undo()
            restart()
            return {"restarting": True, "remark": "", "revision": self._editor.revision}

        return await self._controls.change(work)

    async def _test(self, request: web.Request) -> web.Response:
        asked = await body(request, _Test)

        def work() -> dict[str, Any]:
            config = load_config(self._links.path)
            rules = config.alerts[asked.index : asked.index + 1]
            if [one.name for one in rules] != [asked.name]:
                raise refusal("The rules have been changed meanwhile.", "stale", web.HTTPConflict)
            return {"failures": send_test(rules[0], config.station.name)}

        return await self._controls.change(work)

    def _restarter(self) -> Callable[[], object]:
        loop = asyncio.get_running_loop()
        return lambda: loop.call_soon_threadsafe(
            loop.call_later, _ANSWER_S, ask_to_reload, self._links.path
        )
