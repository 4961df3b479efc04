"""Hard signals and the physical limit, through `gonio estimate` with default settings.

Each docstring is a requirement in the qualification report, which takes more trials.
"""

import json
import shutil

import msgspec
import numpy as np
import pytest

from receiver.client import Bearing
from tests import hard
from tests.evidence import evidence
from tests.support import (
    ARRAYS,
    CENTER_HZ,
    EFFORT,
    RATE_HZ,
    RING5,
    Air,
    gonio,
    off_by,
    read_table,
    rms,
)

ERROR = "error, degrees"


@pytest.fixture(scope="module")
def roof(tmp_path_factory):
    return calibrate(tmp_path_factory.mktemp("roof"), "roof5")


def calibrate(folder, name):
    shutil.copy(ARRAYS / name / "station.toml", folder)
    command = "calibrate", "sweep", ARRAYS / name / "sweep.csv", "--config=station.toml"
    gonio(*command, cwd=folder).check_returncode()
    return folder


def estimate(folder, recording, settings="", *options):
    config = folder / "station.toml"
    plain = config.read_text()
    config.write_text(f"{plain}\n{settings}")
    done = gonio("estimate", recording, "--config", config, "--format=jsonl", *options)
    config.write_text(plain)
    assert done.returncode == 0, done.stderr
    return [msgspec.json.decode(line, type=Bearing) for line in done.stdout.splitlines()]


def run(folder, trials, settings="", *options):
    """Record each trial as a capture, a minute after the last. Return its bearings and truths."""
    captures, truths, start = [], [], 0
    with (folder / "r.sigmf-data").open("wb") as file:
        for number, (air, truth) in enumerate(trials):
            air.samples.T.astype("<c8").tofile(file)
            when = f"1970-01-01T{number // 60:02}:{number % 60:02}:00Z"
            captures += [
                {"core:sample_start": start, "core:frequency": air.center_hz, "core:datetime": when}
            ]
            truths.append(truth)
            start += len(air.time_s)
    header = {"core:datatype": "cf32_le", "core:version": "1.2.0"}
    header |= {"core:sample_rate": air.rate_hz, "core:num_channels": len(air.samples)}
    (folder / "r.sigmf-meta").write_text(json.dumps({"global": header, "captures": captures}))
    found = [[] for _ in truths]
    for bearing in estimate(folder, folder / "r.sigmf-meta", settings, *options):
        number, bearing.time_ns = divmod(bearing.time_ns, 60 * 10**9)
        found[number].append(bearing)
    (folder / "r.sigmf-data").unlink()
    return list(zip(found, truths, strict=True))


def judge(results, note=lambda pairs: ""):
    """Require a bearing for each truth and no other, within 1 degree RMS."""
    pairs, missed, extra = [], 0, []
    for bearings, truths in results:
        found, left = hard.match(bearings, truths)
        pairs += [pair for pair in zip(found, truths, strict=True) if pair[0]]
        missed, extra = missed + found.count(None), extra + left
    errors = [off_by(bearing.azimuth_deg, truth.azimuth_deg) for bearing, truth in pairs]
    evidence(
        f"{rms(errors):.2f} degrees RMS over {len(errors)} bearings; "
        f"{missed} missed, {len(extra)} extra{note(pairs)}",
        ERROR,
        errors,
        "true azimuth, degrees",
        [truth.azimuth_deg for _, truth in pairs],
        limits=[-1, 1],
    )
    assert (missed, extra) == (0, [])
    assert rms(errors) < 1
    return pairs


def mistimed_ms(pairs):
    slips = [(b.time_ns / 1e9 - t.time_s, b.duration_s - t.duration_s) for b, t in pairs]
    return 1e3 * np.abs(slips).max(axis=0)


def timing(pairs):
    return "; time within {:.1f} ms, duration within {:.1f}".format(*mistimed_ms(pairs))


def test_a_burst(roof):
    """A 3 ms burst, 50 kHz wide at 6 dB, has its own time; half of them cross a border."""
    pairs = judge(run(roof, map(hard.burst, range(8 * EFFORT))), timing)
    assert mistimed_ms(pairs).max() < 1


