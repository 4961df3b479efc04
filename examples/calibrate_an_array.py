"""Calibrates five coupled dipoles beside a pole, from a transmitter at known azimuths."""

import numpy as np
from matplotlib import pyplot

import gonio

FREQUENCY_HZ = 433.94e6
TUNING = {"center_hz": 433.92e6, "sample_rate_hz": 100e3}
ANGLES = np.radians(np.arange(0, 360, 72))
POSITIONS_M = 0.2 * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


def measure(azimuth_deg):
    """Stands for your radio: it returns (channels, time) with the transmitter at an azimuth."""
    emitter = {"frequency_hz": FREQUENCY_HZ, "azimuth_deg": azimuth_deg, "snr_db": 35}
    antenna = {"kind": "dipoles", "poles_m": [[0.7, 0.3]]}
    scene = {**TUNING, "antenna": antenna, "emitter": [emitter], "seed": int(azimuth_deg)}
    return gonio.simulate(scene, 0.1, positions_m=POSITIONS_M).samples


# The array's response to one transmitter is the strongest direction among its samples.
azimuths = np.arange(0, 360, 6)
responses = [np.linalg.svd(measure(one), full_matrices=False)[0][:, 0] for one in azimuths]
calibration = gonio.calibrate(
    responses, azimuth_deg=azimuths, frequency_hz=FREQUENCY_HZ, positions_m=POSITIONS_M
)
gonio.save_calibration(calibration, "roof.cal")

samples, (figure, (upper, lower)) = measure(153), pyplot.subplots(2, layout="constrained")
for name, used in ("uncalibrated", None), ("calibrated", "roof.cal"):
    station = {"positions_m": POSITIONS_M, "calibration": used, **TUNING}
    bearing = gonio.estimate(samples, **station)[0]
    print(f"{name}: azimuth {bearing.azimuth_deg:.1f} ± {bearing.sigma_deg:.1f}; the truth is 153")
    gonio.plot_music(samples, frequency_hz=FREQUENCY_HZ, axes=upper, **station).legend()
gonio.plot_calibration(calibration, axes=lower)
figure.savefig("calibration.png")
