"""What each signal is said to be, for real recordings and for simulated kinds."""

from collections import Counter

import numpy as np
import pytest

from dsp.audio.demodulate import guess_mode
from dsp.classify.modulation import classify
from tests.evidence import evidence
from tests.mixes import hear, own_snr_db, played
from tests.sensors import SENSORS, sensor
from tests.support import CENTER_HZ, EFFORT, Air, off_by, recordings

OFFAIR = {"dmr": "fsk", "p25": "fsk", "fsk": "fsk", "ook": "ook", "lte": "ofdm"}
SIMULATED = {"tone": "carrier", "voice": "fm", "wfm": "fm", "lora": "chirp"} | {
    kind: kind for kind in ("am", "fm", "ssb", "ook", "fsk", "psk", "chirp", "noise")
}
WIDTHS_HZ = {"wfm": 180e3, "am": 8e3, "ssb": 3e3, "lora": 125e3, "chirp": 50e3, "psk": 25e3}
SECONDS = 1.2


def said(tables, seed=0, seconds=SECONDS):
    """Return each emitter's longest transmission."""
    transmissions = hear(tables, seconds, seed)[2]
    return [
        max(
            (
                one
                for one in transmissions
                if abs(one.frequency_hz - table["frequency_hz"]) < 60e3 + table["bandwidth_hz"] / 2
                and abs(off_by(one.azimuth_deg, table["azimuth_deg"])) < 10
            ),
            key=lambda one: one.on_air_s * 10 ** (one.snr_db / 20),
            default=None,
        )
        for table in tables
    ]


def bands(snr_db, rng):
    """Yield bands of emitters, and what each of them truly is."""
    tables = [
        ({"kind": kind, "bandwidth_hz": WIDTHS_HZ.get(kind, 12.5e3), "snr_db": snr_db}, truth)
        for kind, truth in SIMULATED.items()
    ]
    for path in sorted(recordings("offair").glob("*.sigmf-meta")):
        if truth := OFFAIR.get(path.name[:3]):
            level_db = min(snr_db, own_snr_db(path.stem) - 10)
            tables.append((played(path.stem, 0, 0, level_db, 0.1, SECONDS)[0], truth))
    tables += [(sensor(name, snr_db=snr_db), truth) for name, truth in SENSORS.items()]
    wide = [one for one in tables if one[0]["bandwidth_hz"] > 400e3]
    narrow = [tables[n] for n in rng.permutation(len(tables)) if tables[n] not in wide]
    for some in [narrow[n : n + 6] for n in range(0, len(narrow), 6)] + [[one] for one in wide]:
        offsets_hz = np.linspace(-850e3, 850e3, 6) if some[0] not in wide else [50e3]
        yield [
            (
                table
                | {"frequency_hz": CENTER_HZ + offset_hz + rng.uniform(-2e4, 2e4)}
                | {"azimuth_deg": rng.uniform(0, 360)},
                truth,
            )
            for (table, truth), offset_hz in zip(some, offsets_hz, strict=False)
        ]


def confusion(snr_db, seeds):
    counts = Counter()
    for seed in seeds:
        for band in bands(snr_db, np.random.default_rng(seed)):
            for (_, truth), one in zip(band, said([t for t, _ in band], seed), strict=True):
                counts[truth, one.modulation if one else "not heard"] += 1
    return counts


def shares(counts):
    right = sum(n for (truth, word), n in counts.items() if word == truth)
    unsure = sum(n for (_, word), n in counts.items() if word in ("unknown", "not heard"))
    return np.array([right, unsure, counts.total() - right - unsure]) / counts.total()


def table_of(snr_db, counts):
    rows = [
        f"{truth}: "
        + ", ".join(f"{n} {word}" for (t, word), n in counts.most_common() if t == truth)
        for truth in sorted({truth for truth, _ in counts})
    ]
    right, unsure, wrong = 100 * shares(counts)
    start = f"At {snr_db} dB, {right:.0f} % right, {unsure:.0f} % unknown and {wrong:.1f} % wrong"
    return f"{start}. {'; '.join(rows)}"


def test_at_20_db_85_percent_of_modulations_are_right_and_at_most_5_wrong():
    """At 20 dB, 85 % of modulations are right, and at most 5 % wrong."""
    counts = confusion(20, range(EFFORT))
    evidence(table_of(20, counts), "share right, unknown and wrong", shares(counts))
    right, _, wrong = shares(counts)
    assert right >= 0.85
    assert wrong <= 0.05


@pytest.mark.long
def test_a_weak_signal_is_called_unknown_rather_than_something_wrong():
    """At other levels, at most 10 % are wrong."""
    levels_db = [5, 10, 15, 30]
    found = [confusion(snr_db, range(10, 13)) for snr_db in levels_db]
    text = "\n".join(map(table_of, levels_db, found))
    series = dict(
        zip(["right", "unknown", "wrong"], np.array([*map(shares, found)]).T, strict=True)
    )
    evidence(text, "share", series, "SNR, dB", levels_db, lines=True)
    assert max(series["wrong"]) <= 0.1


