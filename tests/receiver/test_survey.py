"""From a scan's samples to the history, and from the history to a survey."""

import json
import sqlite3
import time
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from msgspec.structs import replace as replace_struct

from receiver.acquire.schedule import Schedule
from receiver.config import load_config
from receiver.history import ages, observations
from receiver.history.database import Database, HistoryError
from receiver.history.survey import survey
from receiver.history.writer import Writer
from receiver.model.messages import Bearing, Spectrum
from receiver.model.tuning import Look
from receiver.pipeline.dsp import DspStage
from receiver.pipeline.estimate import EstimateStage
from receiver.pipeline.findings import Findings
from receiver.pipeline.observer import Observer
from tests.evidence import evidence
from tests.support import RING5, Air, assert_refused, gonio, wave

START_NS, RATE_HZ = 1_790_000_000 * 10**9, 600e3


@pytest.fixture
def config(tmp_path):
    (path := tmp_path / "station.toml").write_text(
        'array = { shape = "ring", elements = 5, radius_m = 0.2 }\n[history]\n'
        '[station]\nname = "<b>roof"\ndbm_offset_db = -50\n'
        '[source]\nkind = "simulator"\nscan_hz = "433M:435M"\n'
        '[[watch]]\nname = "=<i>beacon"\nfrequency_hz = 433.2e6\n'
    )
    return path


def swept(settings, seconds, air):
    """Sweep with real samples. `air` gives each signal's band, azimuth and SNR at a time."""
    dsp, estimator = DspStage(settings, [], spectra=True), EstimateStage(settings)
    schedule = Schedule(settings.source.entries, RATE_HZ, 0.11, seed=0)
    observer, entries = Observer(settings), []
    for number, time_s in enumerate(np.arange(0, seconds, 0.5)):
        look = schedule.next(time_s)
        samples = Air(5, 66_000, RATE_HZ, look.center_hz, number)
        for low, high, azimuth_deg, snr_db in air(time_s):
            low, high = np.clip([low - look.center_hz, high - look.center_hz], -3e5, 3e5)
            if high > low:
                response = wave(RING5, azimuth_deg, look.center_hz + (low + high) / 2)
                samples.add(response, (low + high) / 2, high - low, snr_db)
        block = replace(
            samples.block(), time_ns=START_NS + round(time_s * 1e9), look=look, usable_share=0.9
        )
        for item in dsp.process(block):
            if isinstance(item, Spectrum):
                observer.see(item)
            else:
                results = estimator.process(item)
                entries += [*results.transmissions, observer.take(item, results.bearings)]
    return [one for one in [*entries, *estimator.flush().transmissions, observer.flush()] if one]


