"""Calibrating by a walk, from the page. The work is done by `gonio calibrate drive`."""

import asyncio
import os
import time
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp
from typing import Annotated, Any

import msgspec
from aiohttp import web

from calib_store import load
from dsp.drive.coverage import Coverage
from dsp.errors import InputError
from receiver.config import load_config
from receiver.config.source import Frequency
from receiver.files.responses import read_responses
from receiver.files.track import write_track
from receiver.link.control import resume_scan, retune
from receiver.link.links import Links
from receiver.model.messages import Status
from receiver.outputs.web.commands import start_command
from receiver.outputs.web.replies import as_json, body, refusal
from receiver.outputs.web.view import View
from receiver.outputs.web.walk_state import Result, Walk, read_walk, write_walk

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
    apply: bool = True
    """Otherwise the result waits to be applied or discarded."""


class _Round(msgspec.Struct, forbid_unknown_fields=True):
    frequency_hz: float


class WalkRoutes:
    """One walk at a time. Asking twice for anything does no more than asking once."""

    def __init__(self, links: Links, view: View) -> None:
        self._links, self._view, self._busy = links, view, asyncio.Lock()
        self._path = links.state("walk.json")
        self._walk = read_walk(self._path)
        self._listener: asyncio.subprocess.Process | None = None
        self._resuming: asyncio.Task[None] | None = None
        self._interrupted = bool(self._walk and self._walk.listening)
        self._trouble, self._fitting = "", False

    def routes(self) -> list[web.RouteDef]:
        """Return them all."""
        return [
            web.get("/api/walk", self._state),
            web.post("/api/walk/{action:start|finish|cancel|drop|apply|undo}", self._act),
        ]

    def attend(self) -> None:
        """After a restart, go on listening as soon as the station runs."""
        if self._interrupted and self._view.status and self._view.status.state == "running":
            self._interrupted, self._resuming = False, asyncio.create_task(self._resume())

    async def stop(self) -> None:
        """Stop listening."""
        if listener := self._listener:
            self._listener = None
            if listener.returncode is None:
                listener.terminate()
            said = (await listener.communicate())[0]
            self._trouble = _last_line(said) if listener.returncode else ""

    async def _resume(self) -> None:
        async with self._busy:
            try:
                if self._walk and self._walk.listening:
                    await self._start(_Start(self._walk.frequencies_hz[-1]))
                    write_walk(self._path, self._walk)
            except (InputError, OSError, web.HTTPError) as error:
                self._trouble = str(error)

    async def _act(self, request: web.Request) -> web.Response:
        action, answer = request.match_info["action"], dict[str, Any]()
        async with self._busy:
            try:
                try:
                    if action == "start":
                        await self._start(await body(request, _Start))
                    elif action == "finish":
                        answer["report"] = await self._finish(await body(request, _Finish))
                    elif action == "drop":
                        await self._drop((await body(request, _Round)).frequency_hz)
                    elif action == "cancel":
                        await self._end()
                    else:
                        await asyncio.to_thread(self._apply if action == "apply" else self._undo)
                finally:
                    write_walk(self._path, self._walk)
            except (InputError, OSError) as error:
                cause = str(error).removeprefix(f"{self._links.path}: ")
                raise refusal(cause) from None
        return as_json(answer)

    async def _start(self, asked: _Start) -> None:
        status, hertz, walk = self._view.status, asked.frequency_hz, self._walk
        if walk and self._listener and walk.frequencies_hz[-1] == hertz:
            return
        if not status or not status.center_hz or not status.sample_rate_hz:
            raise refusal("the station is not running", "not_running")
        if not walk or walk.result:
            walk = self._new_walk(status, asked.antenna)
        scans = getattr(load_config(self._links.path).source, "scan_hz", None)
        if scans or abs(hertz - status.center_hz) > 0.4 * status.sample_rate_hz:
            await asyncio.to_thread(retune, self._links, hertz + status.sample_rate_hz / 8, None)
            walk.retuned_from_hz = walk.retuned_from_hz or status.center_hz
        await self.stop()
        walk.frequencies_hz = [one for one in walk.frequencies_hz if one != hertz] + [hertz]
        self._walk, self._trouble, walk.listening = walk, "", True
        self._listener = await self._drive(walk, [hertz], "--live", f"--seconds={_LONGEST_S}")

    def _new_walk(self, status: Status, antenna: tuple[float, float] | None) -> Walk:
        if status.latitude_deg is not None and status.longitude_deg is not None:
            antenna = status.latitude_deg, status.longitude_deg
        if not antenna:
            raise refusal("stand at the antenna until the phone has its position", "no_place")
        if status.heading_deg is None:
            cause = "the car's heading is not known; drive straight ahead, and park"
            raise refusal(cause, "no_heading")
        (walks := self._links.state("walks")).mkdir(parents=True, exist_ok=True)
        # A wrong clock may repeat a time, and must not mix two walks.
        folder = mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-", time.gmtime()), dir=walks)
        return Walk(folder, antenna, status.heading_deg)

    async def _drop(self, hertz: float) -> None:
        if not (walk := self._walk) or walk.result or hertz not in walk.frequencies_hz:
            return
        if hertz == walk.frequencies_hz[-1]:
            await self.stop()
            walk.listening = False
        if (rows := walk.responses(hertz)).exists():
            rows.rename(rows.with_suffix(f".dropped-{os.urandom(3).hex()}.csv"))
        walk.frequencies_hz.remove(hertz)
        if not walk.frequencies_hz:
            await self._end()

    async def _finish(self, asked: _Finish) -> str:
        if not (walk := self._walk):
            raise refusal("no walk has been started", "no_walk")
        if not walk.result:
            self._fitting = True
            try:
                walk.result = await self._fit(walk, asked)
            finally:
                self._fitting = False
            await self._tune_back(walk)
        if not asked.apply:
            return walk.result.report
        identity, self._walk = await asyncio.to_thread(self._use, walk), None
        where = self._links.config.store.path(identity)
        return f"{walk.result.report}\nSaved calibration {identity} as {where}, and put it in use\n"

    async def _fit(self, walk: Walk, asked: _Finish) -> Result:
        ahead_s, walk.listening = time.time() - asked.now_s, False
        await self.stop()
        track = Path(walk.folder).resolve() / "track.csv"
        write_track(track, ((time_s + ahead_s, y, x) for time_s, y, x in asked.track))
        options = f"--track={track}", f"--output={walk.calibration.resolve()}"
        fit = await self._drive(walk, walk.frequencies_hz, *options)
        said = (await fit.communicate())[0]
        if fit.returncode:  # The walk stays, so that it can be taken further.
            raise refusal(_last_line(said).replace(f"{track}: ", ""), "no_fit")
        errors, lines = load(walk.calibration).held_out_deg, said.decode(errors="replace")
        report = "\n".join(one for one in lines.splitlines() if not one.startswith("Saved"))
        return Result(errors.get("before"), errors.get("after"), report)

    def _use(self, walk: Walk) -> str:
        config = self._links.config
        config.use_calibration(identity := config.store.add(load(walk.calibration)).id)
        return identity

    def _apply(self) -> None:
        if not (self._walk and (result := self._walk.result)):
            raise refusal("no walk has been finished", "no_walk")
        if self._links.config.calibration.file:
            raise refusal("the config names a calibration file", "calibration_file")
        result.applied = self._use(self._walk)

    def _undo(self) -> None:
        if not (self._walk and (result := self._walk.result) and result.applied):
            return
        store = self._links.config.store
        *_, before, now = [list[str](), list[str](), *store.history()]
        if set(now) - set(before) != {result.applied}:
            raise refusal("another calibration has been put in use since", "superseded")
        store.rollback()
        result.applied = None

    async def _end(self) -> None:
        await self.stop()
        if self._walk:
            await self._tune_back(self._walk)
        self._walk = None

    async def _tune_back(self, walk: Walk) -> None:
        if not (old_hz := walk.retuned_from_hz):
            return
        walk.retuned_from_hz, source = None, load_config(self._links.path).source
        with suppress(InputError, OSError):
            if getattr(source, "scans", False):
                await asyncio.to_thread(resume_scan, self._links)
            else:
                center_hz = getattr(source, "first_hz", None) or old_hz
                await asyncio.to_thread(retune, self._links, center_hz, None)

    async def _drive(
        self, walk: Walk, hertz: list[float], *more: str
    ) -> asyncio.subprocess.Process:
        return await start_command(
            *("calibrate", "drive"),
            *(walk.responses(one).resolve() for one in hertz),
            *(f"--frequency={one}" for one in hertz),
            f"--config={self._links.path}",
            f"--station={walk.antenna[0]:.8f},{walk.antenna[1]:.8f}",
            f"--heading={walk.heading_deg}",
            *more,
        )

    async def _state(self, _: web.Request) -> web.Response:
        if self._listener and self._listener.returncode is not None:
            await self.stop()
        if not (walk := self._walk) or not walk.frequencies_hz:
            return as_json(None)
        state = {"antenna": walk.antenna, "frequencies_hz": walk.frequencies_hz}
        progress = {
            "id": Path(walk.folder).name,
            "listening": bool(self._listener),
            "trouble": self._trouble,
            "fitting": self._fitting,
            "result": walk.result,
        }
        heard = await asyncio.to_thread(self._heard, walk, walk.frequencies_hz[-1])
        return as_json(state | heard | progress)

    def _heard(self, walk: Walk, hertz: float) -> dict[str, Any]:
        config = self._links.config
        coverage, loud = Coverage(config.search, hertz), False
        try:
            heard = read_responses(walk.responses(hertz), config.channels)
            for response, snr in zip(heard.response, heard.snr.tolist(), strict=True):
                coverage.add(response, snr)
            loud = bool((heard.snr[-10:] >= 1).any())
        except InputError:  # It has no rows yet.
            pass
        return {"heard_deg": coverage.covered(walk.heading_deg), "signal": loud}


def _last_line(said: bytes) -> str:
    return said.decode(errors="replace").strip().rpartition("\n")[2].removeprefix("gonio: ")
