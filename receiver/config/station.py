"""The whole config."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import Struct, convert, field, structs, to_builtins

from calib_store import Calibration, load
from calib_store.store import Store
from dsp.array.manifold import Search
from dsp.doa.subarrays import Subarrays
from dsp.geometry import uniform_line
from dsp.types import Carrier
from receiver.config.array import Array
from receiver.config.beam import LiveBeam
from receiver.config.channels import Spur, SpurFile, Watch
from receiver.config.decoder import Decoder
from receiver.config.outputs import Locate, Mqtt, Tak, Web
from receiver.config.source import (
    NoiseReference,
    NoReference,
    PilotReference,
    Reference,
    SoapySource,
    Source,
    Tunable,
    ZmqSource,
)
from receiver.config.tables import (
    Beacon,
    CalibrationChoice,
    Detector,
    Estimator,
    Gpsd,
    Log,
    Publish,
    Security,
    Stages,
    Station,
    TrafficChoice,
)
from receiver.config.watch import History, Rule
from receiver.model.tuning import beside
from receiver.text.toml import load_toml

SERVICE_CONFIGS, _SERVICE_STATE = Path("/etc/gonio"), Path("/var/lib/gonio")


class Config(Struct, frozen=True):
    array: Array
    station: Station = field(default_factory=Station)
    source: Source = field(default_factory=ZmqSource)
    alignment: Reference | None = None
    calibration: CalibrationChoice = field(default_factory=CalibrationChoice)
    detector: Detector = field(default_factory=Detector)
    estimator: Estimator = field(default_factory=Estimator)
    publish: Publish = field(default_factory=Publish)
    stages: Stages = field(default_factory=Stages)
    security: Security | None = None
    gpsd: Gpsd | None = None
    log: Log | None = None
    beacons: list[Beacon] = field(default_factory=list, name="beacon")
    carriers: list[Carrier] = field(default_factory=list, name="carrier")
    beams: list[LiveBeam] = field(default_factory=list, name="beam")
    watches: list[Watch] = field(default_factory=list, name="watch")
    spurs: list[Spur] = field(default_factory=list, name="spur")
    history: History | None = None
    alerts: list[Rule] = field(default_factory=list, name="alert")
    web: Web | None = None
    mqtt: Mqtt | None = None
    tak: Tak | None = None
    locate: Locate = field(default_factory=Locate)
    decoders: list[Decoder] = field(default_factory=list, name="decoder")
    traffic: TrafficChoice = field(default_factory=TrafficChoice)

    def __post_init__(self) -> None:
        sources, subarrays = self.estimator.sources, self.subarrays
        size = subarrays.size if subarrays else self.channels
        if sources != "auto" and sources >= size:
            raise ValueError(
                f"estimator.sources: {size} channels{' in a subarray' * (size < self.channels)} "
                f"can part {size - 1} sources at most, not {sources}"
            )
        self._check_estimator()
        if self.detector.watched_only and not self.watches:
            raise ValueError("detector.watched_only needs at least one [[watch]]")
        placed = self.moves or None not in (self.station.latitude_deg, self.station.longitude_deg)
        if not placed and any(beacon.place for beacon in self.beacons):
            raise ValueError("a beacon with a position needs the station's own, or [gpsd]")
        if isinstance(self.source, SoapySource):
            self._check_radio(self.source)
        elif self.alignment:
            raise ValueError('[alignment] is for kind = "soapy"; other sources come aligned')
        if isinstance(self.source, ZmqSource) and self.source.server_key and not self.security:
            raise ValueError("source.server_key needs this station's own key, in [security]")
        for beam in self.beams:
            beam.check(self.array.positions)
        if self.tak and not placed:
            raise ValueError("[tak] needs the station's latitude_deg and longitude_deg, or [gpsd]")
        if (self.traffic.known or self.traffic.feed) and not self.hears_traffic:
            raise ValueError("[traffic] needs a fixed station, with latitude_deg and longitude_deg")
        if self.locate.server_keys and not self.security:
            raise ValueError("locate.server_keys needs this station's own key, in [security]")

        if any(rule.keep for rule in self.alerts) and not self.history:
            raise ValueError("an alert that keeps audio or IQ needs [history]")
        if any(rule.area for rule in self.alerts) and not self.locates:
            raise ValueError(
                "an alert with an area needs fixes: [locate] sources, or a mobile station"
            )

    def _check_estimator(self) -> None:
        estimator = self.estimator
        if estimator.method == "root-music" and not uniform_line(self.array.positions):
            raise ValueError('estimator.method: "root-music" needs an evenly spaced line')
        if estimator.coherent and self.channels < 4:
            raise ValueError("estimator.coherent: needs 4 or more elements")
        for index, carrier in enumerate(self.carriers):
            if carrier.integration_s < 4 * estimator.integration_s:
                raise ValueError(
                    f"carrier[{index}].integration_s: must be at least 4 times the estimator's"
                )

    def _check_radio(self, radio: SoapySource) -> None:
        reference, devices = self.alignment, len(radio.devices)
        if devices * len(radio.channels) != self.channels:
            raise ValueError(
                f"source: {devices} devices with channels {radio.channels} give "
                f"{devices * len(radio.channels)} channels, and the array has {self.channels}"
            )
        if reference is None:
            raise ValueError(
                'a radio needs [alignment], with reference = "noise", "pilot" or "none"'
            )
        if isinstance(reference, NoReference) and devices > 1 and not radio.time_source:
            raise ValueError("alignment: several devices without a time_source need a reference")
        if isinstance(reference, NoiseReference) and reference.device >= devices:
            raise ValueError(f"alignment.device: the {devices} devices are counted from 0")
        if isinstance(reference, NoiseReference) and radio.gain_db is None and reference.gain_db:
            raise ValueError("alignment.gain_db needs source.gain_db, to go back to")
        if isinstance(reference, PilotReference):
            for center_hz in radio.named_hz:
                reference.require_within(center_hz, radio.sample_rate_hz)

    @property
    def moves(self) -> bool:
        """Whether the station takes its place from gpsd or a phone."""
        return self.station.mobile or self.gpsd is not None

    @property
    def locates(self) -> bool:
        """Whether the station can have fixes."""
        return self.moves or bool(self.locate.sources)

    @property
    def hears_traffic(self) -> bool:
        """Whether the station can compare its bearings with announced places."""
        told = self.traffic.known or self.traffic.feed
        decodes = any(one.name in ("ais", "adsb", "aprs") for one in self.decoders)
        return bool(self.station.place and not self.moves and (told or decodes))

    @property
    def helpers(self) -> list[str]:
        """The processes that the station needs besides its three stages."""
        needs = {
            "web": self.web,
            "forward": self.mqtt or self.tak,
            "beam": self.beams,
            "watch": self.alerts or (self.history and self.locates),
        }
        return [name for name, needed in needs.items() if needed]

    @property
    def undecoded(self) -> "Config":
        """The same without its decoders, for work that needs only bearings."""
        return structs.replace(self, decoders=[], traffic=TrafficChoice())

    @property
    def channels(self) -> int:
        """The number of elements."""
        return len(self.array.positions)

    @property
    def cabled_pilot_hz(self) -> tuple[float, float] | None:
        """The band of a pilot that comes by cable, and so has no direction."""
        pilot = self.alignment
        if not isinstance(pilot, PilotReference) or pilot.azimuth_deg is not None:
            return None
        half_hz = 0.6 * pilot.bandwidth_hz
        return pilot.frequency_hz - half_hz, pilot.frequency_hz + half_hz

    @property
    def search(self) -> Search:
        """The array and the ranges of direction."""
        ranges = self.estimator.azimuth_range_deg, self.estimator.elevation_range_deg
        return Search(self.array.positions, *ranges)

    @property
    def store(self) -> Store:
        """The station's calibrations."""
        return Store(self.calibration.store or Path("calibrations"))

    @property
    def subarrays(self) -> Subarrays | None:
        """How the covariance is smoothed, if sources may be coherent and the array is a line."""
        estimator, line = self.estimator, uniform_line(self.array.positions)
        if not estimator.coherent or estimator.smoothing == "none":
            return None
        if line is None and not estimator.subarrays:
            return None
        count = estimator.subarrays or max(2, (self.channels + 2) // 3)
        if line is None or self.channels - count < 2:
            raise ValueError(
                "estimator.coherent: needs an evenly spaced line, "
                f"of {count + 2} or more elements for {count} subarrays"
            )
        return Subarrays(line.order, count, estimator.smoothing == "forward-backward")

    @property
    def centers_hz(self) -> list[float]:
        """The frequencies that the source names."""
        named = getattr(self.source, "named_hz", [getattr(self.source, "center_hz", None)])
        return [one for one in named if one]

    def require_plausible(self, name: object) -> None:
        """Raise `InputError` if the array makes no sense at a frequency that the source names.

        A sweep reports signals wherever it goes, so one frequency that makes sense is enough.
        """
        if self.sweeps:
            ends_hz = min(self.centers_hz), max(self.centers_hz)
            self.array.require_plausible(np.geomspace(*ends_hz, 20), name)
        for center_hz in () if self.sweeps else self.centers_hz:
            self.array.require_plausible([center_hz], name)

    @property
    def sweeps(self) -> bool:
        """Whether the source scans a range."""
        return isinstance(self.source, Tunable) and bool(self.source.ranges_hz)

    def beside_watched(self, center_hz: float) -> float:
        """Return the nearest tuning that keeps the radio's DC spike out of the watched channels."""
        rate_hz = getattr(self.source, "sample_rate_hz", None) or 2.4e6
        return beside(center_hz, rate_hz, [(w.frequency_hz, w.bandwidth_hz) for w in self.watches])

    @property
    def tuned_source(self) -> Source:
        """The source, with each of its tunings moved off the watched channels."""
        spec = self.source
        if not isinstance(spec, Tunable):
            return spec
        center_hz = spec.center_hz and self.beside_watched(spec.center_hz)
        scan_hz = [
            one if isinstance(one, list) else self.beside_watched(one) for one in spec.scan_hz
        ]
        return structs.replace(spec, center_hz=center_hz, scan_hz=scan_hz)

    def load_spurs(self) -> list[Spur]:
        """Return the spurs that are listed here, and those that were learnt."""
        path = self.detector.spurs_file
        return self.spurs + (load_toml(path, SpurFile).spurs if path and path.exists() else [])

    def use_calibration(self, identity: str) -> None:
        """Put one of the store's calibrations in use, if it is for this array."""
        store = self.store
        store.get(identity).require_geometry(self.array.positions, str(store.path(identity)))
        store.use(identity)

    def load_calibrations(self, path: Path | None = None) -> list[Calibration]:
        """Return the calibration at `path`, or the config's, or those in use in the store."""
        path, store = path or self.calibration.file, self.store
        found = (
            {path: load(path)} if path else {store.path(n): store.get(n) for n in store.active()}
        )
        for name, calibration in found.items():
            calibration.require_geometry(self.array.positions, str(name))
        return list(found.values())


def state_path(config_path: Path, suffix: str) -> Path:
    """Return where a station keeps a file of its own: beside its config, unless it is a service."""
    folder = config_path.absolute().parent
    return (
        _SERVICE_STATE if folder == SERVICE_CONFIGS else folder
    ) / f"{config_path.stem}.{suffix}"


def load_config(path: Path, text: str | None = None) -> Config:
    """Read and check a config, or raise `InputError`. With `text`, that is taken as its content."""

    def fill_in(data: dict[str, Any]) -> None:
        for table, key, value in [
            ("source", "kind", "zmq"),
            ("calibration", "store", f"./{path.stem}.calibrations"),
            ("detector", "spurs_file", f"./{path.stem}.spurs.toml"),
        ]:
            if isinstance(data.setdefault(table, {}), dict):
                data[table].setdefault(key, value)
        if isinstance(source := data["source"], dict) and isinstance(source.get("scan_hz"), tuple):
            source["scan_hz"] = [source["scan_hz"]]  # One range needs no brackets.
        if isinstance(data.get("history"), dict):
            data["history"].setdefault("file", str(state_path(path, "history.sqlite")))

    return load_toml(path, Config, fill_in, text)


def pack_config(config: Config) -> bytes:
    """Return a config as one line, for a stage's process."""
    return json.dumps(to_builtins(config, enc_hook=str)).encode() + b"\n"


def unpack_config(line: bytes) -> Config:
    """Undo `pack_config`."""
    return convert(json.loads(line), Config, dec_hook=lambda _, text: Path(text))
