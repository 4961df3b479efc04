"""Many bearings of one emitter, as one."""

from collections import defaultdict
from dataclasses import dataclass
from math import log10, sqrt
from operator import attrgetter
from typing import Any, cast

from msgspec.structs import astuple

from dsp.classify.traits import Traits
from dsp.frequency import same_frequency
from dsp.track.motion import turn
from dsp.track.score import PAUSE_S
from receiver.model.messages import Bearing, Emitter, Transmission
from receiver.model.reading import Decoded

HANG_NS = round(1e9 * PAUSE_S)
"""A silence this long ends a transmission."""
_ALWAYS_LASTS = 0.2  # Of the variance: an echo from one side pulls one way, whatever its phase.
_MODE_DEG = 20.0  # A larger step is to another path, or another place.
_MOST_POINTS, _MOST_DECODED = 24, 16
_FIGURES = "obw_hz", "deviation_hz", "symbol_rate_hz", "ctcss_hz"
_WITHHELD_STEP_HZ, _MOST_CHANNELS, _MOST_ROWS = 12_500, 200, 100_000


def span_ns(bearing: Bearing) -> tuple[int, int]:
    """Return when a bearing's samples start and end."""
    half_ns = round(bearing.duration_s * 5e8)
    return bearing.time_ns - half_ns, bearing.time_ns + half_ns


class _Direction:
    """Bearings that are near one another, weighted by their inverse variance.

    Noise averages out. So does the part of the other errors that is seen to change, as echoes do
    when either end moves.
    """

    def __init__(self, first: Bearing) -> None:
        self.last, self.time_s = first, 0.0
        self._azimuth, self._compass = first.azimuth_deg, first.bearing_deg
        self._weight = self._elevation = self._misfit = 0.0
        self._noise = self._lasting = self._spread = 0.0
        self._flags: defaultdict[str, float] = defaultdict(float)

    def holds(self, bearing: Bearing) -> bool:
        """Say whether a bearing follows on from the last one here."""
        return (
            abs(turn(bearing.bearing_deg - self.last.bearing_deg)) < _MODE_DEG + bearing.sigma_deg
        )

    def add(self, bearing: Bearing, length_s: float) -> None:
        variance, noise = bearing.sigma_deg**2 + 1e-12, (bearing.sigma_noise_deg or 0.0) ** 2
        weight, change = 1 / variance, turn(bearing.bearing_deg - self._compass)
        self._weight += weight
        share = weight / self._weight
        self._azimuth += share * turn(bearing.azimuth_deg - self._azimuth)
        self._compass += share * change
        self._noise += weight**2 * noise
        self._lasting += weight * sqrt(max(variance - noise, 0))
        # This is Welford's sum of squares, less what noise alone would put there.
        self._spread += weight * (1 - share) * (change**2 - noise)
        self._elevation += weight * bearing.elevation_deg
        self._misfit += weight * bearing.misfit
        for flag in bearing.flags:
            self._flags[flag] += weight
        self.last, self.time_s = bearing, self.time_s + length_s

    def keys(self) -> dict[str, Any]:
        weight, last = self._weight, self.last
        noise_deg, mirror = sqrt(self._noise) / weight, last.mirror_azimuth_deg
        lasting, changing = (self._lasting / weight) ** 2, max(self._spread / weight, 0)
        # An echo's error is taken to be new after each second.
        lasting = max(lasting - changing, _ALWAYS_LASTS * lasting) + changing / (1 + self.time_s)
        return dict(zip(Bearing.__struct_fields__, astuple(last), strict=False)) | {
            "azimuth_deg": self._azimuth % 360 % 360,
            "bearing_deg": self._compass % 360 % 360,
            "mirror_azimuth_deg": mirror and (mirror + last.azimuth_deg - self._azimuth) % 360,
            "elevation_deg": self._elevation / weight,
            "sigma_deg": sqrt(noise_deg**2 + lasting),
            "sigma_noise_deg": noise_deg,
            "misfit": round(self._misfit / weight, 5),
            "flags": [flag for flag, raised in self._flags.items() if raised > weight / 4],
        }


