"""Links through ray-traced streets, turned into samples with plain numpy."""

from functools import cache

import numpy as np

from tests.fleet import START_NS, go
from tests.hard import _table, roof
from tests.support import CENTER_HZ, RING5, Air, calibrated, recordings, wave

CITIES = ("munich", "san_francisco")
_WAVELENGTH_M = 299792458 / CENTER_HZ


@cache
def city(name):
    """Return a city's places by kind, each (number, east, north, up), and its paths."""
    folder = recordings("../cities") / name
    places = np.genfromtxt(
        folder / "places.csv", delimiter=",", names=True, dtype=None, encoding="utf-8"
    )
    columns = np.column_stack([places[key] for key in ("number", "east_m", "north_m", "up_m")])
    by_kind = {kind: columns[places["kind"] == kind] for kind in ("mast", "street", "roof")}
    return by_kind, np.genfromtxt(folder / "paths.csv.gz", delimiter=",", names=True)


def link(name, mast, point):
    paths = city(name)[1]
    return paths[(paths["mast"] == mast) & (paths["point"] == point)]


def in_sight(name):
    """Return the links from each mast to the roofs that it sees."""
    places = city(name)[0]
    links = (link(name, mast, point) for mast in range(4) for point in places["roof"][:, 0])
    return [one for one in links if one["direct"].any()]


@cache
def _roof_terms():
    """Return the full-wave roof's response over the ideal one, as a Fourier series in azimuth."""
    azimuths = _table()[1]
    ratios = np.array([roof(one, CENTER_HZ)[:, 0] / wave(RING5, one) for one in azimuths])
    ratios = ratios * np.exp(-1j * np.angle(ratios.sum(axis=1)))[:, None]
    ratios /= np.sqrt(np.mean(np.abs(ratios) ** 2, axis=1))[:, None]
    return np.linalg.lstsq(_harmonics(azimuths), ratios, rcond=None)[0]


def _harmonics(azimuth_deg):
    return np.exp(1j * np.outer(np.radians(azimuth_deg), np.arange(-24, 25)))


def responses(azimuth_deg, elevation_deg, antenna):
    """Return (paths, channels) on the ring of five: `ideal`, or the full-wave `roof5`."""
    azimuth, level = np.radians(azimuth_deg), np.cos(np.radians(elevation_deg))
    toward = np.column_stack([np.cos(azimuth) * level, np.sin(azimuth) * level])
    ideal = np.exp(2j * np.pi / _WAVELENGTH_M * toward @ RING5[:, :2].T)
    return ideal if antenna == "ideal" else ideal * (_harmonics(azimuth_deg) @ _roof_terms())


def heard(paths, end, width_hz, antenna="roof5", seed=0, turn_deg=0.0, speed_m_s=0.0, rate_hz=None):
    """Return 0.1 s at one end of a link. A width of 0 is a carrier.

    The array's +x is `turn_deg` from east, and the point moves that way. A loss of 135 dB gives
    0 dB of SNR, and it is never more than 40.
    """
    rate_hz = rate_hz or (600e3 if width_hz > 20e3 else 150e3)
    air = Air(5, round(0.104 * rate_hz), rate_hz, CENTER_HZ - rate_hz / 4, seed)
    gains = 10 ** (paths["gain_db"] / 20) * np.exp(1j * np.radians(paths["phase_deg"]))
    loss_db = -10 * np.log10(np.sum(np.abs(gains) ** 2))
    kind = "noise" if width_hz else "tone"
    sent = air.signal(rate_hz / 4, width_hz or 12.5e3, min(135 - loss_db, 40), kind)
    delays_s = 1e-9 * (paths["delay_ns"] - paths["delay_ns"].min())
    turns = np.exp(-2j * np.pi * np.outer(delays_s, air.offsets_hz - rate_hz / 4))
    copies = np.fft.ifft(np.fft.fft(sent) * turns) * (gains * 10 ** (loss_db / 20))[:, None]
    if speed_m_s:
        ahead = np.cos(np.radians(paths["point_azimuth_deg"] - turn_deg))
        doppler_hz = (
            speed_m_s / _WAVELENGTH_M * ahead * np.cos(np.radians(paths["point_elevation_deg"]))
        )
        copies *= np.exp(2j * np.pi * np.outer(doppler_hz, air.time_s))
    arriving = paths[f"{end}_azimuth_deg"] - turn_deg, paths[f"{end}_elevation_deg"]
    air.samples += (responses(*arriving, antenna).T @ copies).astype(np.complex64)
    return air


ORIGIN = (48.14, 11.57)


def place_of(east_north_m):
    return go(ORIGIN, np.degrees(np.arctan2(*east_north_m[:2])), np.hypot(*east_north_m[:2]))


def lasting_gps_error(rng, count, size_m=3.0, seconds=30):
    """Return (count, 2) errors, a second apart, that wander over so many seconds."""
    keep, errors = np.exp(-1 / seconds), [rng.normal(0, size_m / 2**0.5, 2)]
    for _ in range(count - 1):
        errors.append(keep * errors[-1] + rng.normal(0, size_m * np.sqrt((1 - keep**2) / 2), 2))
    return np.array(errors)


def _bearings(air, calibrate, name, place, heading_deg, second):
    config, calibration = calibrated("roof5")
    found = air.bearings(config, calibration if calibrate else None)
    for one in found:
        one.station, (one.latitude_deg, one.longitude_deg) = name, place
        one.bearing_deg = (heading_deg - one.azimuth_deg) % 360
        one.time_ns, one.emitter = START_NS + second * 10**9, None
    return found


def lap(name, mast, seed=0):
    """Return an uncalibrated car's bearings of a mast, one integration a second."""
    street, found = city(name)[0]["street"], []
    steps = np.roll(street[:, 1:3], -1, axis=0) - np.roll(street[:, 1:3], 1, axis=0)
    fixes = street[:, 1:3] + lasting_gps_error(np.random.default_rng([seed, mast]), len(street))
    for second, (number, step, fix) in enumerate(zip(street[:, 0], steps, fixes, strict=True)):
        if len(paths := link(name, mast, number)):
            turn_deg = np.degrees(np.arctan2(step[1], step[0]))
            air = heard(paths, "point", 10e3, "roof5", second, turn_deg, 8.0, 50e3)
            found += _bearings(air, False, "car", place_of(fix), 90 - turn_deg, second)
    return found


def from_masts(name, point):
    """Return four calibrated masts' bearings of a point."""
    return [
        one
        for mast, *place in city(name)[0]["mast"]
        if len(paths := link(name, mast, point))
        for air in [heard(paths, "mast", 10e3, seed=int(point), rate_hz=50e3)]
        for one in _bearings(air, True, f"mast {mast:.0f}", place_of(place), 90, 0)
    ]
