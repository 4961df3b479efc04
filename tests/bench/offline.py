"""CPU time for 2^20 samples of every channel: the floor, `gonio estimate`, and the peer."""

import json
import resource
import time
from types import SimpleNamespace

import numpy as np
import pyfftw
from pyargus import directionEstimation
from scipy.signal import decimate

from tests.bench.load import CHANNELS, emitters, error_deg
from tests.support import CENTER_HZ, RATE_HZ, RING5, gonio, rms

UNIT = 1 << 20
_SHORT, _LONG = 1, 61
_REPEATS = 7

# pyArgus stores a 1 x 1 matrix as a number, which numpy refuses from version 2.4.
directionEstimation.np = SimpleNamespace(
    **{**vars(np), "abs": lambda x: np.abs(x).A1[0] if isinstance(x, np.matrix) else np.abs(x)}
)


def floor_s():
    """Time planned 4096-point transforms of every sample, on ten rows that stay in cache."""
    source, target = (pyfftw.empty_aligned((10, 4096), np.complex64) for _ in range(2))
    plan = pyfftw.FFTW(source, target, flags=("FFTW_MEASURE",))
    source[:] = np.random.default_rng(0).standard_normal(source.shape)
    times = []
    for _ in range(21):
        start = time.process_time()
        for _ in range(CHANNELS * UNIT // source.size):
            plan.execute()
        times.append(time.process_time() - start)
    return float(np.median(times))


def _estimate(folder, name):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = gonio("estimate", name, "--config=station.toml", "--format=jsonl", cwd=folder)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    done.check_returncode()
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, done.stdout


def gonio_s(folder, count):
    """Return the median round's time, floor and start-up, and the error.

    The difference between a long and a short recording leaves out start-up.
    """
    for name, units in (("short", _SHORT), ("long", _LONG)):
        arguments = f"--output={name}", f"--seconds={units * UNIT / RATE_HZ}"
        gonio("simulate", "scene.toml", *arguments, cwd=folder).check_returncode()
    _estimate(folder, "short")  # Fills the compile cache.
    rounds = []
    for _ in range(_REPEATS):  # A shared machine changes speed, so each round has its own floor.
        before_s, (short_s, _) = floor_s(), _estimate(folder, "short")
        long_s, lines = _estimate(folder, "long")
        rounds.append(((long_s - short_s) / (_LONG - _SHORT), (before_s + floor_s()) / 2, short_s))
    errors = error_deg([json.loads(line) for line in lines.splitlines()], count)
    return *sorted(rounds, key=lambda one: one[0] / one[1])[_REPEATS // 2], rms(errors)


def peer_s(folder, count):
    """Time mixing, decimating and pyArgus's MUSIC for each signal, told where they all are."""
    samples = np.fromfile(folder / "short.sigmf-data", np.complex64).reshape(-1, CHANNELS).T.copy()
    offsets_hz, _ = emitters(count)
    angles = np.arange(360.0)
    x, y, _ = RING5.T * CENTER_HZ / 299792458
    scanning = directionEstimation.gen_scanning_vectors(CHANNELS, x, y, angles)
    turns = np.arange(UNIT) / RATE_HZ
    bearings, spent_s = [], 0.0
    for offset_hz in offsets_hz:
        mixer = np.exp(-2j * np.pi * offset_hz * turns).astype(np.complex64)  # Could be kept.
        start = time.process_time()
        narrow = decimate(samples * mixer, 48, ftype="fir")
        covariance = directionEstimation.corr_matrix_estimate(narrow.T, imp="fast")
        spectrum = directionEstimation.DOA_MUSIC(covariance, scanning, signal_dimension=1)
        spent_s += time.process_time() - start
        azimuth = angles[np.abs(spectrum).argmax()]
        bearings.append({"frequency_hz": CENTER_HZ + offset_hz, "azimuth_deg": azimuth})
    return spent_s, rms(error_deg(bearings, count))