@dataclass
class _Channel:
    """Bearings on one frequency, weighted by their time on the air."""

    frequency_hz: float
    bandwidth_hz: float
    time_s: float = 0.0
    name: str | None = None

    def add(self, frequency_hz: float, bandwidth_hz: float, length_s: float) -> None:
        self.time_s += length_s
        self.frequency_hz += (frequency_hz - self.frequency_hz) * length_s / self.time_s
        self.bandwidth_hz += (bandwidth_hz - self.bandwidth_hz) * length_s / self.time_s


class Summary:
    """It never averages across modes: it gives the direction and the channel heard for longest."""

    def __init__(self, first: Bearing) -> None:
        self.start_ns = self.end_ns = span_ns(first)[0]
        self.reports, self._on_air_ns, self._transmissions = 0, 0, 1
        self._directions: list[_Direction] = []
        self._channels: list[_Channel] = []
        self._time_s = self._snr = self._power = 0.0
        self.hops = False
        """Whether its channels are a hopper's, and not the drift or the splatter of one signal."""
        self._rhythm: dict[str, float | None] = {}
        self._points: list[tuple[int, float]] = []
        """The time and the compass bearing of every `_stride`th bearing."""
        self._count, self._stride = 0, 1
        self._traits, self._noted = Traits(), Traits()
        self._identity: str | None = None
        self._decoded: list[Decoded] = []
        self.add(first)

    def add(self, bearing: Bearing) -> None:
        """Take the next bearing, or a whole transmission."""
        (start_ns, end_ns), length_s = span_ns(bearing), bearing.duration_s + 1e-9
        self._transmissions += start_ns - self.end_ns > HANG_NS
        frequencies_hz = [bearing.frequency_hz]
        if isinstance(bearing, Transmission):
            self._on_air_ns += round(1e9 * bearing.on_air_s)
            frequencies_hz = bearing.hops_hz or frequencies_hz
            self.describe(bearing)
        else:
            self._on_air_ns += max(end_ns - max(start_ns, self.end_ns), 0)
            if self._traits.modulation == "unknown" != bearing.modulation:
                self._traits = Traits(cast(Any, bearing.modulation))
            self._identity = bearing.identity or self._identity
        self.last_ns = end_ns - start_ns
        """The length of what was added last."""
        self.start_ns, self.end_ns = min(self.start_ns, start_ns), max(self.end_ns, end_ns)
        self._time_s += length_s
        if self._count % self._stride == 0:
            self._points.append((bearing.time_ns, bearing.bearing_deg))
            if len(self._points) > _MOST_POINTS:
                self._points, self._stride = self._points[::2], 2 * self._stride
        self._count += 1
        self._snr += length_s * 10 ** (min(bearing.snr_db, 360) / 10)
        if bearing.level_dbfs is not None:
            self._power += length_s * 10 ** (min(bearing.level_dbfs, 360) / 10)
        self._direction(bearing).add(bearing, length_s)
        # A signal that a scan has not heard to its far edge is not where it seems to be.
        length_s *= 1e-6 if "partial" in bearing.flags else 1
        for hertz in frequencies_hz:
            channel = self._channel(hertz, bearing.bandwidth_hz)
            channel.add(hertz, bearing.bandwidth_hz, length_s / len(frequencies_hz))
            channel.name = bearing.channel if hertz == bearing.frequency_hz else channel.name

    def describe(self, transmission: Transmission) -> None:
        """Take what no single bearing tells: the emitter's hops, rhythm, traits and messages."""
        self.hops |= bool(transmission.hops_hz)
        if transmission.period_s:
            names = "period_s", "pulse_s", "hop_rate_hz"
            self._rhythm = {name: getattr(transmission, name) for name in names}
        figures = (getattr(transmission, name) for name in _FIGURES)
        self.note(Traits(cast(Any, transmission.modulation), *figures))
        self.read(transmission.identity, transmission.decoded)

    def note(self, traits: Traits) -> None:
        """Take what was found of the modulation, unless it tells less than what is known."""
        if traits != self._noted:
            self._noted, known = traits, self._traits
            if traits.modulation == known.modulation:
                self._traits = traits.filled(known)
            elif traits.weight >= known.weight:
                self._traits = traits

    def read(self, identity: str | None, decoded: list[Decoded]) -> None:
        """Take messages. The latest are kept, and each only once."""
        self._identity = identity or self._identity
        self._decoded = [one for one in self._decoded if one not in decoded] + decoded
        del self._decoded[:-_MOST_DECODED]

    def _direction(self, bearing: Bearing) -> _Direction:
        for known in self._directions:
            if known.holds(bearing):
                return known
        self._directions.append(_Direction(bearing))
        return self._directions[-1]

    def _channel(self, hertz: float, width_hz: float) -> _Channel:
        for known in self._channels:
            if same_frequency(hertz, known.frequency_hz, max(width_hz, known.bandwidth_hz)):
                return known
        self._channels[_MOST_CHANNELS:] = [_Channel(hertz, width_hz)]
        return self._channels[-1]

    def transmission(self, *, ended: bool) -> Transmission:
        """Return the bearings so far as a transmission."""
        points = [(round((t - self.start_ns) / 1e9, 3), round(b, 1) % 360) for t, b in self._points]
        bearings = points if len(points) > 1 else None
        return Transmission(**self._keys(), ended=ended, bearings=bearings)

    def emitter(self) -> Emitter:
        """Return them as an emitter."""
        return Emitter(
            **self._keys(),
            first_ns=self.start_ns,
            last_ns=self.end_ns,
            transmissions=self._transmissions,
        )

    def _keys(self) -> dict[str, Any]:
        channel = max(self._channels, key=attrgetter("time_s"))
        level_dbfs = round(10 * log10(self._power / self._time_s), 1) if self._power else None
        hops_hz = sorted(round(one.frequency_hz, 1) for one in self._channels)
        return (
            max(self._directions, key=attrgetter("time_s")).keys()
            | self._rhythm
            | {name: getattr(self._traits, name) for name in ("modulation", *_FIGURES)}
            | {
                "identity": self._identity,
                "decoded": list(self._decoded),
                "obw_hz": self._traits.obw_hz or round(channel.bandwidth_hz),
                "time_ns": (self.start_ns + self.end_ns) // 2,
                "duration_s": (self.end_ns - self.start_ns) / 1e9,
                "on_air_s": self._on_air_ns / 1e9,
                "frequency_hz": round(channel.frequency_hz, 1),
                "bandwidth_hz": round(channel.bandwidth_hz, 1),
                "channel": channel.name,
                "hops_hz": hops_hz if self.hops and len(hops_hz) > 1 else None,
                "snr_db": round(10 * log10(self._snr / self._time_s + 1e-30), 2),
                "level_dbfs": level_dbfs,
            }
        )


