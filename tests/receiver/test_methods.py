"""One test for every method: corrupt an array, solve, and get the corruption back."""

import numpy as np
import pytest

from calib_store.file import decode, encode
from dsp.coupling.methods import FROM_PORTS
from dsp.coupling.sweep import Sweep
from dsp.errors import InputError
from receiver.calibrate.sweep import METHODS, Options, calibrate_sweep
from receiver.calibrate.unmeasured import calibrate_ports
from receiver.files.sweep import write_sweep
from tests.support import RING5, Air, errors_of, row_by_row, station, wave

HERTZ = (425e6, 430e6, 435e6)
LINE = np.outer(np.arange(6) - 1, [0, 0.37, 0])  # 0.53 wavelengths apart, and off the origin.
AZIMUTHS = np.arange(-90.0, 91, 2.5)
DISTANCE = np.abs(np.subtract.outer(range(6), range(6)))
IMPEDANCE = np.where(DISTANCE, 30 * np.exp(-3.3j * DISTANCE) / np.maximum(DISTANCE, 1), 73 + 20j)

RECIPROCAL = np.linalg.inv(IMPEDANCE + 50 * np.eye(6))
GAINS = np.diag(np.exp(0.3 * Air(1, 1).noise(6)))
ANY = GAINS @ (np.eye(6) + 0.1 * Air(1, 1).noise(6, 6))

CASES = {
    "transformation": ANY,
    "gains": GAINS,
    "aksoy": ANY,
    "hui": ANY,
    "kuehnke": ANY,
    "fourier": ANY,
    "beamspace": ANY,
    "salonen": ANY,
    "symmetric": RECIPROCAL,
    "open-circuit": RECIPROCAL,
    "yamada": RECIPROCAL,
    "sato": RECIPROCAL,
}


def element(azimuth_deg):
    """A patch's pattern, with its phase centre behind the aperture."""
    return (0.3 + np.cos(np.radians(azimuth_deg))) * np.exp(2j * np.cos(np.radians(azimuth_deg)))


def table(path, coupling, azimuths=AZIMUTHS, positions=LINE, scales=element):
    hertz, azimuth = (grid.ravel() for grid in np.meshgrid(HERTZ, azimuths))
    rows = np.array([coupling @ wave(positions, a, f) for f, a in zip(hertz, azimuth, strict=True)])
    write_sweep(path, Sweep(hertz, azimuth, 0 * azimuth, rows * scales(azimuth)[:, None]))
    return path


def touchstone(path, impedance, reference_ohm=75):
    eye = reference_ohm * np.eye(len(impedance))
    scattering = (impedance - eye) @ np.linalg.inv(impedance + eye)
    rows = "\n".join(
        " ".join(f"{abs(s)} {np.angle(s, deg=True)}" for s in row) for row in scattering
    )
    path.write_text(
        f"# MHz S MA R {reference_ohm}\n" + "".join(f"{f / 1e6} {rows}\n" for f in HERTZ)
    )
    return path


def test_every_method_has_a_case():
    assert set(CASES) == {*METHODS, *FROM_PORTS, "symmetric"}


@pytest.mark.parametrize("method", CASES)
def test_corrupt_solve_recover(tmp_path, method):
    coupling, config = CASES[method], station(LINE, azimuth_range_deg=[-90, 90])
    if method in FROM_PORTS:
        outcome = calibrate_ports(touchstone(tmp_path / "a.s6p", IMPEDANCE), config, method)
    elif method == "symmetric":
        sweep = table(tmp_path / "s", coupling, [22.5, 67.5])
        outcome = calibrate_sweep(sweep, config, Options(symmetric=True))
    else:
        alone = table(tmp_path / "e", np.eye(1), positions=[[0, 0, 0]])
        options = Options(method, element=alone if method in METHODS[2:-1] else None)
        outcome = calibrate_sweep(table(tmp_path / "s", coupling), config, options)
    assert not outcome.warnings
    calibration = decode(encode(outcome.calibration)[0], "stored")
    product = np.linalg.inv(calibration.model.coupling(0, 432e6)) @ coupling
    assert np.abs(product / product[0, 0] - np.eye(6)).max() < 2e-3
    truth = np.array([-51.3, 7.7, 33.1])
    rows = [coupling @ wave(LINE, azimuth, 432e6) for azimuth in truth]
    assert np.abs(errors_of(row_by_row(config, calibration, [432e6] * 3, rows), truth)).max() < 0.03


def test_another_load_changes_the_matrix_as_the_circuit_says(tmp_path):
    ports, config = touchstone(tmp_path / "a.s6p", IMPEDANCE, 50), station(LINE)
    model = calibrate_ports(ports, config, "yamada", 200 - 30j).calibration.model
    product = (IMPEDANCE + (200 - 30j) * np.eye(6)) @ model.coupling(0, 430e6)
    np.testing.assert_allclose(product / product[0, 0], np.eye(6), atol=1e-5)


@pytest.mark.parametrize(
    ("method", "change", "message"),
    [
        ("fourier", {"positions": 0.9 * LINE}, r"0\.50 wavelengths or more.*0\.47.*kuehnke"),
        ("beamspace", {"positions": RING5}, "evenly spaced line.*kuehnke"),
        ("fourier", {"azimuths": np.arange(-30.0, 31)}, "either side of broadside.*kuehnke"),
        ("hui", {"scales": lambda a: Air(1, 1).noise(len(a))}, "one phase.*transformation"),
        ("aksoy", {"azimuths": [0, 5, 10]}, "needs 6 directions.*--symmetric"),
        ("kuehnke", {"positions": 0.1 * LINE}, "nearly dependent.*aksoy"),
    ],
)
def test_a_method_that_does_not_suit_says_why_and_names_another(tmp_path, method, change, message):
    positions = change.get("positions", LINE)
    sweep = table(tmp_path / "s", np.eye(len(positions)), **change)
    with pytest.raises(InputError, match=message):
        calibrate_sweep(sweep, station(positions), Options(method))
