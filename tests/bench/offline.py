"""The cost of `gonio estimate` and `gonio beam`, of the peer, and of starting."""

import json
import os
import subprocess
import sys
import time
from itertools import cycle, islice
from types import SimpleNamespace

import msgspec
import numpy as np
from pyargus import directionEstimation
from scipy.signal import decimate

from dsp.packed import unpack
from dsp.simulate.emitter import Emitter
from receiver.acquire.scene import build, load_scene
from tests.bench import load
from tests.bench.meter import CHANNELS, UNIT, cost, floor_s
from tests.evidence import Evidence, Result
from tests.mixes import mix
from tests.support import CENTER_HZ, GONIO, RATE_HZ, RING5, rms

_UNITS = {"short": 2, "tenth": 14, "long": 140}
_ROUNDS = 3
_ESTIMATE = "estimate", "--config=station.toml", "--format=jsonl"
_BEAM = "beam", "--config=station.toml", "--azimuth=11", "--output=beam.sigmf-meta"
_IMPORTS = "import msgspec, numpy, typer, zmq"

# pyArgus stores a 1 x 1 matrix as a number, which numpy refuses from version 2.4.
directionEstimation.np = SimpleNamespace(
    **{**vars(np), "abs": lambda x: np.abs(x).A1[0] if isinstance(x, np.matrix) else np.abs(x)}
)


def _record(folder, count, rate_hz=RATE_HZ, names=("short", "long"), echoes=False, emitters=None):
    """Write 8-bit recordings. The long one lasts a minute, and repeats 10 units of the scene."""
    load.prepare(folder, count, rate_hz, echoes)
    simulation = load_scene(folder / "scene.toml")
    if emitters:
        tables = json.loads(json.dumps(emitters, default=str))
        sent = msgspec.convert(tables, list[Emitter], dec_hook=lambda kind, value: kind(value))
        simulation = build(msgspec.structs.replace(simulation.scene, emitters=sent))
    blocks = list(simulation.blocks(0, 10 * UNIT / rate_hz))
    level = max(np.abs(one.samples.real).max() for one in blocks) / 5.5
    for name in names:
        wanted = round(len(blocks) * _UNITS[name] / 10)
        load.record(folder / name, islice(cycle(blocks), wanted), level)
    os.sync()


def _rounds(folder, command, count=_ROUNDS):
    """Return each round's floors a unit. A long recording less a short one leaves out start-up."""
    found = []
    for _ in range(count):
        ends = []
        for name in "short", "long":
            for old in folder.glob("beam.*"):
                old.unlink()
            with (folder / f"{name}.sigmf-data").open("rb") as file:
                while file.read(1 << 24):  # Into the page cache, so that no disk driver is counted.
                    pass
            ends.append(cost(folder, *command, f"{name}.sigmf-meta").floors)
        found.append((ends[1] - ends[0]) / (_UNITS["long"] - _UNITS["short"]))
    return found


def _at_most(requirement, limit, values, text, unit="FFT floors"):
    middle = np.median(values)
    plot = Evidence(text.format(middle), unit, {"": values}, "round", limits=[0, limit])
    return Result(requirement, middle <= limit, [plot])


def _error(folder, count):
    bearings = [json.loads(line) for line in (folder / "out.txt").read_text().splitlines()]
    return rms(load.error_deg(bearings, count))


