"""The scene file: a simulated radio, its antenna, and what it hears."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from math import atan2, degrees, hypot
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta, Struct, field, structs

from dsp.coupling.sweep import Sweep
from dsp.errors import InputError
from dsp.geometry import SPEED_OF_LIGHT_M_S, beyond
from dsp.simulate import antenna as antennas
from dsp.simulate.emitter import Emitter, Positive
from dsp.simulate.propagation import Landscape, Reflector, Route, scattered
from dsp.simulate.radio import Radio, receive
from dsp.simulate.synthesis import render
from dsp.simulate.traffic import Listener, Traffic, with_traffic
from dsp.simulate.waveform import Recorded
from dsp.types import Reals
from receiver.config.array import Array, Position, as_positions
from receiver.files.nec.solver import solve_model
from receiver.files.paths import with_paths
from receiver.files.recording import read_channel
from receiver.files.sweep import read_sweep
from receiver.model.block import Block
from receiver.model.geodesy import Place, destination
from receiver.text.toml import load_toml

Spread = Annotated[float, Meta(ge=0, le=180)]
_LONGEST_WAVEFORM = 1 << 24


class Antenna(Struct, frozen=True):
    kind: Literal["ideal", "dipoles", "table", "wires"] = "ideal"
    file: Path | None = None
    poles_m: list[Position] = []
    load_ohm: Positive = 50.0
    gain_error_db: Annotated[float, Meta(ge=0, le=20)] = 0.0
    phase_error_deg: Spread = 0.0
    seed: Annotated[int, Meta(ge=0)] = 0

    def __post_init__(self) -> None:
        if (self.kind in ("table", "wires")) != (self.file is not None):
            raise ValueError('kind = "table" or "wires", and file, go together')
        if self.poles_m and self.kind != "dipoles":
            raise ValueError('poles_m needs kind = "dipoles"')


class Scene(Struct, frozen=True):
    center_hz: Annotated[float, Meta(ge=1e4, le=1e12)]
    sample_rate_hz: Annotated[float, Meta(ge=1e3, le=1e9)] = 2.4e6
    duration_s: Positive | None = None
    seed: Annotated[int, Meta(ge=0)] = 0
    array: Array | None = None
    antenna: Antenna = field(default_factory=Antenna)
    radio: Radio = field(default_factory=Radio)
    emitters: list[Emitter] = field(default_factory=list, name="emitter")
    route: Route = field(default_factory=Route)
    reflectors: list[Reflector] = field(default_factory=list, name="reflector")
    traffic: Traffic = field(default_factory=Traffic)

    def __post_init__(self) -> None:
        if self.sample_rate_hz >= 2 * self.center_hz:
            raise ValueError("sample_rate_hz reaches below zero frequency at this center_hz")
        for index, spur in enumerate(self.radio.spurs):
            if abs(spur.offset_hz) >= self.sample_rate_hz / 2:
                raise ValueError(f"radio.spur[{index}].offset_hz: is outside the band")


@dataclass(frozen=True)
class Simulation:
    """A scene, with its antenna built."""

    scene: Scene
    positions_m: Reals
    antenna: antennas.Antenna
    recordings: dict[Path, Recorded]

    def blocks(
        self, start_ns: int, seconds: float | None = None, skip_s: float = 0.0
    ) -> Iterator[Block]:
        """Yield samples from `skip_s` on, for `seconds`, or the scene's duration, or for ever."""
        scene, first = self.scene, 0
        seconds = seconds or scene.duration_s
        rate_hz = scene.sample_rate_hz
        tuning = scene.center_hz, rate_hz
        clean = render(
            scene.emitters,
            self.antenna,
            *tuning,
            scene.seed,
            skip_s,
            self.recordings,
            Landscape(scene.route, scene.reflectors),
        )
        if senders := scene.traffic.senders(scene.seed):
            listener = Listener(self.antenna, scene.route, *tuning)
            clean = with_traffic(clean, senders, listener, skip_s)
        channels = len(self.positions_m)
        for samples, clipped in receive(scene.radio, clean, channels, rate_hz, scene.seed):
            time_ns = start_ns + round(first * 1e9 / rate_hz)
            block = Block(first, time_ns, scene.center_hz, rate_hz, samples, clipped)
            if seconds and block.end_sample >= seconds * rate_hz:
                yield block.part(0, max(1, round(seconds * rate_hz) - first))
                return
            yield block
            first = block.end_sample

    def place(self, east_north_m: Iterable[float]) -> Place:
        """Return the latitude and longitude of a point in the scene."""
        route, (east, north) = self.scene.route, east_north_m
        origin = route.latitude_deg, route.longitude_deg
        return destination(origin, degrees(atan2(east, north)), hypot(east, north))

    def fix(self, time_s: float) -> tuple[Place, float, float]:
        """Return the station's place, speed and course, as its GPS would give them."""
        here_m, course_deg = self.scene.route.at(time_s)
        return self.place(here_m), self.scene.route.speed_m_s, course_deg

    def tuned(self, center_hz: float) -> "Simulation":
        """Return the same scene, heard by a radio on another frequency."""
        return replace(self, scene=structs.replace(self.scene, center_hz=center_hz))

    def sweep(self) -> Sweep:
        """Return a noisy sweep of the antenna, every 5 degrees across the scene's band."""
        scene = self.scene
        count = 3 + min(round(100 * scene.sample_rate_hz / scene.center_hz), 9)
        hertz = scene.center_hz + np.linspace(-0.5, 0.5, count) * scene.sample_rate_hz
        rng = np.random.default_rng(scene.seed)
        return antennas.measure(self.antenna, hertz, np.arange(0.0, 360.0, 5.0), rng)


