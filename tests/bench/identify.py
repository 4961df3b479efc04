"""The cost of telling modulations, and of a decoded emitter."""

import os
import time
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from dsp.channelise.excerpt import Excerpter
from receiver.acquire.scene import load_scene
from receiver.pipeline.examiner import Examiner
from receiver.pipeline.offline import Pipeline
from tests.bench import load
from tests.bench.meter import UNIT, floor_s
from tests.evidence import Evidence, Result
from tests.harbour import AIRCRAFT_HZ, SHIPS_HZ, Roof
from tests.sensors import sensor
from tests.support import RATE_HZ, calibrated

_SECONDS = 125  # The first looks, and one further round.


def _repeated(blocks, seconds):
    first = 0
    while first < seconds * RATE_HZ:
        for block in blocks:
            yield replace(block, first_sample=first, time_ns=round(first * 1e9 / RATE_HZ))
            first += block.length


def _floors(config, blocks, seconds, calibrations=()):
    """Return the floors of a run, with those of the programs that it starts, and its results."""
    floors, before_s = [floor_s()], sum(os.times()[:4])
    found = list(Pipeline(config, calibrations).results(_repeated(blocks, seconds)))
    spent_s = sum(os.times()[:4]) - before_s
    floors += [floor_s() for _ in range(4)]
    return spent_s / np.median(floors) / (seconds * RATE_HZ / UNIT), found


def modulations(folder):
    """Time the steps that keep the samples and examine the signals, within a whole run."""
    load.prepare(folder, 16)
    blocks = list(load_scene(folder / "scene.toml").blocks(0, 10 * UNIT / RATE_HZ))
    (config, calibration), spent_s, rounds = calibrated("roof5"), [], []

    def timed(step):
        def run(*arguments):
            start_s = time.thread_time()
            result = step(*arguments)
            spent_s.append(time.thread_time() - start_s)
            return result

        return run

    for _ in range(3):
        spent_s.clear()
        with (
            patch.object(Examiner, "traits", timed(Examiner.traits)),
            patch.object(Excerpter, "add", timed(Excerpter.add)),
        ):
            _floors(config, blocks, _SECONDS, [calibration])
        floor = np.median([floor_s() for _ in range(9)])
        rounds.append(sum(spent_s) / floor / (_SECONDS * RATE_HZ / UNIT))
    text = f"{np.median(rounds):.2f} floors"
    plot = Evidence(text, "FFT floors", {"": rounds}, "round", limits=[0, 0.5])
    return Result("Modulations of 16 signals: at most 0.5 floors", np.median(rounds) <= 0.5, [plot])


def decoders():
    """Compare each scene with and without its decoder."""
    cases = {
        "rtl_433, a sensor that sends all the time": (
            Roof(433.92e6),
            {"emitters": [sensor("WT450-TH_13", snr_db=25, loop=True, period_s=2.0)]},
        ),
        "ais, 30 reports a second": (Roof(SHIPS_HZ), {"ships": 60}),
        "adsb, 200 replies a second": (Roof(AIRCRAFT_HZ), {"aircraft": 100}),
    }
    texts, costs = [], []
    for title, (roof, scene) in cases.items():
        blocks = list(roof.simulation(rate_hz=RATE_HZ, **scene).blocks(0, 4.0))
        decoding = roof.config(decoder=[{"name": title.partition(",")[0]}])
        (plain, _), (whole, found) = (_floors(c, blocks, 12) for c in (roof.config(), decoding))
        assert any(one.identity for some in found for one in some.transmissions)
        costs.append(whole - plain)
        texts.append(f"{title}: {whole:.0f} floors with it, and {plain:.0f} without")
    plot = Evidence("\n".join(texts), "FFT floors", {"": costs}, "", list(cases))
    return Result("A band with a decoder, counting its program", None, [plot])
