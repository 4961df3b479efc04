"""The `[source]` and `[alignment]` tables."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from dsp.errors import InputError
from receiver.config.endpoint import Endpoint, check_endpoint, host_and_port

Frequency = Annotated[float, Meta(ge=1e4, le=1e12)]
Rate = Annotated[float, Meta(ge=1e3, le=1e9)]
Gain = Annotated[float, Meta(ge=-100, le=150)]
Text = Annotated[str, Meta(min_length=1, max_length=500, pattern=r"\A[^\x00]*\Z")]
Index = Annotated[int, Meta(ge=0, le=255)]


# It is a list, because msgspec 0.23 crashes on a union of a bounded number and a tuple.
_Range = Annotated[list[Frequency], Meta(min_length=2, max_length=2)]
_WIDEST_SCAN_HZ = 10e9


class _Source(Struct, frozen=True, kw_only=True, tag_field="kind"):
    pass


class Tunable(_Source, frozen=True, kw_only=True):
    """A source that the station can retune."""

    center_hz: Frequency | None = None
    scan_hz: list[Frequency | _Range] = []
    dwell_s: Annotated[float, Meta(gt=0, le=86400)] | None = None

    def __post_init__(self) -> None:
        if self.center_hz and self.scan_hz:
            raise ValueError("give center_hz or scan_hz, not both")
        if any(low >= high for low, high in self.ranges_hz):
            raise ValueError("scan_hz must give the lower frequency of each range first")
        if sum(high - low for low, high in self.ranges_hz) > _WIDEST_SCAN_HZ:
            raise ValueError(f"scan_hz may span at most {_WIDEST_SCAN_HZ / 1e9:g} GHz")

    @property
    def entries(self) -> list[float | tuple[float, float]]:
        """The scan's tunings and ranges, in its order."""
        return [(one[0], one[1]) if isinstance(one, list) else one for one in self.scan_hz]

    @property
    def ranges_hz(self) -> list[tuple[float, float]]:
        """The entries of the scan that are ranges, and not single tunings."""
        return [one for one in self.entries if isinstance(one, tuple)]

    @property
    def scans(self) -> bool:
        """Whether it goes from tuning to tuning."""
        return len(self.scan_hz) > 1 or bool(self.ranges_hz)

    @property
    def named_hz(self) -> list[float]:
        """The centre; or the scan's tunings, and both ends of its ranges."""
        entries = (one if isinstance(one, tuple) else (one,) for one in self.entries)
        return [self.center_hz] if self.center_hz else [end for one in entries for end in one]

    @property
    def first_hz(self) -> float | None:
        """The frequency to start on."""
        first = self.entries[0] if self.scan_hz else self.center_hz
        return sum(first) / 2 if isinstance(first, tuple) else first


class ZmqSource(_Source, frozen=True, kw_only=True, tag="zmq"):
    endpoint: Endpoint = "tcp://127.0.0.1:5555"
    server_key: Path | None = None

    def __post_init__(self) -> None:
        check_endpoint(self.endpoint)


class GnuRadioSource(_Source, frozen=True, kw_only=True, tag="gnuradio"):
    center_hz: Frequency
    sample_rate_hz: Rate
    endpoint: Endpoint = "tcp://127.0.0.1:5555"
    sink: Literal["pub", "push", "rep"] = "pub"

    def __post_init__(self) -> None:
        check_endpoint(self.endpoint)


class FileSource(_Source, frozen=True, kw_only=True, tag="file"):
    file: Path
    loop: bool = False
    real_time: bool = True
    sample_rate_hz: Rate | None = None
    center_hz: Frequency | None = None


class SimulatorSource(Tunable, frozen=True, kw_only=True, tag="simulator"):
    scene: Path | None = None
    epoch_ns: Annotated[int, Meta(ge=0)] | None = None
    example_hz: Frequency | None = None


class HeimdallSource(Tunable, frozen=True, kw_only=True, tag="heimdall"):
    endpoint: Endpoint = "tcp://127.0.0.1:5000"
    control_endpoint: Endpoint | None = None
    version: Literal["auto", 1, 2] = "auto"
    gain_db: Annotated[float, Meta(ge=0, le=50)] | None = None
    sample_rate_hz: Rate = 2.4e6

    def __post_init__(self) -> None:
        super().__post_init__()
        for endpoint in filter(None, [self.endpoint, self.control_endpoint]):
            host_and_port(endpoint)


class SoapySource(Tunable, frozen=True, kw_only=True, tag="soapy"):
    devices: Annotated[list[Text], Meta(min_length=1, max_length=32)]
    channels: Annotated[list[Index], Meta(min_length=1)] = field(default_factory=lambda: [0])
    sample_rate_hz: Rate = 2.4e6
    gain_db: Gain | None = None
    bandwidth_hz: Rate | None = None
    antenna: Text | None = None
    clock_source: Text | None = None
    time_source: Text | None = None
    settings: dict[Text, Text] = {}
    stream_args: dict[Text, Text] = {}
    quirks: Literal["rtlsdr", "uhd", "lime", "bladerf", "plutosdr", "generic"] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.first_hz:
            raise ValueError("needs center_hz, or scan_hz")
        for device in self.devices:
            if not driver_of(device):
                raise ValueError(
                    f"device {device!r} needs driver=NAME; "
                    "without it every SoapySDR module searches, the network's too"
                )
        if len({*self.devices, *self.channels}) < len(self.devices) + len(self.channels):
            raise ValueError("a device or a channel is named twice")


Source = ZmqSource | GnuRadioSource | FileSource | SimulatorSource | HeimdallSource | SoapySource


def driver_of(device: str) -> str:
    """Return the driver that a SoapySDR device's arguments name."""
    pairs = (pair.partition("=") for pair in device.split(","))
    return next((value.strip() for key, _, value in pairs if key.strip() == "driver"), "")


class _Reference(Struct, frozen=True, kw_only=True, tag_field="reference"):
    settle_s: Annotated[float, Meta(ge=0, le=10)] = 0.15


class NoReference(_Reference, frozen=True, kw_only=True, tag="none"):
    pass


class Checked(_Reference, frozen=True, kw_only=True):
    """A reference against which the channels are measured, again and again."""

    check_s: Annotated[float, Meta(gt=0)] = 60.0
    tolerance_deg: Annotated[float, Meta(gt=0, le=45)] = 1.0


class NoiseReference(Checked, frozen=True, kw_only=True, tag="noise"):
    setting: Text | None = None
    device: Index = 0
    on: Text = "true"
    off: Text = "false"
    on_command: list[Text] = []
    off_command: list[Text] = []
    gain_db: Gain | None = None

    def __post_init__(self) -> None:
        if not bool(self.on_command) == bool(self.off_command) != bool(self.setting):
            raise ValueError("needs either setting, or both on_command and off_command")


class PilotReference(Checked, frozen=True, kw_only=True, tag="pilot"):
    frequency_hz: Frequency
    bandwidth_hz: Annotated[float, Meta(ge=0)] = 0.0
    azimuth_deg: float | None = None

    def require_within(self, center_hz: float, sample_rate_hz: float) -> None:
        """Raise `InputError` unless a radio with this tuning hears the pilot."""
        if abs(self.frequency_hz - center_hz) > 0.45 * sample_rate_hz:
            raise InputError(f"the pilot is outside the band at {center_hz / 1e6:g} MHz")


Reference = NoReference | NoiseReference | PilotReference