def test_deviation_symbol_rate_tone_hop_rate_and_width_are_measured():
    hops_hz = [CENTER_HZ + 5e5 + 1e5 * n for n in range(4)]
    tables = [
        {"kind": "voice", "ctcss_hz": 123.0, "bandwidth_hz": 12.5e3},
        {"kind": "fsk", "symbol_rate_hz": 4800, "bandwidth_hz": 20e3},
        {"kind": "psk", "symbol_rate_hz": 18e3, "bandwidth_hz": 25e3},
        {"kind": "noise", "bandwidth_hz": 40e3},
        {"kind": "distress", "bandwidth_hz": 8e3},
    ]
    for n, table in enumerate(tables):
        table |= {"frequency_hz": CENTER_HZ - 1e5 - 1.8e5 * n, "azimuth_deg": 50 * n, "snr_db": 25}
    hopper = {"frequency_hz": hops_hz[0], "hop_hz": hops_hz, "dwell_s": 0.05, "azimuth_deg": 300}
    transmissions = hear([*tables, hopper], 2.5)[2]
    voice, fsk, psk, noise, beacon, hopping = (
        max(
            (
                one
                for one in transmissions
                if abs(off_by(one.azimuth_deg, table["azimuth_deg"])) < 5
            ),
            key=lambda one: one.on_air_s,
        )
        for table in [*tables, hopper]
    )
    assert (voice.ctcss_hz, fsk.ctcss_hz) == (123.0, None)
    assert [fsk.symbol_rate_hz, psk.symbol_rate_hz] == pytest.approx([4800, 18e3], rel=0.02)
    assert noise.obw_hz == pytest.approx(40e3, rel=0.1)
    assert hopping.hop_rate_hz == pytest.approx(20, rel=0.1)
    assert [one for one in (voice, fsk, psk, noise, beacon) if "swept_tone" in one.flags] == [
        beacon
    ]


def test_the_deviation_of_a_tone_is_that_of_the_closed_form():
    air = Air(samples=400_000, rate_hz=500e3)
    swing = 3000 / 700 * np.sin(2 * np.pi * 700 * air.time_s)
    last = air.arrive(40, 1e5, 12.5e3, 25, "tone", np.exp(1j * swing)).transmissions()[-1]
    assert (last.modulation, last.deviation_hz) == ("fm", pytest.approx(3000, rel=0.1))


@pytest.mark.parametrize(("rate_hz", "keyed"), [(100, True), (120, True), (77, False)])
def test_noise_that_is_keyed_at_the_mains_frequency_is_marked(rate_hz, keyed):
    air = Air(samples=600_000, rate_hz=500e3)
    envelope = np.sin(2 * np.pi * rate_hz * air.time_s) > 0.3
    found = air.arrive(200, 1e5, 100e3, 25, "noise", envelope).transmissions()
    assert found
    assert any("mains_keyed" in one.flags for one in found) == keyed


def odd_waveform(rng):
    """Return noise with clicks, steps, tones or sweeps in it, of any length and level."""
    count = round(2 ** rng.uniform(0, 13))
    ticks, noise = np.arange(count), rng.normal(size=(2, count, 2)) @ [1, 1j]
    held = np.repeat(rng.normal(size=count), 2 ** rng.integers(8))[:count]
    phase = [0 * held, np.sign(held), np.cumsum(held) / 9, ticks**2 * rng.random() / count]
    envelope = [
        1 + 0 * held,
        held > rng.uniform(-1, 3),
        noise[1],
        np.sin(ticks * rng.random() ** 3),
    ]
    gate = abs(ticks - rng.uniform(0, count)) < 2 ** rng.uniform(0, 14)
    wave = envelope[rng.integers(4)] * gate * np.exp(1j * phase[rng.integers(4)])
    return (10 ** rng.uniform(0, 4) * wave + noise[0] * (rng.random() > 0.1)).astype(np.complex64)


def test_any_waveform_gets_an_answer_with_finite_figures():
    for seed in range(600 * EFFORT):
        rng = np.random.default_rng(seed)
        traits = classify(odd_waveform(rng), 10 ** rng.uniform(3, 7), 2.0, rng.uniform(0.2, 1))
        figures = traits.obw_hz, traits.deviation_hz, traits.symbol_rate_hz
        assert all(0 <= one < 1e8 for one in figures if one is not None), seed


def test_the_listener_s_mode_goes_by_the_signal_before_the_band():
    assert guess_mode(433.9e6, 8e3) == guess_mode(122e6, 12e3, "fm") == "nfm"
    assert guess_mode(433.9e6, 8e3, "am") == "am"
    assert guess_mode(144.3e6, 3e3, "ssb") == "usb"
