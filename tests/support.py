"""Test signals and tables, made with plain numpy and none of Gonio's own simulator."""

import json
import os
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import msgspec
import numpy as np
import psutil
import pytest
from hypothesis import strategies as st

from receiver.calibrate.sweep import Options, calibrate_sweep
from receiver.client import Bearing
from receiver.config import Config, load_config
from receiver.model.block import Block
from receiver.pipeline.offline import Pipeline
from receiver.wire.sockets import free_port
from tests import forked

ROOT = Path(__file__).resolve().parent.parent
ARRAYS = ROOT / "tests" / "data" / "arrays"
GONIO = [sys.executable, "-P", "-m", "tools"]
CENTER_HZ, RATE_HZ = 433.92e6, 2.4e6
EFFORT = int(os.environ.get("GONIO_EFFORT", "1"))
"""How many times the usual trials to make. The qualification raises it."""


def recordings(name):
    """Return a folder of public measurements, which live beside the project."""
    folder = ROOT.parent / "shared" / "recordings" / name
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no ../shared/recordings/{name}")
    return folder


def ring(elements, radius_m=0.2):
    angles = 2 * np.pi * np.arange(elements) / elements
    return radius_m * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])


RING5 = ring(5)


def wave(positions, azimuth_deg, frequency_hz=CENTER_HZ, elevation_deg=0.0):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    toward = [np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation)]
    toward = np.array([*toward, np.sin(elevation)])
    return np.exp(2j * np.pi * frequency_hz / 299792458 * (np.asarray(positions) @ toward))


def off_by(azimuth_deg, truth_deg):
    return (np.asarray(azimuth_deg) - truth_deg + 180) % 360 - 180


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def read_table(path):
    """Return a sweep table's frequencies, azimuths, elevations and responses."""
    table = np.genfromtxt(path, delimiter=",", names=True)
    names = table.dtype.names
    channels = [name[:-3] for name in names if name.endswith("_re")]
    rows = np.column_stack([table[f"{c}_re"] + 1j * table[f"{c}_im"] for c in channels])
    elevation = table["elevation_deg"] if "elevation_deg" in names else np.zeros(len(rows))
    return table["frequency_hz"], table["azimuth_deg"], elevation, rows


class Air:
    """Unit noise in each channel, to which signals are added."""

    def __init__(self, channels=5, samples=250_000, rate_hz=RATE_HZ, center_hz=CENTER_HZ, seed=0):
        self.rng = np.random.default_rng(seed)
        self.rate_hz, self.center_hz = rate_hz, center_hz
        self.time_s = np.arange(samples) / rate_hz
        self.offsets_hz = np.fft.fftfreq(samples, 1 / rate_hz)
        self.samples = self.noise(channels, samples)

    def noise(self, *shape):
        parts = self.rng.standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)
        return parts.view(np.complex64)[..., 0]

    def signal(self, offset_hz, bandwidth_hz, snr_db, kind="noise"):
        """Return a waveform whose SNR, within the bandwidth, is as given."""
        turns = offset_hz * self.time_s + self.rng.random()
        if kind == "noise":
            inside = np.abs(self.offsets_hz - offset_hz) <= bandwidth_hz / 2
            signal = np.fft.ifft(self.noise(len(inside)) * inside)
        elif kind == "fm":
            tone_hz = bandwidth_hz / self.rng.uniform(8, 14)
            swing = (bandwidth_hz / 2 / tone_hz - 1) * np.sin(2 * np.pi * tone_hz * self.time_s)
            signal = np.exp(2j * np.pi * turns + 1j * swing)
        else:
            signal = np.exp(2j * np.pi * turns)
        return (
            signal * np.sqrt(10 ** (snr_db / 10) * bandwidth_hz / self.rate_hz) / rms(abs(signal))
        )

    def add(self, response, offset_hz, bandwidth_hz=25e3, snr_db=20, kind="noise", envelope=1):
        signal = self.signal(offset_hz, bandwidth_hz, snr_db, kind) * envelope
        self.samples += np.outer(response / rms(abs(response)), signal)
        return self

    def arrive(self, azimuth_deg, offset_hz, *args, positions=RING5, **kwargs):
        """Add a plane wave on an ideal array."""
        response = wave(positions, azimuth_deg, self.center_hz + offset_hz)
        return self.add(response, offset_hz, *args, **kwargs)

    def filter(self, gain):
        """Pass everything through a filter, given as a function of the offset in sample rates."""
        spectrum = np.fft.fft(self.samples) * gain(self.offsets_hz / self.rate_hz)
        self.samples = np.fft.ifft(spectrum).astype(np.complex64)
        return self

    def block(self):
        return Block(0, 0, self.center_hz, self.rate_hz, self.samples)

    def bearings(self, config=None, calibration=None):
        pipeline = Pipeline(config or station(), [calibration] if calibration else [])
        return [bearing for batch in pipeline.run([self.block()]) for bearing in batch]

    def transmissions(self, config=None):
        results = Pipeline(config or station()).results([self.block()])
        return [one for some in results for one in some.transmissions if one.ended]

    def save(self, path, **extra):
        """Write SigMF, and return the metadata's path."""
        self.samples.T.astype("<c8").tofile(path.with_suffix(".sigmf-data"))
        header = {
            "core:datatype": "cf32_le",
            "core:version": "1.2.0",
            "core:sample_rate": self.rate_hz,
            "core:num_channels": len(self.samples),
        }
        captures = [{"core:sample_start": 0, "core:frequency": self.center_hz}]
        meta = path.with_suffix(".sigmf-meta")
        meta.write_text(json.dumps({"global": header, "captures": captures, **extra}))
        return meta


