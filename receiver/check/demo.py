"""The demonstration: calibrated stations on simulated roofs, and the truth about them."""

import secrets
import time
from importlib.resources import files
from math import atan2, cos, degrees, hypot, radians, sin
from pathlib import Path
from typing import Any

from dsp.geometry import difference
from dsp.simulate.propagation import Route
from receiver.acquire.scene import load_scene
from receiver.calibrate.sweep import calibrate_sweep
from receiver.config import Config, load_config
from receiver.config.rewrite import with_changes
from receiver.files.sweep import write_sweep
from receiver.model.fix import Fix
from receiver.model.geodesy import Place, bearing_and_range, destination
from receiver.model.messages import Bearing
from receiver.wire.sockets import free_port

_CONFIG = """\
[station]
name = "{name}"
heading_deg = {heading}
latitude_deg = {place[0]}
longitude_deg = {place[1]}
[array]
positions_m = {positions}
[source]
kind = "simulator"
scene = "{name}-scene.toml"
epoch_ns = {epoch_ns}
[calibration]
store = "calibrations"
[publish]
endpoint = "{endpoint}"
"""
_WEB = """\
[web]
listen = "127.0.0.1:{port}"
token = "{token}"
[history]
[locate]
sources = {peers}
"""
_EMITTER = """\
[[emitter]]
frequency_hz = {}
kind = "{}"
bandwidth_hz = {}
snr_db = {}
azimuth_deg = {}
"""

_TOWN = (48.1, 11.5)
_RING_M = 4000
# Frequency, kind, bandwidth and SNR; and the bearing and distance from the middle of town.
_EMITTERS = [
    ((433.72e6, "tone", 12.5e3, 6), (20, 1500)),
    ((433.82e6, "fm", 12.5e3, 12), (95, 5200)),
    ((434.02e6, "noise", 50e3, 3), (200, 1100)),
    ((434.13e6, "noise", 12.5e3, -2), (290, 5600)),
]
_DRONE_HZ = 433.875e6
_DRONE = Route([(-900, -600), (900, -600), (900, 900), (-900, 900)], 18.0)
"""From the middle of town."""
_FLIGHT = """\
[[emitter]]
frequency_hz = {}
kind = "fm"
snr_db = 24
position_m = {}
route_m = {}
speed_m_s = {}
"""


class Demo:
    """Writes the files that a user would have into a folder, and calibrates as they would."""

    def __init__(self, folder: Path, stations: int = 1) -> None:
        roof = (files("configs") / "scenes" / "roof.toml").read_text("utf-8")
        self._epoch_ns = time.time_ns()
        self.stations: list[tuple[Config, Path]] = []
        endpoints = [f"tcp://127.0.0.1:{free_port(5556 + number)}" for number in range(stations)]
        for number, endpoint in enumerate(endpoints):
            name = "demo" if stations == 1 else f"roof-{number + 1}"
            heading = 47.0 * number % 360
            place = destination(_TOWN, 360 * number / stations, _RING_M * (stations > 1))
            scene, path = folder / f"{name}-scene.toml", folder / f"{name}.toml"
            scene.write_text(roof if stations == 1 else _town(roof, place, heading), "utf-8")
            simulation = load_scene(scene)
            text = _CONFIG.format(
                name=name,
                heading=heading,
                place=place,
                positions=simulation.positions_m.tolist(),
                epoch_ns=self._epoch_ns,
                endpoint=endpoint,
            )
            if not number:
                token = secrets.token_urlsafe(9)
                text += _WEB.format(port=free_port(8090), token=token, peers=endpoints[1:])
            path.write_text(text)
            self.stations.append((load_config(path), path))
        config, _ = self.stations[0]
        assert config.web
        self.url = f"{config.web.url}#token={config.web.token}"
        self._emitters = simulation.scene.emitters
        write_sweep(folder / "sweep.csv", simulation.sweep())
        self.outcome = calibrate_sweep(folder / "sweep.csv", config)
        config.store.use(config.store.add(self.outcome.calibration).id)

    def truth(self, bearing: Bearing) -> float:
        """Return the azimuth, at that moment, of a lone station's bearing's emitter."""
        time_s = (bearing.time_ns - self._epoch_ns) / 1e9
        nearest = min(self._emitters, key=lambda one: abs(one.frequency_hz - bearing.frequency_hz))
        sharing = (one for one in self._emitters if one.frequency_hz == nearest.frequency_hz)
        azimuths = (emitter.azimuth_at(time_s) for emitter in sharing)
        return min(
            azimuths, key=lambda azimuth: abs(float(difference(azimuth, bearing.azimuth_deg)))
        )

    def miss_m(self, fix: Fix) -> float | None:
        """Return how far a fix is from its emitter."""
        east, north = _DRONE.at((fix.time_ns - self._epoch_ns) / 1e9)[0]
        places = {signal[0]: where for signal, where in _EMITTERS}
        flown = {_DRONE_HZ: (degrees(atan2(east, north)), hypot(east, north))}
        _, where = min((places | flown).items(), key=lambda one: abs(one[0] - fix.frequency_hz))
        return bearing_and_range(fix.place, destination(_TOWN, *where))[1] if fix.place else None


