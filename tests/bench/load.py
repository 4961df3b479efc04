"""The benchmark's load: 16 signals on the full-wave roof array, and its calibration."""

import shutil

import numpy as np

from tests.support import ARRAYS, CENTER_HZ, RATE_HZ, gonio

BANDWIDTH_HZ = 25e3
_SETTINGS = '[calibration]\nfile = "roof.cal"\n[estimator]\ncoherent = true\n'


def emitters(count):
    """Return the offsets and azimuths of signals spread evenly over the band."""
    return np.linspace(-1.05e6, 1.05e6, count), (np.arange(count) * 137.5 + 11) % 360


def prepare(folder, count, rate_hz=RATE_HZ):
    """Write scene.toml, station.toml and roof.cal into a folder."""
    shutil.copy(ARRAYS / "roof5" / "truth.csv", folder)
    station = (ARRAYS / "roof5" / "station.toml").read_text()
    scene = f"center_hz = {CENTER_HZ}\nsample_rate_hz = {rate_hz}\n"
    scene += station[station.index("[array]") :] + '[antenna]\nkind = "table"\nfile = "truth.csv"\n'
    for offset_hz, azimuth in zip(*emitters(count), strict=True):
        scene += (
            f"[[emitter]]\nfrequency_hz = {CENTER_HZ + offset_hz}\nazimuth_deg = {azimuth}\n"
            f"bandwidth_hz = {min(BANDWIDTH_HZ, 1.2e6 / count)}\n"
        )
    (folder / "scene.toml").write_text(scene)
    (folder / "station.toml").write_text(station + _SETTINGS)
    (folder / "roof.cal").unlink(missing_ok=True)
    sweep = ARRAYS / "roof5" / "sweep.csv"
    done = gonio(
        "calibrate", "sweep", sweep, "--config=station.toml", "--output=roof.cal", cwd=folder
    )
    done.check_returncode()


def error_deg(bearings, count):
    """Return each bearing's error."""
    offsets_hz, azimuths = emitters(count)
    frequency_hz, azimuth = np.array([(b["frequency_hz"], b["azimuth_deg"]) for b in bearings]).T
    nearest = np.abs(frequency_hz[:, None] - CENTER_HZ - offsets_hz).argmin(axis=1)
    return (azimuth - azimuths[nearest] + 180) % 360 - 180
