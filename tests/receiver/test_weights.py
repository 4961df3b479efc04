"""`gonio weights` and `gonio pattern`, beside Kuehnke's and Niow's cases."""

import csv
import json

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebval

from dsp.beam.pattern import lobes
from dsp.beam.taper import riblet
from receiver.files.nec.radiation import radiation
from receiver.files.nec.solver import Solver
from tests.evidence import evidence
from tests.support import ROOT, assert_refused, gonio, off_by, wave
from tests.wires import HERTZ, Wires, induced_emf, line, write_array, write_table

MODELS = ROOT / "configs" / "models"
FRONT = np.arange(-90, 90.1, 0.25)


def weights(folder, arguments):
    done = gonio("weights", "--config=a.toml", "--format=json", *arguments.split(), cwd=folder)
    assert done.returncode == 0, done.stderr
    entries = json.loads(done.stdout)["frequencies"]
    return np.array([entry["weights"] for entry in entries]) @ [1, 1j], entries, done.stderr


def sidelobe_db(pattern):
    """Return the second highest peak, counting the ends."""
    level = np.pad(np.abs(pattern), 1)
    peaks = np.sort(level[1:-1][(level[1:-1] > level[:-2]) & (level[1:-1] >= level[2:])])
    return 20 * np.log10(peaks[-2] / peaks[-1])


def alike(one, other):
    return abs(np.vdot(one, other)) / np.linalg.norm(one) / np.linalg.norm(other)


def test_lobes_of_a_uniform_line():
    found = lobes(FRONT, np.array([wave(line(64, 0.5), a, HERTZ).sum() for a in FRONT]), 0.4)
    assert found == pytest.approx((0, np.degrees(0.886 / 32), -13.26), abs=0.25)


@pytest.mark.parametrize("taper", ["chebyshev", "taylor"])
def test_kuehnkes_taper_scanned_to_minus_thirty(tmp_path, taper):
    """Kuehnke: calibration from 32 points brings a -35 dB taper to -33 dB, or Taylor's to -31."""
    rng, wires = np.random.default_rng(0), Wires(line(8, 0.5))
    cables = 10 ** (rng.normal(0, 0.5, 8) / 20) * np.exp(1j * np.radians(rng.normal(0, 5, 8)))
    truth = np.transpose([wires.field(row) for row in np.eye(8)]) * cables
    truth /= np.abs(truth).mean()
    measured = np.round(2 * np.degrees(np.arcsin(np.linspace(-1, 1, 32)))).astype(int)
    noisy = truth + rng.normal(0, 0.005, (720, 16)).view(complex)
    write_array(tmp_path / "a.toml", wires.positions)
    write_table(tmp_path / "s.csv", [(HERTZ, n / 2, noisy[n]) for n in measured])
    write_table(tmp_path / "t.csv", [(HERTZ, n / 2, truth[n]) for n in range(720)])
    asked = f"--azimuth=-30 --frequency={HERTZ} --taper={taper} --sidelobe-db=-35"
    (plain,), *_ = weights(tmp_path, asked)
    gonio(
        "calibrate", "sweep", "s.csv", "--config=a.toml", "--method=kuehnke", cwd=tmp_path
    ).check_returncode()
    (corrected,), (entry,), _ = weights(tmp_path, f"{asked} --sweep=t.csv --plot=p.svg")
    before, after = (sidelobe_db(truth[np.arange(-180, 181)] @ one) for one in (plain, corrected))
    patterns = np.abs(truth[np.arange(-180, 181)] @ np.transpose([plain, corrected]))
    levels = np.maximum(20 * np.log10(patterns / patterns.max(axis=0)), -60).T
    text = f"{taper}: sidelobes from {before:.1f} to {after:.1f} dB"
    series = {"before": levels[0], "after": levels[1]}
    evidence(text, "dB", series, "azimuth, degrees", np.arange(-180, 181) / 2, [-35], lines=True)
    assert after < (-33 if taper == "chebyshev" else -31) < -28 < before
    assert entry["compensated"]["sidelobe_db"] == pytest.approx(after, abs=0.1)
    assert entry["uncompensated"]["sidelobe_db"] == pytest.approx(before, abs=0.1)


