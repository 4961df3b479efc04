"""What a listener costs, and how quick a history of ten million rows is."""

import time
from dataclasses import replace

import numpy as np

from receiver.history import query, schema
from receiver.history.database import Database
from receiver.history.overview import overview
from receiver.model.block import Block
from receiver.pipeline.audio import AudioStage, Wanted
from tests.bench import load
from tests.bench.meter import UNIT, floor_s
from tests.evidence import Evidence, Result
from tests.fleet import START_NS
from tests.receiver.test_history import heard
from tests.support import CENTER_HZ, RATE_HZ, Air, calibrated, rms

_ROWS, _DAYS, _CHANNELS = 10**7, 30, 160


def listener():
    config, calibration = calibrated("roof5")
    air, costs = Air(5, 1 << 15).arrive(77, 3e5, 12e3, kind="fm"), {}
    samples = load.as_bytes(air.samples, rms(abs(air.samples)))
    for mode in "nfm", "wfm", "am", "usb", "cw":
        stage = AudioStage(config, [calibration], Wanted(CENTER_HZ + 3e5, mode, 77.0))
        ratios = []
        for unit in range(20):
            start_s = time.thread_time()
            for first in range(unit * UNIT, (unit + 1) * UNIT, 1 << 15):
                block = Block(first, round(first * 1e9 / RATE_HZ), CENTER_HZ, RATE_HZ, samples)
                list(stage.process(block))
            ratios.append((time.thread_time() - start_s) / floor_s())
        costs[mode] = float(np.median(ratios))
    text = ", ".join(f"{mode} {cost:.1f}" for mode, cost in costs.items())
    plot = Evidence(text, "floors", {"": list(costs.values())}, limits=[0, 2])
    return Result(
        "A listener's beam and demodulator: at most 2 floors", max(costs.values()) <= 2, [plot]
    )


def _fill(database):
    """A month of short transmissions, by 400 emitters on 160 channels."""
    step_ns = _DAYS * 86400 * 10**9 // _ROWS
    end, emitter = f"{START_NS} + n * {step_ns}", "(n * 7919 % 400)"
    own = {
        "emitter": emitter,
        "time_ns": f"{end} - 500000000",
        "start_ns": f"{end} - 1000000000",
        "end_ns": end,
        "raster": f"34640 + {emitter} % {_CHANNELS}",
        "frequency_hz": f"12500.0 * (34640 + {emitter} % {_CHANNELS})",
        "bearing_deg": f"{emitter} * 137 % 360 + n % 3",
    }
    row = dict(zip(schema.COLUMNS, schema.to_row(heard(0)), strict=True))
    database.run("PRAGMA cache_size = -500000")
    database.run(
        f"WITH RECURSIVE count(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM count LIMIT {_ROWS}) "
        f"INSERT INTO transmissions "
        f"SELECT {', '.join(own.get(key, '?') for key in row)} FROM count",
        [value for key, value in row.items() if key not in own],
    )
    database.run(
        f"INSERT INTO occupancy SELECT end_ns - end_ns % {schema.SLOT_NS}, raster, "
        "CAST(bearing_deg / 10 AS INT), count(*), count(*) FROM transmissions GROUP BY 1, 2, 3"
    )


def history(folder):
    with Database(folder / "big.sqlite", write=True) as database:
        _fill(database)
    since_ns, channel = START_NS + 9 * 86400 * 10**9, (433.5e6 - 6250, 433.5e6 + 6250)
    day = query.Filter(since_ns, since_ns + 86400 * 10**9)
    month = query.Filter(START_NS, START_NS + _DAYS * 86400 * 10**9, channel)
    questions = {
        "a day's view": lambda db: (overview(db, day), list(query.transmissions(db, day, 200))),
        "one channel's month on the page": lambda db: overview(db, month),
        "its 2,500 rows of a day": lambda db: list(
            query.transmissions(db, replace(day, frequency_hz=channel))
        ),
        "all its 75,000 rows": lambda db: sum(1 for _ in query.transmissions(db, month)),
    }
    seconds = {}
    for name, question in questions.items():
        start_s = time.perf_counter()
        with Database(folder / "big.sqlite") as database:
            assert question(database)
        seconds[name] = time.perf_counter() - start_s
    text = "; ".join(f"{name} {value:.2f} s" for name, value in seconds.items())
    text += f"; {(folder / 'big.sqlite').stat().st_size / _ROWS:.0f} bytes a row"
    plot = Evidence(text, "s", {"": list(seconds.values())}, limits=[0, 1])
    return Result(
        "Ten million rows: a day's view and a search within a second",
        max(list(seconds.values())[:3]) < 1,
        [plot],
    )