class Roll:
    """Sums up bearings by emitter, and what is withheld by reason and frequency."""

    def __init__(self) -> None:
        self._summaries: dict[object, Summary] = {}

    def add(self, bearing: Bearing) -> None:
        """Take the next bearing."""
        channel = round(bearing.frequency_hz / _WITHHELD_STEP_HZ) if bearing.withheld else 0
        key = bearing.station, bearing.emitter, bearing.withheld, channel
        if "echo" in bearing.flags:
            return
        if summary := self._summaries.pop(key, None):
            summary.add(bearing)
        self._summaries[key] = summary or Summary(bearing)
        if len(self._summaries) > _MOST_ROWS:
            del self._summaries[next(iter(self._summaries))]

    def describe(self, transmission: Transmission) -> None:
        """Take a transmission whose bearings have been added already, if under its own number."""
        if summary := self._summaries.get((transmission.station, transmission.emitter, None, 0)):
            summary.describe(transmission)
        if transmission.heard_as and transmission.ended:
            self.add(transmission)
            stale = transmission.station, transmission.heard_as, None, 0
            if (old := self._summaries.get(stale)) and old.start_ns >= span_ns(transmission)[0]:
                del self._summaries[stale]

    def emitters(self) -> list[Emitter]:
        """Return them in order of frequency."""
        return sorted(
            (one.emitter() for one in self._summaries.values()), key=attrgetter("frequency_hz")
        )

    def transmissions(self) -> list[Transmission]:
        """Return each as if it were one transmission."""
        return [one.transmission(ended=True) for one in self._summaries.values()]