def test_a_sweep_becomes_a_survey_and_a_report(config):
    def air(time_s):
        yield 433.195e6, 433.205e6, 10, 20
        yield 433.5e6, 434.4e6, 200, 10
        yield 434.6e6, 434.61e6, 100, 12 if time_s < 31.2 else 24
        yield (434.8e6, 434.82e6, 300, 20) if time_s < 31.2 else (434.9e6, 434.92e6, 50, 20)

    settings = load_config(config)
    with Database(settings.history.file, write=True) as database:
        Writer(database).store(swept(settings, 60, air))
    done = gonio("survey", config, "--format=jsonl", "--report", config.with_name("r.html"))
    beacon, wide, louder, gone, new = rows = [json.loads(line) for line in done.stdout.splitlines()]
    assert [row["bearing_deg"] for row in rows] == pytest.approx([350, 160, 260, 60, 310], abs=0.5)
    assert [row["occupancy"] for row in rows] == pytest.approx([1, 1, 1, 0.5, 0.5], abs=0.1)
    assert (wide["frequency_hz"], wide["bandwidth_hz"]) == pytest.approx((433.95e6, 0.9e6), abs=1e4)
    levels_dbfs = [20 + 10 * np.log10(10 / 600), 10 + 10 * np.log10(900 / 600)]
    assert [beacon["level_dbfs"], wide["level_dbm"] + 50] == pytest.approx(levels_dbfs, abs=0.5)
    assert [(r["new"], r["gone"], r["changed"][:8]) for r in (beacon, louder, gone, new)] == [
        (False, False, ""),
        (False, False, "level +1"),
        (False, True, ""),
        (True, False, ""),
    ]
    assert [row["listed"] for row in rows] == [True] + [False] * 4
    assert beacon["revisit_s"] == pytest.approx(2.5, abs=0.7)
    assert beacon["observed_s"] == pytest.approx(60 / beacon["revisit_s"] * 0.11, rel=0.25)

    page = config.with_name("r.html").read_text()
    assert page.count("<img") == 6
    assert "<b>roof" not in page
    assert "<i>" not in page
    assert "http" not in page.replace("base64,", " ").split("<img")[0]
    assert "'=<i>beacon" in gonio("survey", config, "--format=csv").stdout
    assert (
        len(gonio("survey", config, "--news", "--frequency=434.7M:435M").stdout.splitlines()) == 3
    )
    assert_refused(gonio("survey", config, "--against=lunch"), "against", "lunch")
    assert_refused(gonio("survey", config, "--report", config), "inputs")
    # What was on at every look is one transmission, with no rhythm of the scan's.
    stored = gonio("history", config, "--format=jsonl", "--frequency=433.2M").stdout.splitlines()
    assert [(round(one["duration_s"], -1), one["period_s"]) for one in map(json.loads, stored)] == [
        (60, None)
    ]


def stretch(settings, start_s, emitters=3):
    """Return one observation of ten seconds, with one look."""
    observer, start_ns = Observer(settings), START_NS + round(start_s * 1e9)
    tuning = 434e6, 2.4e6, 1172.0
    findings = Findings(
        0, start_ns, start_ns + 10**8, *tuning, look=Look(434e6, 0.1, 434e6), first=True
    )
    keys = {
        "station": "",
        "duration_s": 0.1,
        "bandwidth_hz": 1e4,
        "azimuth_deg": 0,
        "elevation_deg": 0,
    }
    keys |= {"sigma_deg": 1, "snr_db": 9, "calibration": None, "sector": None, "level_dbfs": -30}
    heard = [
        Bearing(
            time_ns=start_ns + 5 * 10**7,
            frequency_hz=433.1e6 + 1e5 * n,
            bearing_deg=40 * n,
            emitter=n + 1,
            **keys,
        )
        for n in range(emitters)
    ]
    observer.take(findings, heard)
    return replace(observer.flush(), elapsed_s=10.0, end_ns=start_ns + 10**10)


def totals(database, settings):
    rows = survey(database, settings, {"since": "1971-01-01"}, datetime.now()).rows
    return [(round(row.observed_s, 1), row.occupancy) for row in rows]


def test_old_stretches_are_added_up_and_nothing_is_lost_by_a_wrong_clock(config, monkeypatch):
    monkeypatch.setattr(observations, "_UNFOLDED", 100)
    settings = load_config(config)
    starts_s = [*range(0, 2000, 10), *range(-(10**8), -(10**8) + 1000, 10), *range(5, 1005, 10)]
    with Database(settings.history.file, write=True) as database:
        Writer(database).store([stretch(settings, one) for one in [*starts_s, starts_s[-1]]])
        assert database.value("SELECT count(*) FROM observations") < 110
        assert database.value("SELECT max(end_ns - start_ns) FROM observations") < 920e9
        assert totals(database, settings) == [(40.0, 1.0)] * 3
        assert ages.prune(database, 90, None) is None
        ages.advance(database, 91 * 86400)
        while ages.prune(database, 90, None) is not None:
            pass
        assert not database.value("SELECT count(*) FROM observations")


