"""The routes that change a station."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import msgspec
from aiohttp import web

from dsp.errors import InputError
from receiver.config.source import Frequency
from receiver.link.control import resume_scan, retune
from receiver.link.links import Links
from receiver.model.tuning import beside
from receiver.outputs.web.problems import refused_setting
from receiver.outputs.web.replies import as_json, body, refusal
from receiver.outputs.web.view import View
from receiver.text.units import hertz


class _Tune(msgspec.Struct, forbid_unknown_fields=True):
    center_hz: float | str | None = None
    gain_db: float | None = None


class _Stay(msgspec.Struct, forbid_unknown_fields=True):
    frequency_hz: Frequency | None = None
    bandwidth_hz: Annotated[float, msgspec.Meta(ge=0)] = 0.0


class _Use(msgspec.Struct, forbid_unknown_fields=True):
    id: str


class Controls:
    """Slow work runs in a thread, one change at a time."""

    def __init__(self, links: Links, view: View) -> None:
        self._view = view
        self._links, self._config, self._busy = links, links.config, asyncio.Lock()

    async def tune(self, request: web.Request) -> web.Response:
        """Retune, and answer once bearings flow again."""
        asked = await body(request, _Tune)

        def work() -> dict[str, Any]:
            typed = hertz(asked.center_hz) if isinstance(asked.center_hz, str) else asked.center_hz
            if typed is None and asked.gain_db is None:
                raise InputError("give center_hz or gain_db")
            if typed is not None and typed < 1e4:
                raise InputError(
                    f"{typed:g} is no radio frequency; for megahertz, write {typed:g}M"
                )
            if typed is not None and typed > 1e12:
                raise InputError(f"{typed / 1e9:g} GHz is no radio frequency; check its unit")
            if not -100 <= (asked.gain_db or 0) <= 150:
                raise InputError(f"{asked.gain_db:g} dB is no gain that a radio has")
            return {"center_hz": retune(self._links, typed, asked.gain_db).center_hz}

        return await self.change(work)

    async def scan(self, request: web.Request) -> web.Response:
        """Hold the scan on a signal, or with no frequency take it up again."""
        asked, source = await body(request, _Stay), self._config.source

        def work() -> dict[str, Any]:
            if not getattr(source, "scans", False):
                raise InputError("the station does not scan")
            if not (hertz := asked.frequency_hz):
                resume_scan(self._links)
                return {"held": False}
            rate_hz = (self._view.status and self._view.status.sample_rate_hz) or 2.4e6
            center_hz = beside(hertz, rate_hz, [(hertz, asked.bandwidth_hz)])
            return {"held": True, "center_hz": retune(self._links, center_hz, None).center_hz}

        return await self.change(work)

    async def calibrations(self, _: web.Request) -> web.Response:
        """List those that the station could switch to."""
        return as_json(await asyncio.to_thread(self._choices))

    async def use(self, request: web.Request) -> web.Response:
        """Put one of the store's calibrations in use."""
        asked = await body(request, _Use)

        def work() -> dict[str, Any]:
            if self._config.calibration.file:
                raise InputError("the config names a calibration file, so the store is not used")
            self._config.use_calibration(self._config.store.find(asked.id))
            return {"calibrations": self._config.store.active()}

        return await self.change(work)

    def _choices(self) -> list[dict[str, Any]]:
        store, choices = self._config.store, []
        for identity in [] if self._config.calibration.file else store.ids():
            try:
                found = store.get(identity)
                found.require_geometry(self._config.array.positions, identity)
            except InputError:
                continue
            error_deg = found.held_out_deg.get("after")
            about = {
                "description": found.description,
                "made_s": store.path(identity).stat().st_mtime,
            }
            choices.append({"id": identity, "error_deg": error_deg, **about})
        return choices

    async def change(
        self, work: Callable[[], dict[str, Any]], keys: Sequence[str] = ()
    ) -> web.Response:
        """Answer with what some work returns, or with why it fails. It changes these settings."""
        if self._busy.locked():
            raise refusal("Another change is under way.", "busy", web.HTTPConflict)
        async with self._busy:
            try:
                return as_json(await asyncio.to_thread(work))
            except ValueError as error:
                cause = str(error).removeprefix(f"{self._links.path}: ")
                raise refused_setting(cause, keys) from None
            except OSError as error:
                raise refusal(error, "failed", web.HTTPServiceUnavailable) from None