def test_a_loud_burst(roof):
    """A 1 ms burst at 70 dB, keyed hard, gives no bearings from its clicks."""
    seeds = range(max(4 * EFFORT, 11))  # Among them, a click like an image, and one at the border.
    judge(run(roof, (hard.burst(seed, 70, 0.001) for seed in seeds)), timing)


def test_a_loud_neighbour(roof):
    """8 kHz at 15 dB, and a signal 45 dB louder 12.5 kHz away, are both reported."""
    judge(run(roof, map(hard.neighbour, range(4 * EFFORT))))


def test_packed_channels(roof):
    """Ten channels of 25 kHz that touch, 20 degrees or more from the next, are split."""
    pairs = judge(run(roof, map(hard.packed, range(4 * EFFORT))))
    assert all(abs(bearing.bandwidth_hz - 25e3) < 4e3 for bearing, _ in pairs)


def test_turns(roof):
    """Two transmitters that take turns in one integration each get a bearing and a time."""
    seeds = *range(6 * EFFORT), 37, 55  # In the last two, a fade comes just beside the pause.
    pairs = judge(run(roof, map(hard.turns, seeds)), timing)
    assert mistimed_ms(pairs).max() < 3


@pytest.mark.parametrize(
    "settings", ["", "[estimator]\ncoherent = true"], ids=["default", "coherent"]
)
def test_an_echo(roof, settings):
    """A path and its echo, 4 dB down and 50 degrees off, are found: by default, and if coherent."""
    pairs = judge(run(roof, map(hard.echo, range(max(8 * EFFORT, 11))), settings))
    assert ["echo" in bearing.flags for bearing, _ in pairs[:2]] == [False, True]


def test_a_wide_signal(roof):
    """A signal 20 MHz wide at 48 MS/s gives one bearing."""
    pairs = judge(run(roof, map(hard.wide, range(3 * EFFORT))))
    assert all(abs(bearing.bandwidth_hz - 20e6) < 1e5 for bearing, _ in pairs)


def test_a_faint_carrier(roof):
    """A carrier that one integration misses, at -21 dB in 12.5 kHz, is found when named."""
    assert run(roof, [hard.faint(0)])[0][0] == []
    named = f"[[carrier]]\nfrequency_hz = {hard.FAINT_HZ}\n[[carrier]]\nfrequency_hz = '433.85M'"
    pairs = judge(run(roof, map(hard.faint, range(3 * EFFORT)), named))
    assert all(abs(b.frequency_hz - CENTER_HZ - t.offset_hz) < 30 for b, t in pairs)


def test_a_cheap_radio(roof):
    """8 bits, DC offset, IQ imbalance, listed spurs and roll-off give no false bearing."""
    results = []
    for seed in range(3 * EFFORT):
        scene, truths = hard.vices(seed, roof)
        output = roof / f"vices{seed}.sigmf-meta"
        options = "--config", roof / "station.toml", "--output", output, "--seconds=0.104"
        gonio("simulate", scene, *options).check_returncode()
        results.append((estimate(roof, output), truths))
    (roof / "station.spurs.toml").unlink()
    judge(results)


def test_threads(roof):
    """Any number of threads gives the same messages."""
    one, three = (run(roof, [hard.burst(1)], "", f"--threads={n}")[0][0] for n in (1, 3))
    evidence(
        f"{sum(a != b for a, b in zip(one, three, strict=True))} messages differ",
        "azimuth, degrees",
        {"1 thread": [b.azimuth_deg for b in one], "3": [b.azimuth_deg for b in three]},
    )
    assert one == three != []


