"""Feeds three stations' samples block by block, and crosses their bearings."""

import math

import numpy as np

import gonio

TRANSMITTER = 48.140, 11.580
ROOFS = {"north": (48.160, 11.570), "east": (48.135, 11.610), "west": (48.125, 11.550)}
TUNING = {"center_hz": 433.92e6, "sample_rate_hz": 200e3}

bearings = []
for seed, (name, (latitude, longitude)) in enumerate(ROOFS.items()):
    east = (TRANSMITTER[1] - longitude) * math.cos(math.radians(latitude))
    compass_deg = math.degrees(math.atan2(east, TRANSMITTER[0] - latitude))
    # Each array's +x points north, and azimuths run the other way round from the compass.
    emitter = {"frequency_hz": 433.97e6, "azimuth_deg": -compass_deg, "snr_db": 5}
    array = {"shape": "ring", "elements": 5, "radius_m": 0.2}
    band = gonio.simulate({**TUNING, "array": array, "emitter": [emitter], "seed": seed}, 0.5)

    stream = gonio.Stream(positions_m=band.positions_m, **TUNING)
    for block in np.array_split(band.samples, 20, axis=1):
        for bearing in stream.feed(block):
            bearing.station = name
            bearings.append(bearing)

(fix,) = gonio.locate(bearings, stations=ROOFS)
print(f"at {fix.latitude_deg:.3f}, {fix.longitude_deg:.3f}, within {fix.semi_major_m:.0f} m")