def station(positions=RING5, heading_deg=0.0, **estimator):
    table = {
        "array": {"positions_m": np.asarray(positions).tolist()},
        "station": {"heading_deg": heading_deg},
        "estimator": estimator,
    }
    return msgspec.convert(table, Config)


@cache
def calibrated(name, **options):
    """Return a full-wave array's config, and the calibration from its sweep."""
    config = load_config(ARRAYS / name / "station.toml")
    return config, calibrate_sweep(
        ARRAYS / name / "sweep.csv", config, Options(**options)
    ).calibration


def endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def gonio(*arguments, cwd=None):
    words = [*map(str, arguments)]
    if EFFORT == 1:
        return forked.run(words, cwd, 300)
    return subprocess.run(
        [*GONIO, *words], capture_output=True, text=True, cwd=cwd, timeout=300, check=False
    )


def assert_refused(result, *words):
    """Check for bad input's exit status and its one line, with these words in it."""
    assert result.returncode == 2, result.stderr
    assert len(result.stderr.splitlines()) == 1, result.stderr
    for word in words:
        assert word in result.stderr


def gone(processes):
    """Wait for processes to end, and say whether they did."""
    deadline = time.monotonic() + 20
    while time.monotonic() < deadline:
        try:
            processes = [p for p in processes if p.is_running() and p.status() != "zombie"]
        except psutil.NoSuchProcess:
            continue
        if not processes:
            return True
        time.sleep(0.05)
    return False


def assert_resumes(station, count=5):
    """Check that every bearing, old or new, is near azimuth 77, and new ones come."""
    since_ns, fresh = time.time_ns(), []
    for message in station.messages(40):
        if isinstance(message, Bearing):
            assert abs(off_by(message.azimuth_deg, 77)) < 1, message
            fresh += [message] * (message.time_ns > since_ns + 3e8)
            if len(fresh) == count:
                return fresh
    raise AssertionError(f"no bearings: {station.status}\n{station.log}")


@st.composite
def mangled(draw, content):
    """Draw `content` with a few bytes cut out, and a few put in their place."""
    start = draw(st.integers(0, len(content)))
    patch = draw(st.binary(max_size=4) | st.text('[]{}=:."-,\n0e', max_size=4).map(str.encode))
    return content[:start] + patch + content[start + draw(st.integers(0, 8)) :]


def row_by_row(config, calibration, hertz, rows, snr_db=40):
    """Return one bearing for each response."""
    bearings = []
    for seed, (frequency, row) in enumerate(zip(hertz, rows, strict=True)):
        air = Air(len(row), 20_000, 1e6, frequency - 2e5, seed).add(row, 2e5, 50e3, snr_db)
        (bearing,) = air.bearings(config, calibration)
        bearings.append(bearing)
    return bearings


def errors_of(bearings, azimuths):
    return off_by([bearing.azimuth_deg for bearing in bearings], azimuths)