def results(folder):
    """Yield each result. The first one's plot holds the floors of the usual load."""
    _record(folder, 16, names=_UNITS)
    cost(folder, *_ESTIMATE, "short.sigmf-meta")  # Brings the program into the page cache.
    usual = _rounds(folder, _ESTIMATE)
    floor_ms, floors = 1e3 * np.median([floor_s() for _ in range(21)]), np.median(usual)
    text = f"{{:.2f}} floors of {floor_ms:.1f} ms; {_error(folder, 16):.3f} degrees RMS"
    yield _at_most("5 channels, 2.4 MS/s, 16 signals: at most 4 floors", 4, usual, text)
    peer, error = _peer(folder, 16)
    text = f"{peer / floors:.0f} times; the peer takes {peer:.0f} floors, for {error:.2f} degrees"
    plot = Evidence(text, "FFT floors", {"": [floors, peer]}, "", ["Gonio", "peer"], log=True)
    yield Result("At least 100 times the peer's speed", peer >= 100 * floors, [plot])
    yield _length(folder)
    for method in "conventional", "mvdr":
        beam = _rounds(folder, (*_BEAM, f"--method={method}"), 3)
        yield _at_most(f"`gonio beam`, {method}: at most 6 floors", 6, beam, "{:.1f} floors")
    yield _start(folder)
    _record(folder, 100)
    many = _rounds(folder, _ESTIMATE)
    text = f"{{:.2f}} floors; {_error(folder, 100):.3f} degrees RMS"
    yield _at_most("100 signals: at most 5.5 floors", 5.5, many, text)
    _record(folder, 16, echoes=True)
    requirement = "16 signals, each with an echo to fit: at most 8 floors"
    yield _at_most(requirement, 8, _rounds(folder, _ESTIMATE), "{:.1f} floors")
    _record(folder, 0)
    empty = np.median(_rounds(folder, _ESTIMATE))
    _record(folder, 0, emitters=mix(0, 4.0)[0])
    requirement, text = (
        "Twelve real waveforms: at most twice an empty band",
        f"{{:.1f}} times {empty:.1f} floors",
    )
    yield _at_most(requirement, 2, _rounds(folder, _ESTIMATE) / empty, text, "times the cost")
    for what, count, times in ("signals", 160, 1), ("rate", 16, 10):
        _record(folder, count, times * RATE_HZ)
        ratios = times * np.array(_rounds(folder, _ESTIMATE, 3)) / floors
        requirement = f"Ten times the {what}: at most ten times the cost"
        yield _at_most(requirement, 10, ratios, "{:.1f} times", "times the cost")


def _length(folder):
    costs = [cost(folder, *_ESTIMATE, f"{name}.sigmf-meta") for name in _UNITS]
    _, tenth, long = costs
    ratio, seconds = long.floors / tenth.floors, [n * UNIT / RATE_HZ for n in _UNITS.values()]
    text = f"{ratio:.1f} times, with start-up; {tenth.megabytes:.0f} and {long.megabytes:.0f} MB"
    memory = {"": [one.megabytes for one in costs]}
    plot = Evidence(text, "peak memory, MB", memory, "length, s", seconds, [0], lines=True)
    passed = ratio <= 10 and long.megabytes < 1.03 * tenth.megabytes
    return Result(
        "Ten times the length: at most ten times the cost, in flat memory", passed, [plot]
    )


def _start(folder):
    def first_line_s(command, **environment):
        start, options = time.monotonic(), {"cwd": folder, "env": os.environ | environment}
        with subprocess.Popen(command, stdout=subprocess.PIPE, **options) as child:
            child.stdout.readline()
            seconds = time.monotonic() - start
            child.communicate()
        return seconds

    command = [*GONIO, *_ESTIMATE, "short.sigmf-meta"]
    importing = [sys.executable, "-u", "-c", f"{_IMPORTS}; print()"]
    warm, bare = np.transpose([(first_line_s(command), first_line_s(importing)) for _ in range(7)])
    text = f"{{:.2f}} s, which is {np.median(warm / bare):.1f} times a bare import"
    requirement = "Start to first bearing: at most 3 s"
    return _at_most(requirement, 3, warm, text, "seconds")


def _peer(folder, count):
    """Cost mixing, decimating and pyArgus's MUSIC for each signal, told where they all are."""
    samples = unpack(
        np.fromfile(folder / "short.sigmf-data", np.uint16).reshape(-1, CHANNELS)[:UNIT].T
    )
    offsets_hz, _ = load.emitters(count)
    angles = np.arange(360.0)
    x, y, _ = RING5.T * CENTER_HZ / 299792458
    scanning = directionEstimation.gen_scanning_vectors(CHANNELS, x, y, angles)
    turns = np.arange(UNIT) / RATE_HZ
    bearings, floors = [], 0.0
    for offset_hz in offsets_hz:
        mixer = np.exp(-2j * np.pi * offset_hz * turns).astype(np.complex64)  # Could be kept.
        start = time.process_time()
        narrow = decimate(samples * mixer, 48, ftype="fir")
        covariance = directionEstimation.corr_matrix_estimate(narrow.T, imp="fast")
        spectrum = directionEstimation.DOA_MUSIC(covariance, scanning, signal_dimension=1)
        floors += (time.process_time() - start) / floor_s()
        azimuth = angles[np.abs(spectrum).argmax()]
        bearings.append({"frequency_hz": CENTER_HZ + offset_hz, "azimuth_deg": azimuth})
    return floors, rms(load.error_deg(bearings, count))