def load_scene(
    path: Path, positions_m: Reals | None = None, *, tunable: bool = False, text: str | None = None
) -> Simulation:
    """Read a scene. `positions_m` is the station's array, used if the scene has none.

    Unless the radio is `tunable`, an emitter outside its band must be a mistake.
    """

    def require_direction(data: dict[str, Any]) -> None:
        tables = data.get("emitter")
        for index, table in enumerate(tables if isinstance(tables, list) else ()):
            if isinstance(table, dict) and not any(
                key.startswith(("az", "position_m", "paths")) for key in table
            ):
                raise InputError(f"emitter[{index}]: needs azimuth_deg, position_m or paths")

    scene = load_toml(path, Scene, require_direction, text)
    for index, emitter in enumerate(scene.emitters):
        if not tunable and abs(emitter.frequency_hz - scene.center_hz) >= scene.sample_rate_hz / 2:
            raise InputError(
                f"{path}: emitter[{index}].frequency_hz: {emitter.frequency_hz / 1e6:g} MHz is "
                f"outside the {scene.sample_rate_hz / 1e6:g} MHz around {scene.center_hz / 1e6:g}"
            )
    try:
        return build(scene, positions_m)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def build(scene: Scene, positions_m: Reals | None = None) -> Simulation:
    """Build a scene's antenna."""
    if scene.array:
        if positions_m is not None and len(positions_m) != len(scene.array.positions):
            raise InputError(
                f"the scene has {len(scene.array.positions)} channels, "
                f"and the config's array has {len(positions_m)}"
            )
        positions_m = scene.array.positions
    if positions_m is None:
        raise InputError("missing table [array]; add one, or give a station's --config")
    rng = np.random.default_rng([scene.seed, 2])
    emitters = [with_paths(one, one.paths) if one.paths else one for one in scene.emitters]
    emitters = [structs.replace(one, echoes=one.echoes + scattered(one, rng)) for one in emitters]
    scene = structs.replace(scene, emitters=emitters)
    spec, antenna = scene.antenna, antennas.ideal(positions_m)
    if spec.kind == "dipoles":
        poles_m = as_positions(spec.poles_m)
        ground = np.concatenate([positions_m, poles_m])[:, :2]
        if len(np.unique(ground, axis=0)) < len(ground):
            raise InputError("antenna: dipoles and poles must stand side by side, not in one place")
        antenna = antennas.dipoles(positions_m, poles_m, spec.load_ohm)
    elif spec.file:
        from dsp.simulate.table import table

        wires = spec.kind == "wires"
        sweep = (
            _solve(spec.file, scene, positions_m)
            if wires
            else read_sweep(spec.file, len(positions_m))
        )
        _check_covered(scene.emitters, sweep, spec.file.name)
        antenna = table(positions_m, sweep)
    gain_db, phase_deg = np.random.default_rng(spec.seed).standard_normal((2, len(positions_m)))
    gains = 10 ** (gain_db * spec.gain_error_db / 20)
    gains = gains * np.exp(1j * np.radians(phase_deg * spec.phase_error_deg))
    recordings = {one.file: _read_waveform(one.file) for one in scene.emitters if one.file}
    return Simulation(scene, positions_m, antennas.with_errors(antenna, gains), recordings)