class SceneDemo:
    """One uncalibrated station, on one of the scenes that come with Gonio."""

    def __init__(self, folder: Path, name: str, page: str, changes: dict[str, Any]) -> None:
        scene, path = folder / f"{name}-scene.toml", folder / f"{name}.toml"
        scene.write_bytes((files("configs") / "scenes" / f"{page}.toml").read_bytes())
        self._simulation, token = load_scene(scene, tunable=True), secrets.token_urlsafe(9)
        text = _CONFIG.format(
            name=name,
            heading=0.0,
            place=self._simulation.place((0, 0)),
            positions=self._simulation.positions_m.tolist(),
            epoch_ns=time.time_ns(),
            endpoint=f"tcp://127.0.0.1:{free_port(5556)}",
        )
        text += _WEB.format(port=(port := free_port(8090)), token=token, peers=[])
        path.write_text(with_changes(text, changes))
        self.stations = [(load_config(path), path)]
        self.url = f"http://127.0.0.1:{port}/{page}#token={token}"


class SurveyDemo(SceneDemo):
    """A station that sweeps a range, in which an intruder appears."""

    def __init__(self, folder: Path) -> None:
        known = {"Beacon": 432.45e6, "Repeater": 438.8e6, "PMR 5": 446.05625e6}
        watches = [{"name": name, "frequency_hz": hertz} for name, hertz in known.items()]
        super().__init__(
            folder, "roof", "survey", {"source.scan_hz": "420M:450M", "watch": watches}
        )


class TrafficDemo(SceneDemo):
    """A coast station whose mast has turned, and which calibrates itself from the ships."""

    def __init__(self, folder: Path) -> None:
        changes = {"station.heading_deg": 353.0, "decoder": [{"name": "ais"}]}
        alert = {"name": "False position", "flag": "false_position", "hold_off_s": 600}
        super().__init__(
            folder, "coast", "calibration", changes | {"alert": [alert], "traffic.apply": True}
        )


class HuntDemo(SceneDemo):
    """A car, whose position comes from the simulator."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder, "car", "hunt", {"station.mobile": True})

    def miss_m(self, fix: Fix) -> float | None:
        """Return how far a fix is from its emitter."""
        emitters = self._simulation.scene.emitters
        where = min(emitters, key=lambda one: abs(one.frequency_hz - fix.frequency_hz)).position_m
        return (
            bearing_and_range(fix.place, self._simulation.place(where))[1]
            if fix.place and where
            else None
        )


def _town(roof: str, place: Place, heading_deg: float) -> str:
    """Return the roof's scene as heard from here, at a rate that lets one machine run several."""
    text = roof[: roof.index("[[emitter]]")].replace("2.4e6", f"6e5\nseed = {heading_deg:.0f}")
    for signal, where in _EMITTERS:
        bearing, _ = bearing_and_range(place, destination(_TOWN, *where))
        text += _EMITTER.format(*signal, (heading_deg - bearing) % 360)
    corners = []
    for east, north in _DRONE.points_m:
        corner = destination(_TOWN, degrees(atan2(east, north)), hypot(east, north))
        bearing, range_m = bearing_and_range(place, corner)
        # A scene's north is the array's +x.
        turn = radians(bearing - heading_deg)
        corners.append([range_m * sin(turn), range_m * cos(turn)])
    return text + _FLIGHT.format(_DRONE_HZ, corners[0], corners[1:], _DRONE.speed_m_s)