@pytest.mark.parametrize("fault", ["full disk", "kill"])
def test_a_fault_while_adding_up_loses_nothing(config, monkeypatch, fault):
    monkeypatch.setattr(observations, "_UNFOLDED", 20)
    settings, insert = load_config(config), observations._insert

    def fail(database, one, *, folded):
        if folded and fault == "kill":
            database._connection.close()
        elif folded:
            raise HistoryError("database or disk is full")
        insert(database, one, folded=folded)

    with Database(settings.history.file, write=True) as database:
        (writer := Writer(database)).store([stretch(settings, 10 * n) for n in range(20)])
        monkeypatch.setattr(observations, "_insert", fail)
        with pytest.raises(HistoryError):
            writer.store([stretch(settings, 200)])
    with Database(settings.history.file) as database:
        assert totals(database, settings) == [(2.0, 1.0)] * 3


def test_a_damaged_observation_is_named_and_a_missing_history_too(config):
    assert_refused(gonio("survey", config), "no history yet")
    settings = load_config(config)
    with Database(settings.history.file, write=True) as database:
        Writer(database).store([stretch(settings, 0)])
    with sqlite3.connect(settings.history.file) as other:
        other.execute("UPDATE observations SET content = x'0102'")
    assert_refused(gonio("survey", config), "history.sqlite", "damaged")


@pytest.mark.long
def test_a_week_of_sweeping(config):
    """A week of 400 to 470 MHz with 100 emitters fits the history's usual gigabyte."""
    settings, rng, passes = load_config(config), np.random.default_rng(0), 7 * 86400 // 11
    one = stretch(settings, 0, 100)
    cells = np.zeros(5760, one.cells.dtype)
    cells["cell"], cells["spectra"] = 32_000 + np.arange(5760), 1
    with Database(settings.history.file, write=True) as database:
        writer = Writer(database)
        with database.transaction():
            for number in range(672 + 720):
                start_ns = START_NS + (900 * min(number, 672) + 10 * max(number - 672, 0)) * 10**9
                cells["looks"] = np.repeat(rng.integers(70, 90, 576), 10)
                cells["observed_s"] = 0.1 * cells["looks"]
                cells["peak"], cells["mean"] = rng.normal(-600, [[15], [4]], (2, 5760))
                emitters = one.emitters.copy()
                for name in "level_dbfs", "north", "east", "sigma_deg", "bandwidth_hz", "weight_s":
                    emitters[name] *= rng.uniform(0.99, 1.01, 100)
                made = replace(
                    one, start_ns=start_ns, end_ns=start_ns + 10**10, cells=cells, emitters=emitters
                )
                observations._insert(database, made, folded=number < 672)
        size = database.value("PRAGMA page_size") * database.value("PRAGMA page_count")
        began_s = time.perf_counter()
        assert len(survey(database, settings, {"since": "1971-01-01"}, datetime.now()).rows) == 100
        took_s = time.perf_counter() - began_s
        # One that is keyed at random is first heard again in every fourth pass.
        rows = swept(settings, 10, lambda _: [(433.195e6, 433.205e6, 10, 20)])
        row = replace_struct(next(r for r in rows if isinstance(r, Bearing)), duration_s=11.0)
        for first in range(0, 20_000, 1000):
            times = ((n % 50, START_NS + n * 88 * 10**7) for n in range(first, first + 1000))
            writer.store(
                [
                    replace_struct(row, emitter=e, frequency_hz=4e8 + 1e6 * e, time_ns=t)
                    for e, t in times
                ]
            )
        each = (
            database.value("PRAGMA page_size") * database.value("PRAGMA page_count") - size
        ) / 20_000
    total = size + each * 50 * passes / 4
    evidence(
        f"{size / 1e6:.0f} MB of observations, and {total / 1e6:.0f} MB with the transmissions; "
        f"its survey takes {took_s:.1f} s",
        "MB",
        [size / 1e6, total / 1e6],
    )
    assert total < ages.FULL * settings.history.max_bytes
