"""The papers' cases, on full-wave data. `pytest -s` prints the figures."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest
from scipy.special import j0

from dsp.coupling import symmetry
from dsp.coupling.methods import salonen
from dsp.coupling.noise import BOLTZMANN_J_K, amplifier_w_hz, isotropic
from dsp.coupling.referenced import by_frequency
from dsp.coupling.sweep import Sweep
from dsp.errors import InputError
from receiver.calibrate.noise import from_field, from_recordings
from receiver.calibrate.sweep import Options, calibrate_sweep, fit_sweep
from receiver.calibrate.unmeasured import calibrate_model, calibrate_ports
from receiver.config import load_config
from receiver.files.nec.solver import solve_model
from receiver.files.sweep import write_sweep
from tests.evidence import evidence
from tests.support import (
    ARRAYS,
    Air,
    calibrated,
    errors_of,
    read_table,
    ring,
    rms,
    row_by_row,
    station,
    wave,
)
from tests.wires import HERTZ, line

ERROR, AZIMUTH = "error, degrees", "true azimuth, degrees"


def with_estimator(config, **changes):
    estimator = msgspec.structs.replace(config.estimator, **changes)
    return msgspec.structs.replace(config, estimator=estimator)


def two_sources(config, calibration, hertz, rows, *, coherent=False, snr_db=60):
    air = Air(len(rows[0]), 100_000, 1e6, hertz - 2e5)
    for row in [rows[0] + rows[1]] if coherent else rows:
        air.add(row, 2e5, 100e3, snr_db)
    return sorted(errors_of(air.bearings(config, calibration), 0))


def on_ports(name, method, **options):
    config = load_config(ARRAYS / name / "station.toml")
    ports = next((ARRAYS / name).glob("ports.*"))
    return config, method and calibrate_ports(ports, config, method, **options).calibration


def solve(folder, positions, text="", hertz=HERTZ, length_m=0.48, radius_m=0.002):
    (folder / "model.toml").write_text(f"length_m = {length_m}\nradius_m = {radius_m}\n{text}")
    return solve_model(folder / "model.toml", positions, [hertz])


@pytest.mark.parametrize(
    ("truth", "coherent", "peaks"),
    [
        ((-20, 0), False, [(-20.02, 0.96), (-19.77, -0.37), (-19.86, 0.03)]),
        ((30, 60), False, [(29.98, 50.94), (30.35, 62.46), (29.98, 60.42)]),
        ((-20, 0), True, [(-29.76, -5.12), (-16.49, 3.80), (-18.89, 0.87)]),
        ((30, 60), True, [(26.93, 50.47), (30.53, 62.70), (30.51, 61.37)]),
    ],
)
def test_yamadas_line_of_four(truth, coherent, peaks):
    """Yamada: MUSIC's peaks on a line of four are within 0.15 degrees of a separate solve."""
    _, azimuths, _, rows = read_table(ARRAYS / "ula4" / "truth.csv")
    pair = rows[np.isin(azimuths, truth)]
    found, methods = {}, [None, "open-circuit", "yamada"]
    for method in methods:
        config, calibration = on_ports("ula4", method)
        config = with_estimator(config, sources=2, coherent=coherent, smoothing="forward")
        found[method or "none"] = two_sources(config, calibration, 2.4e9, pair, coherent=coherent)
    text = "; ".join(f"{name} {a:.2f}, {b:.2f}" for name, (a, b) in found.items())
    errors = {name: np.subtract(one, truth) for name, one in found.items()}
    evidence(f"{truth}{' coherent' * coherent}: {text}", ERROR, errors, AZIMUTH, truth)
    np.testing.assert_allclose(list(found.values()), peaks, atol=0.15)


@pytest.mark.parametrize("method", ["yamada", "sato"])
def test_port_methods_within_sixty_degrees_of_broadside(method):
    """Yamada and Sato: under 0.25 degrees RMS within 60 degrees of broadside."""
    hertz, azimuths, _, rows = (c[30:151:2] for c in read_table(ARRAYS / "ula4" / "truth.csv"))
    bearings = row_by_row(*on_ports("ula4", method), hertz, rows)
    errors = errors_of(bearings, azimuths)
    evidence(f"{method}: {rms(errors):.3f} degrees RMS", ERROR, errors, AZIMUTH, azimuths)
    assert rms(errors) < 0.25
    assert {bearing.sigma_scope for bearing in bearings} == {"noise"}