def test_niows_table_of_weights_and_their_gain(tmp_path):
    """Niow: the weights of Table 6.1, within 5e-4."""
    table = [
        (1, -0.8135, 0.4278, -0.1332, 0.0189),
        (1, -0.8293, 0.4631, -0.16, 0.0268),
        (1, -0.8476, 0.5133, -0.2025, 0.0439),
        (1, -0.8486, 0.5813, -0.2572, 0.0832),
        (1, -0.7169, 0.6724, -0.2712, 0.1721),
    ]
    write_array(tmp_path / "a.toml", line(9, 0.2))
    band = f"--frequency={HERTZ / 2}:{1.5 * HERTZ}:5"
    found, entries, said = weights(tmp_path, f"--azimuth=0 --method=riblet-chebyshev {band}")
    miss = np.abs(found[:, 4:] / found[:, 4:5] - table).max()
    series = {"his": table, "ours": (found[:, 4:] / found[:, 4:5]).real}
    evidence(f"within {miss:.1e}", "weight", series, "entry")
    assert miss < 5e-4
    assert [round(entry["white_noise_gain_db"]) for entry in entries[::2]] == [-93, -42, -8]
    assert "superdirective" in said
    _, entries, said = weights(
        tmp_path, f"--azimuth=20 --method=riblet-chebyshev {band} --min-gain-db=0"
    )
    assert "superdirective" not in said
    assert [entry["white_noise_gain_db"] for entry in entries[:3]] == pytest.approx(
        [0] * 3, abs=0.01
    )


@pytest.mark.filterwarnings("ignore:This window")
def test_from_half_a_wavelength_on_riblets_weights_are_dolphs():
    from scipy.signal.windows import chebwin

    assert riblet(7, np.array([4.0]), 25)[0] == pytest.approx(chebwin(7, 25) / chebwin(7, 25).sum())


@pytest.mark.long
def test_niows_coupled_line_across_the_band_through_rational_filters(tmp_path):
    """Niow: rational filters hold sidelobes under -29 dB, and the width within 3 degrees."""
    positions = line(9, 0.06)
    write_array(tmp_path / "a.toml", positions, "[estimator]\nazimuth_range_deg = [-90, 90]\n")
    swept = [(f, FRONT[::20]) for f in np.linspace(0.5e9, 1.5e9, 41)]
    rows = [
        (f, a, row)
        for f, angles in swept
        for a, row in zip(angles, induced_emf(positions, f, angles), strict=True)
    ]
    gonio(
        "calibrate",
        "sweep",
        write_table(tmp_path / "s.csv", rows),
        "--config=a.toml",
        "--method=aksoy",
        cwd=tmp_path,
    ).check_returncode()
    asked = "--azimuth=0 --method=riblet-chebyshev --frequency=500M:1.5G:101 --filters=f.json"
    printed, entries, _ = weights(tmp_path, asked)
    filters = json.loads((tmp_path / "f.json").read_text())

    def filtered(name, hertz):
        top, bottom = (
            np.array(filters[name][part]) @ [1, 1j] for part in ("numerator", "denominator")
        )
        return chebval(hertz / 0.5e9 - 2, top) / chebval(hertz / 0.5e9 - 2, bottom)

    levels, widths, plain = [], [], []
    for hertz in np.linspace(0.5e9, 1.5e9, 58):
        truth = induced_emf(positions, hertz, FRONT)
        pattern = truth @ (filtered("weights", hertz) @ filtered("coupling", hertz))
        levels.append(sidelobe_db(pattern))
        widths.append(lobes(FRONT, pattern, 0).width_deg)
        plain.append(
            lobes(
                FRONT, truth @ riblet(9, np.array([0.12 * np.pi * hertz / HERTZ]), 30)[0], 0
            ).sidelobe_db
        )
    text = f"sidelobes {max(levels):.1f} dB, widths {min(widths):.1f} to {max(widths):.1f} degrees"
    series = {"filtered": levels, "uncompensated": np.array(plain, float)}
    evidence(text, "sidelobes, dB", series, "GHz", np.linspace(0.5, 1.5, 58), [-29], lines=True)
    plain = [level for level in plain if level is not None]
    assert max(levels) < -29
    assert np.ptp(widths) < 3
    assert max(plain) > -3
    assert sidelobe_db(induced_emf(positions, entries[1]["frequency_hz"], FRONT) @ printed[1]) < -29


