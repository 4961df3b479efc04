"""The messages that a station publishes. `docs/reference/messages.md` describes each key."""

from typing import ClassVar

from msgspec import Struct, field

from receiver.model.fix import VERSION as VERSION
from receiver.model.fix import Fix
from receiver.model.reading import Decoded
from receiver.model.traffic import Accuracy, Traffic

NO_HEADING = "no_heading"
"""The reason in `withheld` for a signal whose `bearing_deg` is from the vehicle's nose."""


class Bearing(Struct, kw_only=True):
    """One source in one signal in one integration."""

    topic: ClassVar[bytes] = b"bearing"

    version: int = VERSION
    station: str
    time_ns: int
    duration_s: float
    frequency_hz: float
    bandwidth_hz: float
    azimuth_deg: float
    elevation_deg: float
    bearing_deg: float
    sigma_deg: float
    snr_db: float
    calibration: str | None
    sector: int | None
    sources: int = 1
    misfit: float = 0.0
    sigma_scope: str = "noise"
    mirror_azimuth_deg: float | None = None
    flags: list[str] = field(default_factory=list)
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    emitter: int | None = None
    sigma_noise_deg: float | None = None
    channel: str | None = None
    withheld: str | None = None
    sigma_heading_deg: float | None = None
    level_dbfs: float | None = None
    modulation: str = "unknown"
    identity: str | None = None


class Withheld(Bearing, kw_only=True):
    """A detection that gets no bearing, with the reason in `withheld`."""

    topic: ClassVar[bytes] = b"withheld"


class Described(Bearing, kw_only=True):
    """Many bearings as one, with what no single one tells."""

    hop_rate_hz: float | None = None
    obw_hz: float | None = None
    deviation_hz: float | None = None
    symbol_rate_hz: float | None = None
    ctcss_hz: float | None = None
    decoded: list[Decoded] = field(default_factory=list)


class Transmission(Described, kw_only=True):
    """All the bearings of an emitter from keying up until now, as one."""

    topic: ClassVar[bytes] = b"transmission"

    on_air_s: float = 0.0
    ended: bool = True
    hops_hz: list[float] | None = None
    period_s: float | None = None
    pulse_s: float | None = None
    bearings: list[tuple[float, float]] | None = None
    heard_as: int | None = None
    on_bearing: list[str] = field(default_factory=list)


class Emitter(Described, kw_only=True):
    """All the bearings of an emitter, as one. Commands print it, and no station sends it."""

    first_ns: int
    last_ns: int
    on_air_s: float
    transmissions: int
    hops_hz: list[float] | None = None
    period_s: float | None = None
    pulse_s: float | None = None


class Alignment(Struct, kw_only=True):
    """How well a radio's channels are in step."""

    aligned: bool = False
    reference: str = "none"
    measurements: int = 0
    age_s: float | None = None
    error_deg: float | None = None
    drift_deg: float | None = None
    delays_samples: list[float] = field(default_factory=list)
    noise_gain_db: float | None = None


class BeaconState(Struct, kw_only=True):
    """A known transmitter, over its last hundred bearings."""

    name: str
    frequency_hz: float
    bearings: int
    error_deg: float | None = None
    misfit: float | None = None


class Scan(Struct, kw_only=True):
    """How a scan is getting on."""

    ranges_hz: list[tuple[float, float]]
    held: bool = False
    passes: int = 0
    pass_s: float | None = None
    suited_hz: tuple[float, float] | None = None


class DecoderState(Struct, kw_only=True):
    """How a decoder is doing."""

    name: str
    runs: int = 0
    messages: int = 0
    failures: int = 0
    skipped: int = 0
    fault: str = ""


class Status(Struct, kw_only=True):
    """The station's health, once a second. Counts run from the start of their stage."""

    topic: ClassVar[bytes] = b"status"

    version: int = VERSION
    station: str = ""
    time_ns: int = 0
    state: str = "starting"
    reason: str = ""
    center_hz: float | None = None
    sample_rate_hz: float | None = None
    calibration: str | None = None
    calibrations: list[str] = field(default_factory=list)
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    heading_deg: float | None = None
    alignment: Alignment | None = None
    blocks: int = 0
    lost_blocks: int = 0
    bad_blocks: int = 0
    clipped_blocks: int = 0
    integrations: int = 0
    bad_integrations: int = 0
    lost_integrations: int = 0
    threads: int = 1
    bearings: int = 0
    unlogged_bearings: int = 0
    beacons: list[BeaconState] = field(default_factory=list)
    drift: str | None = None
    drift_reason: str = ""
    load: dict[str, float] = field(default_factory=dict)
    withheld: dict[str, int] = field(default_factory=dict)
    advice: str = ""
    history_fault: str = ""
    shedding: bool = False
    position_source: str | None = None
    scan: Scan | None = None
    decoders: list[DecoderState] = field(default_factory=list)
    accuracy: Accuracy | None = None
    traffic_fault: str = ""


class Music(Struct, kw_only=True):
    """A signal's MUSIC spectrum, and the sectors that its sources are in."""

    frequency_hz: float
    bandwidth_hz: float
    tenths_db: list[int]
    sectors: list[tuple[int, float, float]]
    emitters: list[int] = field(default_factory=list)


class Spectrum(Struct, kw_only=True):
    """The band and its noise floor: at most five times a second, and for each look of a scan."""

    topic: ClassVar[bytes] = b"spectrum"

    version: int = VERSION
    station: str
    time_ns: int
    start_hz: float
    step_hz: float
    power_db: list[float]
    floor_db: list[float]
    music: list[Music] = field(default_factory=list)
    dbfs_offset_db: float = 0.0
    scanned: bool = False


class Alert(Struct, kw_only=True):
    """A rule has fired. The keys that its cause lacks are null."""

    topic: ClassVar[bytes] = b"alert"

    version: int = VERSION
    station: str
    time_ns: int
    alert: str
    text: str
    held_off: int = 0
    clip: str | None = None
    emitter: int | None = None
    frequency_hz: float | None = None
    bandwidth_hz: float | None = None
    bearing_deg: float | None = None
    sigma_deg: float | None = None
    snr_db: float | None = None
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    state: str | None = None
    modulation: str | None = None
    identity: str | None = None


Message = Bearing | Status | Spectrum | Alert | Fix | Traffic


def column_order(kind: type[Struct], *more: str) -> list[str]:
    """Return a message's keys for a table. Later additions come last, so no column moves."""
    shared = Described.__struct_fields__
    added = (*shared[shared.index("level_dbfs") :], "heard_as", "on_bearing")
    added = added if issubclass(kind, Bearing) else ()
    return sorted([*kind.__struct_fields__, *more], key=lambda name: name in added)