@pytest.fixture(scope="module")
def ideal(tmp_path_factory):
    """Return errors, sigmas and the bound at each SNR, from 24 signals in each integration."""
    folder = tmp_path_factory.mktemp("ideal")
    (folder / "station.toml").write_text(f"[array]\npositions_m = {RING5.tolist()}")
    snrs_db, samples, width_hz = np.arange(-5, 31, 5), 119 * 2048, 25e3

    def trial(seed):
        air, truths = Air(samples=samples, seed=seed), []
        for place, snr_db in enumerate(np.tile(snrs_db, 3)):
            azimuth, offset_hz = air.rng.uniform(0, 360), 85e3 * (place - 11.5)
            air.arrive(azimuth, offset_hz + air.rng.uniform(-2e3, 2e3), width_hz, snr_db)
            truths.append(hard.Truth(azimuth, offset_hz))
        return air, truths

    table = []
    for bearings, truths in run(folder, map(trial, range(40 * EFFORT))):
        found, left = hard.match(bearings, truths)
        assert not left
        assert {bearing.sigma_scope for bearing in found} == {"noise"}
        pairs = zip(found, truths, strict=True)
        table += [(off_by(b.azimuth_deg, t.azimuth_deg), b.sigma_deg) for b, t in pairs]
    errors, sigmas = np.reshape(table, (-1, len(snrs_db), 2)).transpose(2, 0, 1)
    # Stoica and Nehorai (1990), for one source and a ring.
    snr, kr = 10 ** (snrs_db / 10), 2 * np.pi * 0.2 * CENTER_HZ / 299792458
    snapshots = samples * width_hz / RATE_HZ
    bound = np.degrees(np.sqrt((1 + 1 / (5 * snr)) / (snapshots * snr * 5 * kr**2)))
    return snrs_db, errors, sigmas, bound


@pytest.mark.long
def test_limit_the_bound(ideal):
    """From -5 to 30 dB, an ideal ring is within 1.2 of the Cramér-Rao bound for all samples."""
    snrs_db, errors, _, bound = ideal
    ratios = np.sqrt(np.mean(errors**2, axis=0)) / bound
    evidence(
        f"{ratios.min():.2f} to {ratios.max():.2f} times the bound, {len(errors)} bearings at each",
        "RMS error over the bound",
        ratios,
        "SNR, dB",
        snrs_db,
        limits=[1, 1.2],
        lines=True,
    )
    assert ratios.min() > 0.85
    assert ratios.max() < 1.2


def honest(errors, sigmas):
    scores = np.sort(np.abs(np.ravel(errors)) / np.ravel(sigmas))
    share = np.mean(scores < 2)
    evidence(
        f"{share:.1%} of {len(scores)} within two sigma",
        "share of the truths within",
        np.arange(1, len(scores) + 1) / len(scores),
        "sigmas",
        scores,
        limits=[0.9, 0.99],
        lines=True,
    )
    assert 0.9 <= share <= 0.99


@pytest.mark.long
def test_limit_sigma_on_an_ideal_array(ideal):
    """On an ideal array, 90 to 99 % of the truths lie within two sigma."""
    honest(*ideal[1:3])


@pytest.mark.long
@pytest.mark.parametrize("name", ["roof5", "backed8"])
def test_limit_sigma_on_a_calibrated_array(tmp_path, name):
    """So they do on the calibrated `roof5` and `backed8`, from 0 to 30 dB."""
    hertz, azimuths, _, rows = read_table(ARRAYS / name / "truth.csv")

    def trial(seed):
        rng = np.random.default_rng(seed)
        row = rng.integers(len(rows))
        air = Air(len(rows[0]), 25_000, 240e3, hertz[row] - 6e4, seed)
        return air.add(rows[row], 6e4, 25e3, rng.uniform(0, 30)), azimuths[row]

    results = run(calibrate(tmp_path, name), map(trial, range(min(300 * EFFORT, 1200))))
    honest(*zip(*[(off_by(b.azimuth_deg, t), b.sigma_deg) for (b,), t in results], strict=True))


def test_limit_methods(tmp_path):
    """Bartlett, Capon and root-MUSIC find what MUSIC does, on a line of eight at 10 dB."""
    positions = [[0, -0.3 * n, 0] for n in range(8)]
    array = f"[array]\npositions_m = {positions}\n[estimator]\nazimuth_range_deg = [-90, 90]"
    (tmp_path / "station.toml").write_text(array)
    azimuths, errors = np.linspace(-60, 60, 13), {}
    for method in "music", "bartlett", "capon", "root-music":
        trials = [
            (Air(8, 50_000, seed=n).arrive(a, 3e5, 50e3, 10, positions=positions), a)
            for n, a in enumerate(azimuths)
        ]
        results = run(tmp_path, trials, f'method = "{method}"')
        errors[method] = [off_by(bearing.azimuth_deg, truth) for (bearing,), truth in results]
    text = ", ".join(f"{name} {rms(one):.3f}" for name, one in errors.items())
    evidence(f"{text} degrees RMS", ERROR, errors, "true azimuth, degrees", azimuths)
    assert max(map(rms, errors.values())) < 0.1