def test_niows_line_on_a_full_wave_model(tmp_path):
    write_array(tmp_path / "a.toml", line(9, 0.06))
    (tmp_path / "m.toml").write_text("length_m = 0.15\nradius_m = 0.0015\n")
    asked = "--azimuth=0 --method=riblet-chebyshev --frequency=500M:1.5G:5 --model=m.toml"
    found, *_ = weights(tmp_path, asked)
    sweep = Solver(
        tmp_path / "m.toml", line(9, 0.06), np.linspace(0.5e9, 1.5e9, 5).tolist()
    ).receive([0])
    for row, responses in zip(found, sweep.response.reshape(5, 120, 9), strict=True):
        assert sidelobe_db(responses[np.arange(-30, 31)] @ row) < -29


def niows_cases():
    """Yield the array, and the angle from its axis. For pairs that is the phase step of 135."""
    for spacing in 0.1, 0.2, 0.3, 0.4, 0.5:
        yield Wires(line(2, spacing)), None
    yield Wires(line(5, 0.5)), 45
    yield Wires(line(5, 0.3)), 60
    for angle in 0, 30, 60, 90:
        yield Wires(line(7, 0.15), monopoles=True), angle


def test_niows_transmitting_arrays_in_a_full_wave_solve(tmp_path):
    """Niow and Sato: the transmit networks restore pattern multiplication, to 0.99."""
    from dsp.beam.transmit import NETWORKS
    from dsp.coupling.methods.inputs import Ports
    from dsp.errors import InputError
    from receiver.files.touchstone import read_touchstone

    table = []
    for wires, angle in niows_cases():
        count = len(wires.positions)
        volts = (
            np.exp([0, 0.75j * np.pi])
            if angle is None
            else wave(wires.positions, 90 - angle, HERTZ).conj()
        )
        product = np.array([wave(wires.positions, a, HERTZ) for a in wires.AZIMUTHS]) @ volts
        _, (impedance,) = read_touchstone(wires.write_touchstone(tmp_path / f"p.s{count}p"), count)
        scores = {"none": alike(wires.field(volts), product)}
        for name, network in NETWORKS.items():
            try:
                scores[name] = alike(
                    wires.field(network(Ports(wires.positions, impedance, 50)) @ volts), product
                )
            except InputError:
                assert (name, count) == ("sato", 2)
        table.append(scores)
        assert all(
            score > max(0.99, scores["none"]) for name, score in scores.items() if name != "none"
        )
    series = {name: [one.get(name, np.nan) for one in table] for name in table[-1]}
    text = ", ".join(f"{name} {np.nanmin(one):.4f}" for name, one in series.items())
    evidence(f"at worst: {text}", "correlation", series, "his setting", limits=[0.99])


@pytest.mark.parametrize(
    "source", ["--ports=p.s5p --transmit=sato", "--model=m.toml --transmit=niow"]
)
def test_the_command_prints_voltages_that_give_the_pattern(tmp_path, source):
    wires = Wires(line(5, 0.3))
    write_array(tmp_path / "a.toml", wires.positions)
    wires.write_touchstone(tmp_path / "p.s5p")
    (tmp_path / "m.toml").write_text("length_m = 0.5\nradius_m = 0.005\n")
    asked = f"weights --config=a.toml --azimuth=30 --frequency={HERTZ} --plot=p.png {source}"
    rows = csv.DictReader(gonio(*asked.split(), cwd=tmp_path).stdout.splitlines())
    volts = [complex(float(row["re"]), float(row["im"])) for row in rows]
    ideal = np.array([wave(wires.positions, a, HERTZ) for a in wires.AZIMUTHS])
    assert alike(wires.field(volts), ideal @ ideal[60].conj()) > 0.995
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ("--method mvdr", "samples"),
        ("--transmit niow", "--ports"),
        ("--transmit niow --ports none.s5p", "none.s5p"),
        ("--frequency 2G:1G:5", "--frequency"),
        ("--plot p.txt", ".png"),
        ("--null 180", "mirror"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, arguments, word):
    write_array(tmp_path / "a.toml", line(5, 0.3))
    usual = "weights --config a.toml --azimuth 0 --frequency 300M"
    assert_refused(gonio(*usual.split(), *arguments.split(), cwd=tmp_path), word)


