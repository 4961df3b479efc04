"""The set-up page: from a radio in its box to a config that has been checked."""

import asyncio
import logging
import re
import secrets
import sys
import tomllib
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from importlib.resources import files
from math import pi, sin
from pathlib import Path
from subprocess import PIPE, STDOUT
from typing import Annotated, Any

import msgspec
from aiohttp import web

from calib_store.atomic import write_atomically
from dsp.errors import InputError
from dsp.geometry import SPEED_OF_LIGHT_M_S
from receiver.config import load_config
from receiver.config.endpoint import is_loopback
from receiver.config.outputs import Web, listen_address
from receiver.config.radios import BESIDE_HZ, find_radios, preset_text, tuned_to
from receiver.config.rewrite import with_changes
from receiver.config.source import Frequency
from receiver.config.station import SERVICE_CONFIGS
from receiver.link.lifecycle import Stop
from receiver.outputs.web.listener import listen_for
from receiver.outputs.web.pages import static_routes
from receiver.outputs.web.problems import refused_setting
from receiver.outputs.web.replies import as_json, body, number, refusal
from receiver.wire.sockets import free_port

_SPACING, _WIDEST, _NARROWEST = 0.35, 0.5, 0.2  # Between neighbours, in wavelengths.
_WHIP = 0.238  # A quarter wave, shortened for the metal's thickness.
_FINDING = re.compile(r"(ok|warn|FAIL) +(\S+) +(.*)")


class _Answers(msgspec.Struct, forbid_unknown_fields=True):
    preset: str
    frequency_hz: Frequency
    size_m: Annotated[float, msgspec.Meta(gt=0, le=1e4)]
    name: str = "roof"
    mobile: bool = False
    heading_deg: float = 0.0
    latitude_deg: float | None = None
    longitude_deg: float | None = None


class _Check(msgspec.Struct, forbid_unknown_fields=True):
    frequency_hz: Frequency | None = None
    bearing_deg: float | None = None


def first_page(listen: str) -> Web:
    """Return the page's settings, with a new token. Off loopback it has TLS."""
    try:
        local = is_loopback(listen_address(listen).host)
    except ValueError as error:
        raise InputError(f"--listen: {error}") from None
    return Web(listen, secrets.token_urlsafe(12), tls=not local)


def _preset(name: str) -> str:
    try:
        return f"{preset_text(name)}\n{(files('configs') / 'common.toml').read_text('utf-8')}"
    except InputError as error:
        raise refusal(error) from None


def plan(array: dict[str, Any], frequency_hz: float) -> dict[str, Any]:
    """Return the array to build. Its size is a ring's radius, or else the spacing of a pair."""
    wavelength_m, ring = SPEED_OF_LIGHT_M_S / frequency_hz, array.get("shape") == "ring"
    elements = array.get("elements") or len(array["positions_m"])
    unit_m = wavelength_m / (2 * sin(pi / elements) if ring else 1)
    return {
        "ring": ring,
        "clockwise": bool(array.get("clockwise")),
        "elements": elements,
        "size_m": float(f"{_SPACING * unit_m:.3g}"),
        "sizes_m": [_NARROWEST * unit_m, _WIDEST * unit_m],
        "whip_m": _WHIP * wavelength_m,
    }


