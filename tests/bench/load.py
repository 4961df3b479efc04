"""The benchmark's load: 16 signals on the full-wave roof array, and its calibration."""

import json
import shutil

import numpy as np

from tests.support import ARRAYS, CENTER_HZ, RATE_HZ, gonio

BANDWIDTH_HZ = 25e3
_SETTINGS = '[calibration]\nfile = "roof.cal"\n'


def emitters(count):
    """Return the offsets and azimuths of signals spread evenly over the band."""
    return np.linspace(-1.05e6, 1.05e6, count), (np.arange(count) * 137.5 + 11) % 360


def prepare(folder, count, rate_hz=RATE_HZ, echoes=False):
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
        echo = f"azimuth_deg = {azimuth + 70}, delay_s = 1e-6, phase_deg = {azimuth * 7}"
        scene += f"echo = [{{ {echo} }}]\n" * echoes
    (folder / "scene.toml").write_text(scene)
    (folder / "station.toml").write_text(station + _SETTINGS)
    (folder / "roof.cal").unlink(missing_ok=True)
    sweep = ARRAYS / "roof5" / "sweep.csv"
    done = gonio(
        "calibrate", "sweep", sweep, "--config=station.toml", "--output=roof.cal", cwd=folder
    )
    done.check_returncode()


def as_bytes(samples, level):
    """Return (channels, time) as a KrakenSDR's dongles give it, with `level` at 20 counts."""
    parts = np.ascontiguousarray(samples).view(np.float32) * (20 / level) + 128
    return parts.clip(0, 255).astype(np.uint8).view(np.uint16)


def record(path, blocks, level):
    """Write 8-bit SigMF."""
    with path.with_suffix(".sigmf-data").open("wb") as file:
        for block in blocks:
            as_bytes(block.samples, level).T.copy().tofile(file)
    header = {"core:datatype": "cu8", "core:version": "1.2.0", "core:num_channels": 5}
    header["core:sample_rate"] = block.sample_rate_hz
    captures = [{"core:sample_start": 0, "core:frequency": CENTER_HZ}]
    path.with_suffix(".sigmf-meta").write_text(json.dumps({"global": header, "captures": captures}))


def error_deg(bearings, count):
    """Return each bearing's error."""
    offsets_hz, azimuths = emitters(count)
    frequency_hz, azimuth = np.array([(b["frequency_hz"], b["azimuth_deg"]) for b in bearings]).T
    nearest = np.abs(frequency_hz[:, None] - CENTER_HZ - offsets_hz).argmin(axis=1)
    return (azimuth - azimuths[nearest] + 180) % 360 - 180