def test_coherent_sources_are_counted_after_smoothing():
    _, azimuths, _, rows = read_table(ARRAYS / "ula4" / "truth.csv")
    config, calibration = calibrated("ula4")
    config = with_estimator(config, coherent=True)
    for truth in [(-20, 10), (10, 10)]:
        pair = [rows[azimuths == truth[0]][0], 0.7j * rows[azimuths == truth[1]][0]]
        found = two_sources(config, calibration, 2.4e9, pair, coherent=True, snr_db=20)
        assert found == pytest.approx(sorted(set(truth)), abs=0.3)


def test_port_methods_on_a_ring():
    """Yamada: on a ring, under a third of the open-circuit matrix's misfit."""
    hertz, azimuths, _, rows = read_table(ARRAYS / "uca8" / "truth.csv")

    def misfit(calibration):
        positions = calibration.positions_m
        model = calibration.model.response(positions, hertz[0], azimuths, 0 * azimuths)
        overlap = np.abs(np.sum(model.conj() * rows, axis=1)) ** 2
        return np.mean(1 - overlap / np.sum(abs(model) ** 2, 1) / np.sum(abs(rows) ** 2, 1))

    with pytest.raises(InputError, match=r"5 independent equations for 9.*open-circuit"):
        on_ports("uca8", "yamada")
    plain = misfit(on_ports("uca8", "open-circuit")[1])
    # A dipole of 34.1 cm by 5.25 mm at 440 MHz, by nec2c.
    better = misfit(on_ports("uca8", "yamada", isolated_ohm=92.3 + 51.0j)[1])
    text = f"open-circuit {plain:.2%}, Yamada {better:.2%} unexplained"
    evidence(text, "misfit", [plain, better], "", ["open-circuit", "Yamada"], [0])
    assert better < plain / 3 < 0.01


@pytest.mark.parametrize("method", ["hui", "aksoy"])
def test_aksoys_ring_has_a_circulant_matrix(method):
    """Aksoy: a ring's matrix is circulant, and leaves a residual under 1e-3."""
    config, calibration = calibrated("uca8", method=method)
    matrix = np.linalg.inv(calibration.model.coupling(0, 440e6))
    assert np.abs(matrix - np.roll(matrix, (1, 1), (0, 1))).max() < 1e-3 * np.abs(matrix).max()
    residual = max(residuals("uca8", config, calibration))
    rows = {f"row {n}": np.abs(np.roll(matrix[n], -n)) for n in (0, 3, 6)}
    evidence(f"{method}: residual {residual:.1e}", "magnitude", rows, "elements on", lines=True)
    assert residual < 1e-3


def residuals(name, config, calibration):
    """Return how far the truth's corrected rows are from ideal, at worst, at each frequency."""
    worst = []
    for one in by_frequency(
        Sweep(*read_table(ARRAYS / name / "truth.csv")), config.array.positions
    ):
        rows = one.response @ np.linalg.inv(calibration.model.coupling(0, one.frequency_hz)).T
        ideal = np.array([wave(one.positions_m, a, one.frequency_hz) for a in one.azimuth_deg])
        worst.append(np.abs(rows * np.vdot(rows, ideal) / np.vdot(rows, rows) - ideal).max())
    return worst


def test_rational_filters_over_a_band_of_three_to_one():
    """Niow: rational filters follow the coupling within 1 % over a band of 3 to 1."""
    config, calibration = calibrated("ula9", method="aksoy")
    residual = max(each := residuals("ula9", config, calibration))
    evidence(f"{residual:.2%} at worst", "residual", each, "frequency", limits=[0.01], log=True)
    assert "rational" in calibration.description
    assert residual < 0.01


def arms(angles_deg, each):
    turns = np.outer(np.exp(1j * np.radians(angles_deg)), 0.15 * np.arange(1, each + 1)).ravel()
    return np.column_stack([turns.real, turns.imag, 0 * turns.real]) + np.array([0.3, -0.1, 0])