class _Wizard:
    def __init__(self, path: Path, spec: Web) -> None:
        self._path, self._spec, self._busy = path, spec, asyncio.Lock()
        self._written = self.finished = False
        self._publish = ""

    def routes(self) -> list[web.RouteDef]:
        return [
            *static_routes("setup"),
            web.get("/setup/radios", self._radios),
            web.get("/setup/plan", self._plan),
            web.post("/setup/config", self._write),
            web.post("/setup/check", self._check),
            web.post("/setup/finish", self._finish),
        ]

    async def _radios(self, _: web.Request) -> web.Response:
        return as_json([one._asdict() for one in find_radios()])

    async def _plan(self, request: web.Request) -> web.Response:
        if not 1e6 <= (hertz := number(request, "frequency_hz")) <= 1e10:
            raise refusal("Give a frequency from 1 to 10,000 MHz.")
        return as_json(
            plan(tomllib.loads(_preset(request.query.get("preset", "")))["array"], hertz)
        )

    async def _write(self, request: web.Request) -> web.Response:
        asked, spec = await body(request, _Answers), self._spec
        tables = tomllib.loads(text := _preset(asked.preset))
        changes: dict[str, Any] = {
            f"station.{key}": getattr(asked, key)
            for key in ("name", "mobile", "heading_deg", "latitude_deg", "longitude_deg")
        }
        changes |= {"web.listen": spec.listen, "web.token": spec.token, "web.tls": spec.tls}
        self._publish = self._publish or f"tcp://127.0.0.1:{free_port(5556)}"
        changes["publish.endpoint"] = self._publish
        if "radius_m" in tables["array"]:
            changes["array.radius_m"] = asked.size_m
        else:
            changes["array.positions_m"] = [[0.0, 0.0, 0.0], [asked.size_m, 0.0, 0.0]]
        changes |= tuned_to(asked.preset, asked.frequency_hz - BESIDE_HZ)
        try:
            config = load_config(self._path, text := with_changes(text, changes))
            config.array.require_plausible([asked.frequency_hz], self._path)
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._path.touch(0o600)  # It holds the token.
            write_atomically(self._path, text.encode())
        except (InputError, OSError) as error:
            cause = str(error).removeprefix(f"{self._path}: ")
            raise refused_setting(cause, sorted(changes)) from None
        self._written = True
        return as_json({"file": str(self._path)})

    async def _check(self, request: web.Request) -> web.StreamResponse:
        """Send the findings of `gonio doctor` as they come, as lines of JSON."""
        asked = await body(request, _Check)
        if not self._written or self._busy.locked():
            raise refusal("The config is not written yet, or a check is under way.", "busy")
        words = ["doctor", str(self._path.absolute())]
        if asked.frequency_hz and asked.bearing_deg is not None:
            words += f"--frequency={asked.frequency_hz}", f"--bearing={asked.bearing_deg}"
        response = web.StreamResponse(headers={"Content-Type": "application/x-ndjson"})
        async with self._busy:
            await response.prepare(request)

            async def say(line: bytes) -> None:
                text = line.decode(errors="replace").strip()
                found = _FINDING.fullmatch(text)
                finding = found.groups() if found else ("note", "", text)
                with suppress(ConnectionError):  # The radio must still be let go of in order.
                    await response.write(msgspec.json.encode(finding) + b"\n")

            doctor = await _gonio(*words)
            assert doctor.stdout
            async for line in doctor.stdout:
                await say(line)
            await doctor.wait()
        return response

    async def _finish(self, _: web.Request) -> web.Response:
        if not self._written or self._busy.locked():
            raise refusal("The config is not written yet, or a check is under way.", "busy")
        self.finished = True
        return as_json({})


async def _gonio(*words: str) -> asyncio.subprocess.Process:
    command = sys.executable, "-P", "-m", "tools", *words
    return await asyncio.create_subprocess_exec(*command, stdout=PIPE, stderr=STDOUT)


def serve_setup(path: Path, spec: Web, stop: Stop, ready: Callable[[], None]) -> bool:
    """Serve the page, and return whether the user has finished it."""
    logging.getLogger("aiohttp").setLevel(logging.CRITICAL)
    if path.absolute().parent == SERVICE_CONFIGS:
        Path("/var/lib/gonio").mkdir(exist_ok=True)

    async def serve() -> bool:
        async with AsyncExitStack() as stack:
            wizard = _Wizard(path, spec)
            await listen_for(stack, path, spec, spec.listen, wizard.routes(), tokens=True)
            ready()
            while not stop and not wizard.finished:
                await asyncio.sleep(0.2)
            return wizard.finished and not stop

    return asyncio.run(serve())
