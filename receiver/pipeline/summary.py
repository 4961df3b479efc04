"""Many bearings of one emitter, as one."""

from collections import Counter
from math import log10, sqrt
from operator import attrgetter
from typing import Any

from msgspec.structs import astuple

from receiver.model.messages import Bearing, Emitter, Transmission
from receiver.pipeline.smoothing import turn

HANG_NS = 200_000_000
"""A silence this long ends a transmission. The pauses within one press of a key are shorter."""
_ECHO_S = 1.0  # An echo's error is taken to last this long.
_ALWAYS_LASTS = 0.2  # Of the variance: an echo from one side pulls one way, whatever its phase.
_WITHHELD_STEP_HZ, _MOST_ROWS = 12_500, 100_000


def span_ns(bearing: Bearing) -> tuple[int, int]:
    """Return when a bearing's samples start and end."""
    half_ns = round(bearing.duration_s * 5e8)
    return bearing.time_ns - half_ns, bearing.time_ns + half_ns


class Summary:
    """Weights bearings by their inverse variance, which uses every sample as well as it can be.

    Noise averages out. So does the part of the other errors that is seen to change, as echoes do
    when either end moves.
    """

    def __init__(self, first: Bearing) -> None:
        self.start_ns = self.end_ns = span_ns(first)[0]
        self._last, self._on_air_ns, self._transmissions = first, 0, 1
        self._angles = first.azimuth_deg, first.bearing_deg
        """The mean so far, about which the circle is opened."""
        self._weight = self._elevation = self._misfit = self._noise = self._lasting = (
            self._spread
        ) = 0.0
        self._time_s = self._frequency = self._width = self._snr = 0.0
        self._flags: Counter[str] = Counter()
        self.add(first)

    def add(self, bearing: Bearing) -> None:
        """Take the next bearing."""
        start_ns, end_ns = span_ns(bearing)
        self._transmissions += start_ns - self.end_ns > HANG_NS
        if isinstance(bearing, Transmission):
            self._on_air_ns += round(1e9 * bearing.on_air_s)
        else:
            self._on_air_ns += max(end_ns - max(start_ns, self.end_ns), 0)
        self.start_ns, self.end_ns = min(self.start_ns, start_ns), max(self.end_ns, end_ns)
        variance, noise = bearing.sigma_deg**2 + 1e-12, (bearing.sigma_noise_deg or 0.0) ** 2
        weight, length_s = 1 / variance, bearing.duration_s + 1e-9
        self._weight += weight
        share, (azimuth, compass) = weight / self._weight, self._angles
        self._angles = (
            azimuth + share * turn(bearing.azimuth_deg - azimuth),
            compass + share * turn(bearing.bearing_deg - compass),
        )
        self._noise += weight**2 * noise
        self._lasting += weight * sqrt(max(variance - noise, 0))
        # Welford's sum of squares, less what noise alone would put there.
        self._spread += weight * (1 - share) * (turn(bearing.bearing_deg - compass) ** 2 - noise)
        self._elevation += weight * bearing.elevation_deg
        self._misfit += weight * bearing.misfit
        self._time_s += length_s
        self._frequency += length_s * bearing.frequency_hz
        self._width += length_s * bearing.bandwidth_hz
        self._snr += length_s * 10 ** (min(bearing.snr_db, 300) / 10)
        for flag in bearing.flags:
            self._flags[flag] += weight  # type: ignore[assignment]
        self._last = bearing

    def transmission(self, *, ended: bool) -> Transmission:
        """Return the bearings so far as a transmission."""
        return Transmission(**self._keys(), ended=ended)

    def emitter(self) -> Emitter:
        """Return them as an emitter."""
        return Emitter(
            **self._keys(),
            first_ns=self.start_ns,
            last_ns=self.end_ns,
            transmissions=self._transmissions,
        )

    def _keys(self) -> dict[str, Any]:
        weight, time_s, last = self._weight, self._time_s, self._last
        noise_deg, (azimuth, compass) = sqrt(self._noise) / weight, self._angles
        lasting, changing = (self._lasting / weight) ** 2, max(self._spread / weight, 0)
        lasting = max(lasting - changing, _ALWAYS_LASTS * lasting) + changing / (
            1 + time_s / _ECHO_S
        )
        mirror = last.mirror_azimuth_deg
        return dict(zip(Bearing.__struct_fields__, astuple(last), strict=False)) | {
            "time_ns": (self.start_ns + self.end_ns) // 2,
            "duration_s": (self.end_ns - self.start_ns) / 1e9,
            "on_air_s": self._on_air_ns / 1e9,
            "frequency_hz": round(self._frequency / time_s, 1),
            "bandwidth_hz": round(self._width / time_s, 1),
            "azimuth_deg": azimuth % 360 % 360,
            "bearing_deg": compass % 360 % 360,
            "mirror_azimuth_deg": mirror and (mirror + last.azimuth_deg - azimuth) % 360,
            "elevation_deg": self._elevation / weight,
            "sigma_deg": sqrt(noise_deg**2 + lasting),
            "sigma_noise_deg": noise_deg,
            "snr_db": round(10 * log10(self._snr / time_s + 1e-30), 2),
            "misfit": round(self._misfit / weight, 5),
            "flags": [flag for flag, raised in self._flags.items() if raised > weight / 4],
        }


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

    def emitters(self) -> list[Emitter]:
        """Return them in order of frequency."""
        return sorted(
            (one.emitter() for one in self._summaries.values()), key=attrgetter("frequency_hz")
        )

    def transmissions(self) -> list[Transmission]:
        """Return each as if it were one transmission."""
        return [one.transmission(ended=True) for one in self._summaries.values()]