@pytest.mark.parametrize(
    ("positions", "count"),
    [
        (ring(8, 0.5), 1),
        (ring(5, 0.3), 1),
        (line(8, 0.4), 2),
        (line(9, 0.4), 3),
        (2 * arms([40, 140, 220, 320], 2), 2),
        (2 * arms([10, 80], 3), 3),
    ],
)
def test_aksoys_counts_of_measurements_are_enough(tmp_path, positions, count):
    config, truth = station(positions), solve(tmp_path, positions)
    azimuths = symmetry.plan_azimuths(config.search, None)
    assert len(azimuths) == count
    rows = truth[np.round(azimuths / 3).astype(int) % 120]
    outcome = fit_sweep(rows, config, Options(symmetric=True), lambda: None)
    assert not outcome.warnings
    fitted = outcome.calibration.model.response(positions, HERTZ, truth.azimuth_deg, np.zeros(120))
    ideal = np.array([wave(positions, azimuth, HERTZ) for azimuth in truth.azimuth_deg])
    after, before = (
        np.mean(
            1
            - abs(np.sum(m.conj() * truth.response, 1)) ** 2
            / np.sum(abs(m) ** 2, 1)
            / np.sum(abs(truth.response) ** 2, 1)
        )
        for m in (fitted, ideal)
    )
    assert after < before / 100


def test_one_row_of_the_ring_parts_sources_eight_degrees_apart():
    """Aksoy: one measurement of a ring parts two sources 8 degrees apart, within 0.2."""
    config = load_config(ARRAYS / "uca8" / "station.toml")
    sweep = Sweep(*read_table(ARRAYS / "uca8" / "sweep.csv"))
    row = replace(sweep[np.array([2])], response=(3 - 2j) * sweep.response[[2]])
    calibration = fit_sweep(row, config, Options(symmetric=True), lambda: None).calibration
    _, azimuths, _, rows = read_table(ARRAYS / "uca8" / "truth.csv")
    errors = [
        two_sources(config, calibration, 440e6, rows[[n, n + 2]], snr_db=40) - azimuths[[n, n + 2]]
        for n in range(0, 40, 4)
    ]
    evidence(f"{np.abs(errors).max():.3f} degrees at worst", ERROR, errors, limits=[-0.2, 0.2])
    assert np.abs(errors).max() < 0.2


