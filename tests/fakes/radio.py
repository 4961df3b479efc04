"""Builds the fake SoapySDR driver, and makes the world that its devices hear."""

import atexit
import json
import os
import shutil
import subprocess
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from tests.support import CENTER_HZ, RING5, Air, wave

FIELDS = (
    *("length", "channels", "most_offset", "noise_on_s", "noise_off_s", "noise_stuck"),
    *("drift_deg", "drift_deg_per_s", "drift_from_s", "boost", "has_pps", "can_undither"),
    *("gain_turn", "noise_db_per_ghz", "usbfs_mb", "old_boost", "boost_from_s"),
    *("has_ubx", "lacks_meta_key"),
)
FAULTS = ("overflows", "stalled", "hung", "unplugged", "crashes", "slips", "lost_buffers")
OFFSET_HZ, AZIMUTH_DEG = 100e3, 77
NOISE_SOURCE = '[alignment]\nreference = "noise"\nsetting = "biastee"\n'
_LENGTH = 2**20


@cache
def _build():
    folder = tempfile.mkdtemp(prefix="gonio-driver-")
    atexit.register(shutil.rmtree, folder)
    source, plugin = Path(__file__).with_name("driver.cpp"), f"{folder}/libgonio_fake.so"
    command = ["g++", "-std=c++17", "-O2", "-shared", "-fPIC", source, "-o", plugin, "-lSoapySDR"]
    if not shutil.which("g++"):
        return None, "no g++"
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode and "SoapySDR/Device.hpp: No such file" in done.stderr:
        return None, "no libsoapysdr-dev"
    assert done.returncode == 0, done.stderr
    return folder, ""


def require_driver():
    """Put the driver on SoapySDR's path, or skip the test; in CI, fail it."""
    folder, lack = _build()
    if folder is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"cannot build the driver: {lack}")
    os.environ["SOAPY_SDR_PLUGIN_PATH"] = folder


class World:
    """One emitter, a noise source 15 dB above the receivers' own noise, and their faults.

    Dongles have delays and ripple of their own. Channels of the other kinds are alike.
    """

    def __init__(self, folder, kind="rtlsdr", devices=5, positions=RING5, rate_hz=600e3, more=None):
        require_driver()
        self.path, self.kind, self.devices = folder / "world", kind, devices
        self.positions, self.rate_hz = np.asarray(positions), rate_hz
        channels = len(positions)
        air = Air(channels, _LENGTH, rate_hz).add(
            wave(positions, AZIMUTH_DEG, CENTER_HZ + OFFSET_HZ), OFFSET_HZ
        )
        if more:
            more(air)
        noise = Air(channels, _LENGTH, rate_hz, seed=1).add(np.ones(channels), 0, rate_hz, 15)
        delays, ripple = air.rng.uniform(0, 3, (channels, 1)), 0.05 * air.noise(channels, 1)
        for table in (air, noise) if kind == "rtlsdr" else ():
            table.filter(lambda f: np.exp(ripple * np.cos(2 * np.pi * f) - 2j * np.pi * delays * f))
        tables = np.float32(0.02) * np.array([air.samples, noise.samples], np.complex64)
        self.path.write_bytes(bytes(4096) + tables.tobytes())
        self._values = np.memmap(self.path, float, shape=512)
        self.set(length=_LENGTH, channels=channels, most_offset=round(rate_hz / 24), boost=1)
        self.set(has_pps=1, can_undither=1, gain_turn=0.03, usbfs_mb=16)

    def set(self, **values):
        if "boost" in values:  # The air changes at one moment for every device.
            self.set(old_boost=self.get("boost"), boost_from_s=time.monotonic() + 0.01)
        for name, value in values.items():
            self._values[FIELDS.index(name)] = value

    def get(self, name):
        return self._values[FIELDS.index(name)]

    def fault(self, device, name, change=1):
        """Add to one of a device's `FAULTS`."""
        self._values[len(FIELDS) + device * len(FAULTS) + FAULTS.index(name)] += change

    def drift(self, deg_per_s):
        """Turn the last channel's phase at this rate from now on, and the others in proportion."""
        now = time.monotonic()
        turned = self.get("drift_deg_per_s") * (now - self.get("drift_from_s"))
        self.set(
            drift_deg=self.get("drift_deg") + turned, drift_from_s=now, drift_deg_per_s=deg_per_s
        )

    def device_strings(self):
        count = len(self.positions) // self.devices
        return [
            f"driver=gonio_fake,world={self.path},kind={self.kind},channels={count},serial={serial}"
            for serial in range(self.devices)
        ]

    def config(self, publish, source="", rest=NOISE_SOURCE, tuning=f"center_hz = {CENTER_HZ}"):
        """Write a station's config beside the world, and return its path."""
        path = self.path.with_name("station.toml")
        path.write_text(
            f'[array]\npositions_m = {self.positions.tolist()}\n[publish]\nendpoint = "{publish}"\n'
            f'[source]\nkind = "soapy"\nquirks = "{self.kind}"\n'
            f"devices = {json.dumps(self.device_strings())}\n"
            f"channels = {list(range(len(self.positions) // self.devices))}\n"
            f"{tuning}\nsample_rate_hz = {self.rate_hz}\ngain_db = 20\n{source}\n{rest}"
        )
        return path
