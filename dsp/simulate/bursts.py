"""The bursts in which ships and aircraft tell their place: AIS (ITU-R M.1371), and ADS-B."""

from collections.abc import Iterable
from math import acos, cos, floor, pi, radians

import numpy as np

from dsp.simulate.keyed import smoothed
from dsp.types import Complexes, Integers

AIS_BAUD = 9600.0
_KNOT_M_S, _FOOT_M = 1852 / 3600, 0.3048
_FLAG = [0, 1, 1, 1, 1, 1, 1, 0]
_PREAMBLE = [1, 0, 1, 0, 0, 0, 0, 1, 0, 1, 0, 0, 0, 0, 0, 0]  # In half microseconds.
_CPR_STEPS = 1 << 17


def _bits(fields: Iterable[tuple[int, int]]) -> list[int]:
    """Return the bits of some values, each of which is given with its width."""
    return [value >> shift & 1 for value, width in fields for shift in reversed(range(width))]


def _remainder(bits: Iterable[int], polynomial: int, width: int, register: int = 0) -> int:
    for bit in bits:
        register = register << 1 & (1 << width) - 1 ^ polynomial * (bit ^ register >> width - 1)
    return register


def ais_report(
    mmsi: int, place: tuple[float, float], speed_m_s: float, course_deg: float, second: int
) -> list[int]:
    """Return the bits of a position report, type 1, for a fix in that second of the minute."""
    latitude, longitude = (round(600_000 * one) for one in place)
    speed, course = min(round(10 * speed_m_s / _KNOT_M_S), 1022), round(10 * course_deg) % 3600
    head = [(1, 6), (0, 2), (mmsi, 30), (0 if speed else 5, 4), (-128, 8), (speed, 10), (1, 1)]
    return _bits(
        [*head, (longitude, 28), (latitude, 27), (course, 12), (511, 9), (second, 6), (0, 25)]
    )


def ais_burst(message: list[int], rate_hz: float) -> Complexes:
    """Return a message in its HDLC frame, as GMSK."""
    sent = np.reshape(message, (-1, 8))[:, ::-1].ravel().tolist()
    stuffed, ones = [], 0
    for bit in sent + _bits([(~_remainder(sent, 0x1021, 16, 0xFFFF), 16)]):
        ones = bit * (ones + 1)
        stuffed += [bit] + [0] * (ones == 5)
        ones %= 5
    frame = np.array([0, 1] * 15 + _FLAG + stuffed + _FLAG + [1] * 4)
    steps = smoothed(1.0 - 2 * (np.cumsum(1 - frame) % 2), 0.4, 16) / 64
    bit = np.arange(round(len(frame) * rate_hz / AIS_BAUD)) * AIS_BAUD / rate_hz
    turns = np.interp(bit, np.arange(len(steps)) / 16, np.cumsum(steps)).astype(np.float32)
    edge = np.clip(np.minimum(bit, len(frame) - bit) / 3, 0, 1).astype(np.float32)
    return np.sin(np.float32(pi / 2) * edge) ** 2 * np.exp(np.complex64(2j * pi) * turns)


def _zones(latitude_deg: float) -> int:
    """Return the number of zones of longitude, which DO-260B calls NL."""
    inner = 1 - (1 - cos(pi / 30)) / cos(radians(latitude_deg)) ** 2
    return min(floor(2 * pi / acos(inner)), 59) if inner > -1 else 1


def adsb_position(icao: int, place: tuple[float, float], height_m: float, odd: int) -> list[int]:
    """Return the bits of an airborne position, in compact position reporting."""
    zone_deg = 360 / (60 - odd)
    latitude = round(_CPR_STEPS * place[0] / zone_deg)
    zones = max(_zones(latitude * zone_deg / _CPR_STEPS) - odd, 1)
    longitude = round(_CPR_STEPS * place[1] * zones / 360)
    steps = min(round((height_m / _FOOT_M + 1000) / 25), 2047)
    head = [(17, 5), (5, 3), (icao, 24), (11, 5), (0, 3), (steps >> 4, 7), (1, 1), (steps, 4)]
    bits = _bits([*head, (0, 1), (odd, 1), (latitude, 17), (longitude, 17)])
    return bits + _bits([(_remainder(bits, 0xFFF409, 24), 24)])


def adsb_burst(message: list[int], rate_hz: float, late: float) -> Complexes:
    """Return a Mode S reply through a receiver's filter. It is `late` by a share of a sample."""
    chips: Integers = np.append(_PREAMBLE, np.c_[message, 1 - np.array(message)])
    count = round(len(chips) * 0.5e-6 * rate_hz) + 16
    hertz = np.fft.fftfreq(count, 1 / rate_hz)
    middles_s = (np.flatnonzero(chips) + 0.5) * 0.5e-6 + (8 + late) / rate_hz
    lines = np.exp(-2j * pi * np.outer(hertz, middles_s)).sum(axis=1) * np.sinc(0.5e-6 * hertz)
    return np.fft.ifft(lines * 0.5e-6 * rate_hz)