def test_symmetry_combines_with_sectors(tmp_path):
    positions = ring(4, 0.3)
    masts = "".join(
        f"[[mast]]\nposition_m = [{x}, {y}]\nbottom_m = -0.3\ntop_m = 0.3\n"
        for x, y in [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    )
    truth, config = solve(tmp_path, positions, masts), station(positions)
    outcome = fit_sweep(
        truth[truth.azimuth_deg <= 45], config, Options(symmetric=True), lambda: None
    )
    assert "sectors" in outcome.calibration.description
    assert not outcome.warnings
    far = truth[np.arange(41, 120, 6)]
    bearings = row_by_row(config, outcome.calibration, far.frequency_hz, far.response)
    assert rms(errors_of(bearings, far.azimuth_deg)) < 0.1 < outcome.held_out_deg["no correction"]


def test_rows_that_contradict_the_symmetry_are_warned_of(tmp_path):
    config = load_config(ARRAYS / "roof5" / "station.toml")
    sweep = Sweep(*read_table(ARRAYS / "roof5" / "sweep.csv"))
    for rows in (sweep[sweep.frequency_hz == 430e6], sweep[np.array([2, 30])]):
        write_sweep(tmp_path / "s", rows)
        (warning,) = calibrate_sweep(tmp_path / "s", config, Options(symmetric=True)).warnings
        assert "contradict" in warning


def test_sectors_narrow_to_a_target_or_the_report_says_what_to_do():
    """Aksoy: narrower sectors bring directional elements within 0.3, and 0.1 degrees."""
    config, path = (
        load_config(ARRAYS / "backed8" / "station.toml"),
        ARRAYS / "backed8" / "sweep.csv",
    )
    hertz, azimuths, _, rows = read_table(ARRAYS / "backed8" / "truth.csv")
    sectors = []
    for target, words in [(0.3, "is met"), (0.1, "Noise in the rows")]:
        outcome = calibrate_sweep(path, config, Options(target_deg=target))
        errors = errors_of(row_by_row(config, outcome.calibration, hertz, rows), azimuths)
        text = f"{abs(errors).max():.3f} degrees with {outcome.calibration.description}"
        evidence(text, ERROR, errors, AZIMUTH, azimuths, [-target, target])
        assert np.abs(errors).max() < target
        assert words in " ".join(outcome.notes)
        sectors.append(len(outcome.calibration.model.sectors))
    assert sectors[0] < sectors[1]


def test_salonens_virtual_patterns_beside_a_scatterer(tmp_path):
    """Salonen: the patterns' correlation reaches 0.995 beside a mast."""
    positions = line(6, 0.48)
    sweep = solve(
        tmp_path, positions, "[[mast]]\nposition_m = [-0.3, 1.6]\nbottom_m = -0.3\ntop_m = 0.3"
    )
    sweep = sweep[np.cos(np.radians(sweep.azimuth_deg)) > -1e-9]
    found = {}
    for spacing in (0.1, 0.6, 1.0, 1.5):
        (patterns,) = by_frequency(sweep, positions, None, spacing)
        found[spacing] = salonen.correlation(patterns, salonen.virtual_patterns(patterns))
    before = salonen.correlation(by_frequency(sweep, positions)[0], np.eye(6))
    text = f"from {before:.3f} to " + ", ".join(f"{b:.4f} at {a:g}" for a, b in found.items())
    evidence(text, "correlation", list(found.values()), "virtual spacing", list(found), [before])
    assert found[1.0] >= 0.995 > before
    assert min(found[0.1], found[0.6]) > found[1.0] > found[1.5]
    config = station(positions, azimuth_range_deg=[-90, 90])
    calibration = fit_sweep(
        sweep, config, Options("salonen", spacing=1.05), lambda: None
    ).calibration
    some = sweep[np.arange(0, 15, 2)]
    errors = errors_of(
        row_by_row(config, calibration, some.frequency_hz, some.response), some.azimuth_deg
    )
    assert rms(errors) < 0.5


def test_salonens_scan_correction_brings_the_beam_nearer(tmp_path):
    positions = line(6, 0.48)
    sweep = solve(tmp_path, positions)
    (patterns,) = by_frequency(
        sweep[np.cos(np.radians(sweep.azimuth_deg)) > 0], positions, None, 0.8
    )
    virtual = patterns.response @ salonen.virtual_patterns(patterns).T
    plain, corrected = (
        patterns.azimuth_deg[np.abs(virtual @ wave(0.8 * positions, scan, HERTZ).conj()).argmax()]
        for scan in (42, salonen.corrected_scan_deg(42, 0.8))
    )
    assert abs(corrected - 42) < abs(plain - 42)


@pytest.mark.parametrize(
    ("name", "length_m", "radius_m"), [("uca8", 0.341, 0.002625), ("ula4", 0.058, 0.0005)]
)
def test_a_wire_model_reproduces_the_nec2c_tables(tmp_path, name, length_m, radius_m):
    """A wire model reproduces the nec2c tables within 2 %."""
    config = load_config(ARRAYS / name / "station.toml")
    hertz, azimuths, _, rows = read_table(ARRAYS / name / "sweep.csv")
    path = tmp_path / "model.toml"
    path.write_text(f"frequencies_hz = [{hertz[0]}]\nlength_m = {length_m}\nradius_m = {radius_m}")
    outcome, solved = calibrate_model(path, config)
    ours = solved.response[(azimuths[azimuths % 3 == 0] % 360 // 3).astype(int)]
    error = rms(abs(ours - rows[azimuths % 3 == 0])) / rms(abs(rows))
    misses = abs(ours - rows[azimuths % 3 == 0]).max(axis=1) / rms(abs(rows))
    evidence(f"{name}: {error:.2%}", "difference", misses, AZIMUTH, azimuths[azimuths % 3 == 0])
    assert error < 0.02
    assert max(residuals(name, config, outcome.calibration)) < 0.01


def test_a_deck_and_monopoles_agree_with_dipoles(tmp_path):
    positions, path = ring(3, 0.3), tmp_path / "other.toml"
    dipoles = solve(tmp_path, positions).response
    deck = "CM in millimetres\nCE\nGW 1,13,300,0,-240,300,0,240,2\nGR 1 3\nGS 0 0 0.001\n"
    (tmp_path / "a.nec").write_text(
        deck + "GE 0\nEX 0 1 7 0 1\nEX 0 2 7\nEX 0 3 7\nFR 0 1 0 0 9\nEN"
    )
    path.write_text('deck = "a.nec"')
    np.testing.assert_allclose(solve_model(path, positions, [HERTZ]).response, dipoles, atol=1e-4)
    with pytest.raises(InputError, match="not where the config has that element"):
        solve_model(path, positions[::-1], [HERTZ])
    # By images, a monopole on an endless ground with half the load is half of a dipole.
    whips = 'element = "monopole"\nlength_m = 0.24\nload_ohm = 25\n'
    for plate, limit in [("", 0.03), ("plate_m = [[-0.8, 0.8], [-0.8, 0.8]]", 0.25)]:
        path.write_text(whips + plate)
        ours = solve_model(path, positions, [HERTZ]).response
        ours *= np.vdot(ours, dipoles) / np.vdot(ours, ours)
        assert rms(abs(ours - dipoles)) < limit * rms(abs(dipoles))


def test_niows_amplifier_noise():
    assert amplifier_w_hz(70.05 - 8.73j, 50, 50) == pytest.approx(2.7635e-21, rel=1e-4, abs=0)


def niow(folder, elements, spacing, **estimator):
    """Return his line of dipoles: its config, responses, calibration, and coupled noise."""
    positions = line(elements, spacing)
    sweep = solve(folder, positions, length_m=0.47)
    config = station(positions, azimuth_range_deg=[-90, 90], **estimator)
    calibration = fit_sweep(sweep, config, Options("hui"), lambda: None).calibration
    return config, sweep, calibration, isotropic(calibration.model, positions, HERTZ)


def test_niows_decoupled_noise_follows_j0(tmp_path):
    """Niow: decoupled noise from the horizon follows J0."""
    _, sweep, calibration, modelled = niow(tmp_path, 10, 0.5)
    solved = sweep.response.T @ sweep.response.conj()
    np.testing.assert_allclose(modelled / modelled[0, 0], solved / solved[0, 0], atol=1e-3)
    matrix = np.linalg.inv(calibration.model.coupling(0, HERTZ))
    decoupled = (matrix @ solved @ matrix.conj().T)[0]
    ours, theirs = decoupled / decoupled[0], j0(np.pi * np.arange(10))
    error = abs(ours - theirs).max()
    series = {"J0": theirs, "ours": ours.real}
    evidence(f"within {error:.0e}", "correlation", series, "elements apart", lines=True)
    assert error < 1e-3


@pytest.mark.parametrize(("spacing", "edge_db"), [(0.2, 3.2), (0.5, 0.3)])
def test_niows_edge_elements_are_noisier(tmp_path, spacing, edge_db):
    """Niow: edge elements are noisier, by 3.2 and 0.3 dB, within 0.4."""
    power = 2.76e-21 * niow(tmp_path, 7, spacing)[3].diagonal().real
    text = f"at {spacing}: {power[0]:.2e} W/Hz at the edge, {power[3]:.2e} at the centre"
    evidence(text, "noise, W/Hz", power, "element", lines=True)
    assert 10 * np.log10(power[0] / power[3]) == pytest.approx(edge_db, abs=0.4)


@pytest.mark.parametrize("spacing", [0.5, 0.2])
def test_niows_coherent_pair_at_3_db_gains_from_the_noise_model(tmp_path, spacing):
    """Niow: the noise model at least halves the error of a coherent pair at 3 dB."""
    config, sweep, white, _ = niow(tmp_path, 7, spacing, coherent=True, sources=2)
    level = 1 / rms(abs(solve(tmp_path, line(1, 1) + 0.0, length_m=0.47).response))
    rows = level * sweep.response

    def air(seed, signal):
        """Amplifier noise, as much again from all round, and a pair that fills the band."""
        made = Air(7, 250_000, center_hz=HERTZ, seed=seed)
        root = np.linalg.qr(rows.conj() / np.sqrt(len(rows)), mode="r").conj().T
        made.samples += (root @ made.noise(7, 250_000)).astype("c8")
        made.samples += signal * np.outer(rows[0] + 1j * rows[5], made.noise(250_000))
        return made

    calibrations = {
        "white": white,
        "field": from_field(white, 200, 200 * BOLTZMANN_J_K, None),
        "recorded": from_recordings(white, air(99, 0).save(tmp_path / "quiet"), None),
    }
    errors = {name: [] for name in calibrations}
    for seed in range(4):
        heard = air(seed, 10 ** (3 / 20))
        for name, calibration in calibrations.items():
            found = errors_of(heard.bearings(config, calibration), 0)
            errors[name] += [min(abs(found - truth), default=90) for truth in (0, 15)]
    text = ", ".join(f"{name} {rms(one):.2f}" for name, one in errors.items())
    evidence(f"at {spacing}: {text} degrees RMS", ERROR, errors)
    assert max(rms(errors["field"]), rms(errors["recorded"])) < min(1.0, rms(errors["white"]) / 2)
