"""Stations and emitters on WGS84, by geographiclib and none of Gonio's own geodesy."""

import json

import numpy as np
from geographiclib.geodesic import Geodesic

from receiver.client import Bearing

EARTH = Geodesic.WGS84
TOWN = (48.1, 11.5)
START_NS = 1_800_000_000 * 10**9


def go(place, bearing_deg, range_m):
    line = EARTH.Direct(*place, bearing_deg, range_m)
    return line["lat2"], line["lon2"]


def toward(start, end):
    return EARTH.Inverse(*start, *end)["azi1"] % 360


def east_north(origin, place):
    line = EARTH.Inverse(*origin, *place)
    angle = np.radians(line["azi1"])
    return line["s12"] * np.array([np.sin(angle), np.cos(angle)])


def bearing(name, place, bearing_deg, sigma_deg=1.0, time_s=0.0, hertz=433.92e6, **more):
    known = {"duration_s": 0.1, "bandwidth_hz": 12e3, "elevation_deg": 0.0, "snr_db": 20.0}
    known |= {"azimuth_deg": float(-bearing_deg % 360), "calibration": None, "sector": None}
    return Bearing(
        station=name,
        time_ns=START_NS + round(time_s * 1e9),
        frequency_hz=float(hertz),
        bearing_deg=float(bearing_deg % 360),
        sigma_deg=float(sigma_deg),
        latitude_deg=place and place[0],
        longitude_deg=place and place[1],
        **known | more,
    )


def bound_m2(places, sigmas_deg, truth):
    """Return the Cramér-Rao bound on east and north, from numerical slopes of geodesics."""
    steps = [(go(truth, course, 1), go(truth, course, -1)) for course in (90, 0)]
    slopes = np.array(
        [[((toward(p, a) - toward(p, b) + 180) % 360 - 180) / 2 for a, b in steps] for p in places]
    ) / np.reshape(sigmas_deg, (-1, 1))
    return np.linalg.inv(slopes.T @ slopes)


def inside(fix, truth):
    east, north = east_north(fix.place, truth)
    tilt = np.radians(fix.major_bearing_deg)
    along, across = (
        east * np.sin(tilt) + north * np.cos(tilt),
        east * np.cos(tilt) - north * np.sin(tilt),
    )
    return np.hypot(along / fix.semi_major_m, across / fix.semi_minor_m) <= 1


def write_log(path, bearings):
    lines = (json.dumps({key: getattr(b, key) for key in b.__struct_fields__}) for b in bearings)
    path.write_text("".join(f"{line}\n" for line in lines))
    return path
