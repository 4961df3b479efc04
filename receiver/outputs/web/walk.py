"""Calibrating by a walk, from the page. The work is done by `gonio calibrate drive`."""

import asyncio
import sys
import time
from pathlib import Path
from typing import Annotated, Any

import msgspec
from aiohttp import web

from dsp.drive.coverage import Coverage
from dsp.errors import InputError
from receiver.config.source import Frequency
from receiver.files.responses import read_responses
from receiver.files.track import write_track
from receiver.link.control import retune
from receiver.link.links import Links
from receiver.outputs.web.replies import as_json, body, refusal
from receiver.outputs.web.view import View

_LONGEST_S = 7200
_Latitude = Annotated[float, msgspec.Meta(ge=-90, le=90)]
_Longitude = Annotated[float, msgspec.Meta(ge=-180, le=180)]


class _Start(msgspec.Struct, forbid_unknown_fields=True):
    frequency_hz: Frequency
    antenna: tuple[_Latitude, _Longitude] | None = None
    """Where the phone is, for a station that does not know its own place."""


class _Finish(msgspec.Struct, forbid_unknown_fields=True):
    now_s: float
    """By the phone's clock, as the track's times are."""
    track: list[tuple[float, _Latitude, _Longitude]]


class _Walk(msgspec.Struct):
    folder: str
    antenna: tuple[float, float]
    heading_deg: float
    frequencies_hz: list[float] = []

    def responses(self, frequency_hz: float) -> Path:
        return Path(self.folder) / f"{frequency_hz:.0f}.csv"


class WalkRoutes:
    """One walk at a time, with a round for each frequency. Its files are kept."""

    def __init__(self, links: Links, view: View) -> None:
        self._links, self._view, self._busy = links, view, asyncio.Lock()
        self._walk: _Walk | None = None
        self._listener: asyncio.subprocess.Process | None = None
        self._trouble = ""

    def routes(self) -> list[web.RouteDef]:
        """Return them all."""
        return [
            web.get("/api/walk", self._state),
            web.post("/api/walk/{action:start|finish|cancel}", self._act),
        ]

    async def stop(self) -> None:
        """Stop listening."""
        if listener := self._listener:
            self._listener = None
            if listener.returncode is None:
                listener.terminate()
            said = (await listener.communicate())[0]
            self._trouble = _last_line(said) if listener.returncode else ""

    async def _act(self, request: web.Request) -> web.Response:
        action = request.match_info["action"]
        async with self._busy:
            try:
                if action == "start":
                    await self._start(await body(request, _Start))
                elif action == "finish":
                    return as_json({"report": await self._finish(await body(request, _Finish))})
                else:
                    await self.stop()
                    self._walk = None
            except (InputError, OSError) as error:
                raise refusal(error) from None
        return as_json({})

    async def _start(self, asked: _Start) -> None:
        status, hertz = self._view.status, asked.frequency_hz
        if not status or not status.center_hz or not status.sample_rate_hz:
            raise InputError("the station is not running")
        if not (walk := self._walk):
            antenna = asked.antenna
            if status.latitude_deg is not None and status.longitude_deg is not None:
                antenna = status.latitude_deg, status.longitude_deg
            if not antenna:
                raise InputError("stand at the antenna until the phone has its position")
            if status.heading_deg is None:
                raise InputError("the car's heading is not known; drive straight ahead, and park")
            folder = self._links.state("walks") / time.strftime("%Y%m%d-%H%M%S", time.gmtime())
            folder.mkdir(parents=True, exist_ok=True)
            walk = _Walk(str(folder), antenna, status.heading_deg)
        await self.stop()
        if abs(hertz - status.center_hz) > 0.4 * status.sample_rate_hz:
            await asyncio.to_thread(retune, self._links, hertz + status.sample_rate_hz / 8, None)
        walk.frequencies_hz = [one for one in walk.frequencies_hz if one != hertz] + [hertz]
        self._walk, self._trouble = walk, ""
        self._listener = await self._drive(walk, [hertz], "--live", f"--seconds={_LONGEST_S}")

    async def _finish(self, asked: _Finish) -> str:
        if not (walk := self._walk):
            raise InputError("no walk has been started")
        ahead_s = time.time() - asked.now_s
        await self.stop()
        track = Path(walk.folder) / "track.csv"
        write_track(track, ((time_s + ahead_s, y, x) for time_s, y, x in asked.track))
        fit = await self._drive(walk, walk.frequencies_hz, f"--track={track.resolve()}")
        said = (await fit.communicate())[0]
        if fit.returncode:  # The walk stays, so that it can be taken further.
            raise InputError(_last_line(said).replace(f"{track.resolve()}: ", ""))
        self._walk = None
        return said.decode(errors="replace")

    async def _drive(
        self, walk: _Walk, hertz: list[float], *more: str
    ) -> asyncio.subprocess.Process:
        return await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "tools", "calibrate", "drive"),
            *(walk.responses(one).resolve() for one in hertz),
            *(f"--frequency={one}" for one in hertz),
            f"--config={self._links.path}",
            f"--station={walk.antenna[0]:.8f},{walk.antenna[1]:.8f}",
            f"--heading={walk.heading_deg}",
            *more,
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
        )

    async def _state(self, _: web.Request) -> web.Response:
        if self._listener and self._listener.returncode is not None:
            await self.stop()
        if not (walk := self._walk):
            return as_json(None)
        state = {"antenna": walk.antenna, "frequencies_hz": walk.frequencies_hz}
        heard = await asyncio.to_thread(self._heard, walk)
        return as_json(
            state | heard | {"listening": bool(self._listener), "trouble": self._trouble}
        )

    def _heard(self, walk: _Walk) -> dict[str, Any]:
        config, hertz = self._links.config, walk.frequencies_hz[-1]
        coverage, signal = Coverage(config.search, hertz), False
        try:
            heard = read_responses(walk.responses(hertz), config.channels)
            for response, snr in zip(heard.response, heard.snr.tolist(), strict=True):
                coverage.add(response, snr)
            signal = bool((heard.snr[-10:] >= 1).any())
        except InputError:  # It has no rows yet.
            pass
        return {"heard_deg": coverage.covered(walk.heading_deg), "signal": signal}


def _last_line(said: bytes) -> str:
    return said.decode(errors="replace").strip().rpartition("\n")[2].removeprefix("gonio: ")
