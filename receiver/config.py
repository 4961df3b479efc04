"""The station's config file. `docs/config.md` describes each key."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta, Struct, convert, field, structs, to_builtins

from calib_store import Calibration, load
from calib_store.store import Store
from dsp import geometry
from dsp.doa.manifold import Search
from dsp.errors import InputError
from dsp.simulate.emitter import Elevation, Positive
from dsp.types import Reals
from receiver.files.toml import load_toml

MIN_CHANNELS, MAX_CHANNELS = 2, 32

Metres = Annotated[float, Meta(ge=-1e4, le=1e4)]
Length = Annotated[float, Meta(gt=0, le=1e4)]
Position = Annotated[list[Metres], Meta(min_length=2, max_length=3)]
Azimuth = Annotated[float, Meta(ge=-360, le=720)]
Endpoint = Annotated[str, Meta(max_length=500)]


def check_endpoint(endpoint: str) -> None:
    """Raise `InputError` unless this is a TCP or IPC address for ZeroMQ."""
    scheme, _, address = endpoint.partition("://")
    host, _, port = address.rpartition(":")
    tcp = scheme == "tcp" and host and port.isdecimal() and 0 < int(port) < 65536
    if not (tcp or (scheme == "ipc" and address)) or not endpoint.isprintable():
        raise InputError(f"endpoint {endpoint!r} is neither tcp://HOST:PORT nor ipc://PATH")


def as_positions(rows: list[list[float]]) -> Reals:
    """Return (elements, 3), with a height of zero where none is given."""
    return np.array([[*row, 0.0][:3] for row in rows]).reshape(-1, 3)


class Station(Struct, frozen=True):
    name: Annotated[str, Meta(max_length=200)] = "gonio"
    heading_deg: Azimuth = 0.0
    latitude_deg: Elevation | None = None
    longitude_deg: Annotated[float, Meta(ge=-180, le=180)] | None = None


class Array(Struct, frozen=True):
    positions_m: list[Position] | None = None
    shape: Literal["ring", "line"] | None = None
    elements: Annotated[int, Meta(ge=MIN_CHANNELS, le=MAX_CHANNELS)] | None = None
    radius_m: Length | None = None
    spacing_m: Length | None = None
    clockwise: bool | None = None

    def __post_init__(self) -> None:
        needs, takes = {
            None: ({"positions_m"}, set()),
            "ring": ({"shape", "elements", "radius_m"}, {"clockwise"}),
            "line": ({"shape", "elements", "spacing_m"}, set()),
        }[self.shape]
        given = {key for key, value in structs.asdict(self).items() if value is not None}
        if missing := sorted(needs - given):
            raise ValueError(f"needs {' and '.join(missing)}" + ", or a shape" * (not self.shape))
        if extra := sorted(given - needs - takes):
            raise ValueError(f"{extra[0]} does not go with {self.shape or 'positions_m'}")
        positions = self.positions
        if not MIN_CHANNELS <= len(positions) <= MAX_CHANNELS:
            raise ValueError(
                f"positions_m has {len(positions)} rows, "
                f"and an array has {MIN_CHANNELS} to {MAX_CHANNELS} elements"
            )
        same = np.argwhere(np.triu((positions[:, None] == positions).all(axis=-1), 1))
        if len(same):
            raise ValueError(f"positions_m has elements {same[0, 0]} and {same[0, 1]} in one place")
        if not np.ptp(positions[:, :2], axis=0).any():
            raise ValueError("positions_m is a vertical line, which cannot measure azimuth")

    @property
    def positions(self) -> Reals:
        """(channels, 3), in metres."""
        if self.elements and self.radius_m:
            return geometry.ring(self.elements, self.radius_m, clockwise=bool(self.clockwise))
        if self.elements and self.spacing_m:
            return geometry.line(self.elements, self.spacing_m)
        return as_positions(self.positions_m or [])


class _Source(Struct, frozen=True, tag_field="kind"):
    pass


class ZmqSource(_Source, frozen=True, tag="zmq"):
    endpoint: Endpoint = "tcp://127.0.0.1:5555"

    def __post_init__(self) -> None:
        check_endpoint(self.endpoint)


class FileSource(_Source, frozen=True, tag="file"):
    file: Path
    loop: bool = False
    real_time: bool = True


class SimulatorSource(_Source, frozen=True, tag="simulator"):
    scene: Path | None = None
    epoch_ns: Annotated[int, Meta(ge=0)] | None = None


class CalibrationChoice(Struct, frozen=True):
    file: Path | None = None
    store: Path | None = None


class Detector(Struct, frozen=True):
    resolution_hz: Positive = 1200.0


class Estimator(Struct, frozen=True):
    integration_s: Annotated[float, Meta(ge=1e-5, le=600)] = 0.1
    sources: Literal["auto"] | Annotated[int, Meta(ge=1)] = "auto"
    coherent: bool = False
    azimuth_range_deg: tuple[Azimuth, Azimuth] = (0.0, 360.0)
    elevation_range_deg: tuple[Elevation, Elevation] = (0.0, 0.0)

    def __post_init__(self) -> None:
        start, end = self.azimuth_range_deg
        if not 0 < abs(end - start) <= 360 or end == start - 360:
            raise ValueError("azimuth_range_deg must span more than 0 and at most 360 degrees")
        if self.elevation_range_deg[0] > self.elevation_range_deg[1]:
            raise ValueError("elevation_range_deg must give the lower elevation first")
        if self.coherent:
            raise ValueError("coherent = true is not supported: this release cannot part echoes")


class Publish(Struct, frozen=True):
    endpoint: Endpoint = "tcp://127.0.0.1:5556"
    insecure: bool = False

    def __post_init__(self) -> None:
        check_endpoint(self.endpoint)


class Stages(Struct, frozen=True):
    dsp: Endpoint | None = None
    estimate: Endpoint | None = None
    insecure: bool = False

    def __post_init__(self) -> None:
        for endpoint in filter(None, [self.dsp, self.estimate]):
            check_endpoint(endpoint)


class Web(Struct, frozen=True):
    listen: str = "127.0.0.1:8090"


class Config(Struct, frozen=True):
    array: Array
    station: Station = field(default_factory=Station)
    source: ZmqSource | FileSource | SimulatorSource = field(default_factory=ZmqSource)
    calibration: CalibrationChoice = field(default_factory=CalibrationChoice)
    detector: Detector = field(default_factory=Detector)
    estimator: Estimator = field(default_factory=Estimator)
    publish: Publish = field(default_factory=Publish)
    stages: Stages = field(default_factory=Stages)
    web: Web | None = None

    def __post_init__(self) -> None:
        sources = self.estimator.sources
        if sources != "auto" and sources >= self.channels:
            raise ValueError(
                f"estimator.sources: {self.channels} channels can part "
                f"{self.channels - 1} sources at most, not {sources}"
            )

    @property
    def channels(self) -> int:
        """The number of elements."""
        return len(self.array.positions)

    @property
    def search(self) -> Search:
        """The array and the ranges of direction."""
        ranges = self.estimator.azimuth_range_deg, self.estimator.elevation_range_deg
        return Search(self.array.positions, *ranges)

    @property
    def store(self) -> Store:
        """The station's calibrations."""
        return Store(self.calibration.store or Path("calibrations"))

    def load_calibration(self, path: Path | None = None) -> Calibration | None:
        """Return the calibration at `path`, or the config's, or the store's active one."""
        path = path or self.calibration.file or self.store.active()
        if path is None:
            return None
        calibration = load(path)
        calibration.require_geometry(self.array.positions, str(path))
        return calibration


def load_config(path: Path) -> Config:
    """Read and check a config, or raise `InputError`."""

    def fill_in(data: dict[str, Any]) -> None:
        for table, key, value in [
            ("source", "kind", "zmq"),
            ("calibration", "store", f"./{path.stem}.calibrations"),
        ]:
            if isinstance(data.setdefault(table, {}), dict):
                data[table].setdefault(key, value)

    return load_toml(path, Config, fill_in)


def pack_config(config: Config) -> bytes:
    """Return a config as one line, for a stage's process."""
    return json.dumps(to_builtins(config, enc_hook=str)).encode() + b"\n"


def unpack_config(line: bytes) -> Config:
    """Undo `pack_config`."""
    return convert(json.loads(line), Config, dec_hook=lambda _, text: Path(text))