@pytest.mark.parametrize(("core", "saving"), [("air", 0), ("teflon", 47), ("macor", 69)])
def test_niows_helix_fires_backward_with_a_right_handed_wave(core, saving):
    """Niow: the bifilar helix fires backward by 5 dB, with an axial ratio under 3 dB."""
    solver = Solver(MODELS / f"helix-{core}.toml", np.zeros((1, 3)), [2.4e9])
    found, model = radiation(solver, 2.4e9), solver.model
    assert (
        round(100 - 100 * model.helix.volume_m3(model.length_m) / (np.pi * 0.016**2 * 0.075))
        == saving
    )
    ratio_db = found.axial_ratio_db[0, found.look]
    text = f"{core}: front to back {found.front_to_back_db:.1f} dB, axial ratio {ratio_db:.1f} dB"
    evidence(
        text,
        "axial ratio, dB",
        np.minimum(found.axial_ratio_db[0], 20),
        "step round the cut",
        limits=[3],
        lines=True,
    )
    assert found.front_to_back_db > 5
    assert found.axial_ratio_db[0, found.look] < 3
    # By the IEEE's rule, a right-handed wave going up turns from x to y: y lags.
    ((x,),), ((y,),) = solver.radiate(2.4e9, np.ones(1, complex), np.zeros(1), np.array([90.0]))
    assert np.angle(y / x, deg=True) == pytest.approx(-90, abs=20)
    above, below = abs(solver.receive([-90, 90]).response[[120, 0], 0])
    assert 20 * np.log10(above / below) > found.front_to_back_db - 0.1


def test_a_dipoles_gain_and_width(tmp_path):
    (tmp_path / "m.toml").write_text("length_m = 0.48\nradius_m = 0.001\n")
    found = radiation(Solver(tmp_path / "m.toml", np.zeros((1, 3)), [HERTZ]), HERTZ)
    assert (found.gain_db, found.widths_deg[0]) == (
        pytest.approx(2.15, abs=0.1),
        pytest.approx(78, abs=1.5),
    )
    assert abs(found.impedance - 73) < 15


def test_helices_in_the_pattern_command_a_calibration_and_the_simulator(tmp_path):
    model = (
        (MODELS / "helix-macor.toml")
        .read_text()
        .replace("2.0e9, 2.2e9, 2.4e9, 2.6e9, 2.8e9", "2.4e9")
    )
    (tmp_path / "m.toml").write_text(model)
    ring = '[array]\nshape = "ring"\nelements = 4\nradius_m = 0.03\n'
    (tmp_path / "a.toml").write_text(f"{ring}[estimator]\nelevation_range_deg = [40, 40]\n")
    (tmp_path / "s.toml").write_text(
        f'center_hz = 2.4e9\n{ring}[antenna]\nkind = "wires"\nfile = "m.toml"\n'
        "[[emitter]]\nfrequency_hz = 2.4003e9\nazimuth_deg = 71\nelevation_deg = 40\nsnr_db = 40\n"
    )
    lines = [
        "pattern m.toml --plot p.png",
        "calibrate model m.toml",
        "simulate s.toml --output r --seconds 0.1",
        "estimate r --format jsonl",
    ]
    shown, *_, found = (
        gonio(*one.split(), "--config=a.toml", cwd=tmp_path).stdout for one in lines
    )
    assert "approximation" in shown
    assert abs(off_by(json.loads(found)["azimuth_deg"], 71)) < 0.3
    write_array(tmp_path / "a.toml", line(2, 0.025))
    assert_refused(
        gonio("pattern", MODELS / "helix-air.toml", "--config=a.toml", cwd=tmp_path), "too wide"
    )


def test_a_pattern_of_an_array_in_millimetres_is_refused(tmp_path):
    (tmp_path / "a.toml").write_text('[array]\nshape = "ring"\nelements = 4\nradius_m = 200')
    done = gonio("pattern", MODELS / "helix-air.toml", "--config=a.toml", cwd=tmp_path)
    assert_refused(done, "any_size")