def _read_waveform(path: Path) -> Recorded:
    samples, rate_hz = read_channel(path, _LONGEST_WAVEFORM)
    if not np.isfinite(samples).all() or not samples.any():
        raise InputError(f"{path}: is silent, or has samples that are not finite")
    return Recorded(samples, rate_hz)


def example(positions_m: Reals, tone_hz: float | None = None) -> Simulation:
    """Return three emitters on an ideal array. Without `tone_hz`, the band suits its spacing."""
    distance_m = np.sort(np.linalg.norm(positions_m[:, None] - positions_m, axis=-1))
    suited_hz = float(f"{0.4 * SPEED_OF_LIGHT_M_S / distance_m[:, 1].max():.3g}")
    center_hz = max(tone_hz - 250e3 if tone_hz else suited_hz, 2e6)
    emitters = [
        Emitter(center_hz - 600e3, 20.0, "fm", 25e3),
        Emitter(center_hz + 250e3, 310.0, "tone"),
        Emitter(center_hz + 700e3, 65.0, "noise", 100e3),
    ]
    return build(Scene(center_hz, emitters=emitters), positions_m)


def _solve(path: Path, scene: Scene, positions_m: Reals) -> Sweep:
    """Solve a wire model across the scene's band, and wherever else it has an emitter."""
    hertz = (scene.center_hz + np.linspace(-0.5, 0.5, 3) * scene.sample_rate_hz).tolist()
    hertz += [e.frequency_hz for e in scene.emitters if not hertz[0] <= e.frequency_hz <= hertz[2]]
    elevations = {0.0} | {one.elevation_deg for one in scene.emitters}
    elevations |= {echo.elevation_deg for one in scene.emitters for echo in one.echoes}
    return solve_model(path, positions_m, hertz, sorted(elevations))


def _check_covered(emitters: list[Emitter], sweep: Sweep, name: str) -> None:
    (low_hz, high_hz), (start, width) = sweep.valid_hz().T, sweep.arcs().T
    lowest, highest = sweep.elevation_deg.min(), sweep.elevation_deg.max()
    for index, emitter in enumerate(emitters):
        lacks = f"emitter[{index}]: the table {name} does not cover"
        if not ((low_hz <= emitter.frequency_hz) & (emitter.frequency_hz <= high_hz)).any():
            raise InputError(f"{lacks} {emitter.frequency_hz / 1e6:g} MHz")
        if (emitter.turn_deg_per_s or emitter.position_m) and width[0] < 360:
            raise InputError(f"{lacks} the whole circle, which a moving emitter needs")
        directions = [(echo.azimuth_deg, echo.elevation_deg) for echo in emitter.echoes]
        for azimuth, elevation in [(emitter.azimuth_deg, emitter.elevation_deg), *directions]:
            # A ray tracer's paths are seldom level, and are given the table's nearest elevation.
            level = emitter.paths or lowest <= elevation <= highest
            if beyond(azimuth, start, width).min() > 0.01 or not level:
                raise InputError(f"{lacks} azimuth {azimuth:g} at elevation {elevation:g}")
