"""Random bands of real waveforms through the simulated cheap radio, and how they are scored."""

import json
from typing import NamedTuple

import msgspec
import numpy as np

from receiver.acquire.scene import Scene, build
from receiver.pipeline.offline import Pipeline
from tests.support import ARRAYS, CENTER_HZ, RING5, calibrated, off_by, recordings

CHEAP = {"bits": 8, "dc_offset": 0.02, "iq_gain_db": 0.4, "iq_phase_deg": 3, "passband": 0.92}
WIDE = ("adsb", "lte_1m92")


class Sent(NamedTuple):
    name: str
    frequency_hz: float
    width_hz: float
    azimuth_deg: float
    times_s: list


def played(name, hertz, azimuth_deg, snr_db, start_s, seconds, period_s=None):
    """Return a scene's emitter that plays a recording, and what that puts on the air."""
    path = recordings("offair") / f"{name}.sigmf-meta"
    meta = json.loads(path.read_text())
    rate_hz, marks = meta["global"]["core:sample_rate"], meta["annotations"]
    length_s = path.with_suffix(".sigmf-data").stat().st_size / 4 / rate_hz
    steady = marks[0]["core:sample_count"] >= length_s * rate_hz and length_s > 0.05
    period_s = length_s if steady else period_s or length_s + 0.35
    width_hz = marks[0]["core:freq_upper_edge"] - marks[0]["core:freq_lower_edge"]
    times_s = [
        (begin, begin + mark["core:sample_count"] / rate_hz)
        for turn_s in np.arange(start_s, seconds, period_s)
        for mark in marks
        for begin in [turn_s + mark["core:sample_start"] / rate_hz]
        if begin + 0.01 < seconds
    ]
    table = {"file": path, "frequency_hz": hertz, "azimuth_deg": azimuth_deg, "snr_db": snr_db}
    table |= {"bandwidth_hz": max(width_hz, 12.5e3), "start_s": start_s, "period_s": period_s}
    return table, Sent(name, hertz, width_hz, azimuth_deg, times_s)


def own_snr_db(name):
    text = (recordings("offair") / f"{name}.sigmf-meta").read_text().partition("Own SNR: ")[2]
    return 35.0 if text.startswith("unknown") else float(text.split()[0])


def hear(emitters, seconds, seed=0, radio=CHEAP, calibrate=True):
    """Return every bearing, withheld detection and transmission, on `roof5`."""
    table = {"center_hz": CENTER_HZ, "seed": seed, "radio": radio, "emitter": emitters}
    table["antenna"] = {"kind": "table", "file": ARRAYS / "roof5" / "truth.csv"}
    scene = msgspec.convert(
        json.loads(json.dumps(table, default=str)), Scene, dec_hook=lambda t, v: t(v)
    )
    config, calibration = calibrated("roof5")
    pipeline = Pipeline(config, [calibration] * calibrate)
    results = list(pipeline.results(build(scene, RING5).blocks(0, seconds)))
    return [[one for result in results for one in result[part]] for part in range(3)]


def mix(seed, seconds=2.0, wide=None):
    """Return twelve emitters at 10 to 35 dB. A `wide` one lies under several of the others."""
    rng = np.random.default_rng(seed)
    names = sorted({p.stem for p in recordings("offair").glob("*.sigmf-meta")} - set(WIDE))
    names = [*names, *rng.choice(names, 4 - bool(wide)).tolist(), *[wide] * bool(wide)]
    places_hz = rng.permutation(np.linspace(-990e3, 990e3, 12)) + rng.uniform(-25e3, 25e3, 12)
    pairs = [
        played(
            name,
            CENTER_HZ + (offset_hz / 4 if name in WIDE else offset_hz),
            rng.uniform(0, 360),
            min(rng.uniform(10, 15 if name in WIDE else 35), own_snr_db(name) - 10),
            rng.uniform(0, 0.4),
            seconds,
        )
        for name, offset_hz in zip(names, places_hz, strict=True)
    ]
    return [table for table, _ in pairs], [sent for _, sent in pairs]


def score(bearings, truths):
    """Return the false bearings, those off frequency, and the transmissions not heard."""
    own, false, off = {id(sent): [] for sent in truths}, [], []
    for one in bearings:
        away = [
            (abs(one.frequency_hz - sent.frequency_hz) - sent.width_hz / 2, id(sent))
            for sent in truths
            if abs(off_by(one.azimuth_deg, sent.azimuth_deg)) < 5 + 2 * min(one.sigma_deg, 5)
        ]
        away_hz, key = min(away, default=(np.inf, None))
        if away_hz > 100e3:
            false.append(one)
        elif away_hz > 3e3:
            off.append(one)
        else:
            own[key].append(one)
    missed = [
        (sent.name, round(start_s, 3))
        for sent in truths
        for start_s, end_s in sent.times_s
        if not any(
            abs(one.time_ns / 1e9 - (start_s + end_s) / 2) < (one.duration_s + end_s - start_s) / 2
            for one in own[id(sent)]
        )
    ]
    return false, off, missed
